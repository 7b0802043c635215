"""The pipelining helper and the arithmetic on it, in Amaranth's own simulator."""

import gc
import itertools

import pytest
from amaranth import Fragment, Signal, signed, unsigned
from amaranth.lib import data
from amaranth.sim import Simulator

from otfs_hdl.lib.arithmetic import ComplexProduct, SmallProduct, times
from otfs_hdl.lib.chain import Chain
from otfs_hdl.lib.lanes import EventCounter, Rotator
from otfs_hdl.lib.pipeline import Pipeline, Stage, flow, forward, put


def simulate(component, bench):
    simulator = Simulator(component)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def through(stage, beats):
    """Send beats through a stage, check that each takes its latency, and return the outputs."""
    results = []

    async def bench(ctx):
        for cycle in range(len(beats) + stage.latency + 1):
            ctx.set(stage.i.valid, cycle < len(beats))
            if cycle < len(beats):
                ctx.set(stage.i.payload, beats[cycle])
            assert ctx.get(stage.o.valid) == (0 <= cycle - stage.latency < len(beats))
            if ctx.get(stage.o.valid):
                results.append(ctx.get(stage.o.payload))
            await ctx.tick()

    simulate(stage, bench)
    return results


def test_side_data_stays_aligned_even_when_first_read_inside_an_if():
    p = Pipeline(a=4, b=4)
    p.step(square=p.a * p.a)
    last = Signal(4)
    with p.m.If(p.valid):
        p.m.d.sync += last.eq(p.b)
    p.step(total=p.square + p.b)
    out = through(Stage(p, total=p.total, last=last), [{"a": 3, "b": 1}, {"a": 5, "b": 7}])
    assert [(beat.total, beat.last) for beat in out] == [(10, 1), (32, 7)]


def test_a_value_cannot_be_read_before_it_is_ready():
    p = Pipeline(a=signed(3), b=2)
    product = p.start("product", SmallProduct(signed(3), unsigned(2)))
    with pytest.raises(ValueError, match="ready at depth 1"):
        _ = product.value
    p.wait(product)
    assert through(Stage(p, value=product.value), [{"a": -4, "b": 3}])[0].value == -12


# A mistake leaves half-built modules behind.
abandons = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")


@pytest.fixture
def swept():
    """Garbage-collect half-built modules while the test's warning filter still applies."""
    yield
    gc.collect()


def in_a_statement(p, old):
    p.m.d.sync += Signal(4).eq(old)
    p.step()


def in_a_condition(p, old):
    with p.m.If(old == 3):
        p.m.d.sync += Signal(4).eq(p.a)
    Stage(p)


LATE_USES = {
    "step": lambda p, old: p.step(b=old),
    "mixed": lambda p, old: p.step(b=[p.a, p.a + old[1:]]),
    "let": lambda p, old: p.let(b=old),
    "start": lambda p, old: p.run("x", SmallProduct(unsigned(4), unsigned(4)), b=old),
    "emit": lambda p, old: (p.emit("side", p.valid, b=old), Stage(p)),
    "output": lambda p, old: Stage(p, b=old),
    "statement": in_a_statement,
    "condition": in_a_condition,
}


@abandons
@pytest.mark.parametrize("use", LATE_USES)
def test_a_value_kept_across_a_step_is_refused(use, swept):
    p = Pipeline(a=4)
    p.step()
    LATE_USES[use](p, p.a)
    p = Pipeline(a=4)
    old = p.a
    p.step()
    with pytest.raises(ValueError, match=r"a belongs to depth 0, but .* uses it at 1.*untimed"):
        LATE_USES[use](p, old)


@abandons
def test_a_wire_and_a_stages_output_have_a_depth_too(swept):
    p = Pipeline(a=4, b=4)
    wire = Signal(4)
    p.m.d.comb += wire.eq(~p.a)
    value = p.run("product", SmallProduct(unsigned(4), unsigned(4))).value
    p.step()
    for old, depth in ((wire, 0), (value, 2)):
        with pytest.raises(ValueError, match=f"belongs to depth {depth}, but c uses it at 3"):
            p.let(c=old)


def test_an_untimed_value_shows_the_next_beat():
    p = Pipeline(a=4)
    following = p.untimed(p.a)
    p.step()
    p.step(rise=following - p.a)
    out = through(Stage(p, rise=p.rise), [{"a": 1}, {"a": 4}, {"a": 9}])
    assert [beat.rise for beat in out[:2]] == [3, 5]


def port(**fields):
    return flow(fields).create()


COMPLEX = data.ArrayLayout(signed(4), 2)
# Each is as wide as COMPLEX, so Amaranth's own `connect` would take it.
UNLIKE = [
    data.ArrayLayout(unsigned(4), 2),
    data.ArrayLayout(signed(2), 4),
    data.StructLayout({"q": signed(4), "i": signed(4)}),
]


@abandons
@pytest.mark.parametrize("shape", UNLIKE)
def test_unlike_layouts_do_not_connect_but_their_bits_do(shape, swept):
    source, sink = port(x=shape), port(x=COMPLEX)
    with pytest.raises(TypeError, match=r"takes \{x: signed\(4\)\[2\]\}, but is given"):
        forward(source, sink)
    with pytest.raises(TypeError, match=r"x takes signed\(4\)\[2\], but is given"):
        put(sink, 1, x=source.payload.x)
    assert len(put(sink, 1, x=source.payload.x.as_value())) == 2


@pytest.mark.parametrize("value", [Signal(7), Signal(9), [0, 0, 0], [[0, 0], [0, 0]]], ids=repr)
def test_put_refuses_other_widths_and_lengths(value):
    with pytest.raises(TypeError, match="x takes signed"):
        put(port(x=COMPLEX), 1, x=value)


@abandons
@pytest.mark.parametrize("wanted", [{"x": signed(4)}, {"x": 5}, {"y": 4}], ids=repr)
def test_a_chain_names_the_part_that_does_not_fit(wanted, swept):
    p = Pipeline(x=4)
    chain = Chain({"first": Stage(p, x=p.x), "second": Stage(Pipeline(**wanted))})
    with pytest.raises(TypeError, match="second takes"):
        Fragment.get(chain, None)


@pytest.mark.parametrize("bits", [1, 3, 5])
@pytest.mark.parametrize(("shape", "values"), [(signed(3), range(-4, 4)), (unsigned(3), range(8))])
def test_small_product_of_all_operands(shape, values, bits):
    pairs = list(itertools.product(values, range(1 << bits)))
    p = Pipeline(a=shape, b=bits)
    p.step()
    stage = Stage(p, value=p.run("product", SmallProduct(shape, unsigned(bits))).value)
    out = through(stage, [{"a": a, "b": b} for a, b in pairs])
    assert [beat.value for beat in out] == [a * b for a, b in pairs]


@pytest.mark.parametrize(("bits", "latency"), [(2, 1), (3, 1), (5, 2), (6, 2)])
@pytest.mark.parametrize(("shape", "values"), [(signed(2), range(-2, 2)), (unsigned(2), range(4))])
def test_a_shallow_small_product_with_a_signed_factor(shape, values, bits, latency):
    pairs = list(itertools.product(values, range(-1 << bits - 1, 1 << bits - 1)))
    stage = SmallProduct(shape, signed(bits), shallow=True)
    out = through(stage, [{"a": a, "b": b} for a, b in pairs])
    assert [beat.value for beat in out] == [a * b for a, b in pairs]
    assert stage.latency == latency


def test_a_private_copy_is_another_register_with_the_same_value():
    p = Pipeline(a=4)
    p.step()
    p.step()
    copy = p.private("a")
    assert copy is not p.a
    out = through(Stage(p, a=p.a, copy=copy), [{"a": a} for a in (3, 9, 14)])
    assert [(beat.a, beat.copy) for beat in out] == [(3, 3), (9, 9), (14, 14)]


@pytest.mark.parametrize("conjugate", [False, True])
def test_complex_product_of_all_operands(conjugate):
    cases = list(itertools.product(range(-2, 2), repeat=4))
    stage = ComplexProduct(signed(2), signed(2), conjugate)
    out = through(stage, [{"a": case[:2], "b": case[2:]} for case in cases])
    expected = [complex(a, -b if conjugate else b) * complex(c, d) for a, b, c, d in cases]
    assert [complex(beat.value[0], beat.value[1]) for beat in out] == expected


def test_constant_products():
    p = Pipeline(x=signed(4))
    p.step(products=[times(p.x, constant) for constant in range(50)])
    out = through(Stage(p, products=p.products), [{"x": -8}, {"x": 7}])
    for beat, x in zip(out, (-8, 7), strict=True):
        assert [beat.products[i] for i in range(50)] == [x * i for i in range(50)]


@pytest.mark.parametrize("inverse", [False, True])
def test_rotator(inverse):
    stage = Rotator(data.StructLayout({"x": 3}), 8, inverse)
    items = [{"x": i} for i in range(8)]
    out = through(stage, [{"items": items, "amount": amount} for amount in range(8)])
    for amount, beat in enumerate(out):
        turn = -amount if inverse else amount
        assert [beat["items"][j].x for j in range(8)] == [(j + turn) % 8 for j in range(8)]


def test_an_event_counter_stops_at_all_ones_until_it_is_cleared():
    counter = EventCounter(flags=5, count_bits=4)

    async def feed(ctx, flags, clocks):
        ctx.set(counter.flags, flags)
        await ctx.tick().repeat(clocks)
        ctx.set(counter.flags, 0)
        await ctx.tick().repeat(counter.latency)
        return ctx.get(counter.count)

    async def bench(ctx):
        assert await feed(ctx, 0b10110, 3) == 9
        assert await feed(ctx, 0b11111, 40) == 15
        ctx.set(counter.clear, 1)
        await ctx.tick()
        ctx.set(counter.clear, 0)
        assert await feed(ctx, 0b00001, 2) == 2

    simulate(counter, bench)
