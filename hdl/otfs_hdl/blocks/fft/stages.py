"""The butterfly and the twiddle multiply: the hardware of `otfs_model.blocks.fft.golden`."""

from dataclasses import replace

from amaranth import Array, Cat, Mux, Shape, Signal, Value
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import complex_product, each, pair, rescale, truncate, word
from otfs_hdl.lib.counting import count
from otfs_hdl.lib.memory import LogicRom, Ram, Rom
from otfs_hdl.lib.pipeline import Pipeline, Stage, assign, put, shape_of, unpacked
from otfs_hdl.lib.products import MULTIPLIER_BITS, multiply
from otfs_model.blocks.fft.golden import quarter_wave
from otfs_model.blocks.fft.plan import ButterflyPlan, TwiddlePlan, log2

# A word that goes into the RAM can be read again after this many clocks.
_RAM_LOOP = 4


class Butterfly(Stage):
    """A single-delay-feedback butterfly: `a, b = a + b, a - b`, for runs a and b of `span` words.

    One store of `span` words holds a until b comes, and then a - b until the sums are out. The
    differences leave one a clock, so they are gone before the next run b can start.

    If the words come in the bit-reversed order of blocks of `scrambled`, the same pairs meet at
    another span.

    In: `value`, complex in the format `plan.source`.
    Out: `value`, complex and one bit wider.
    Latency: the `span`, and the clocks to read the store and add, from last word to last word.
    """

    def __init__(self, plan: ButterflyPlan, scrambled: int = 0) -> None:
        plan = replace(plan, span=scrambled // (2 * plan.span)) if scrambled else plan
        bits, result = log2(plan.span), plan.source.grown(1)
        p = Pipeline(value=pair(plan.source))
        place = count(p, bits + 1 + (plan.turn and not scrambled))
        draining = Signal()
        drained = Signal(bits)
        with p.m.If(draining):
            p.m.d.sync += [drained.eq(drained + 1), draining.eq(~drained.all())]
        with p.m.If(p.valid & place[: bits + 1].all()):
            p.m.d.sync += draining.eq(1)
        p.let(arrived=p.valid, pairing=place[bits], slot=place[:bits])
        p.let(valid=p.arrived & p.pairing | draining, wanted=Mux(draining, drained, p.slot))

        ram = Ram(pair(result), plan.span) if plan.span >= _RAM_LOOP else None
        held = p.start("store", ram, address=p.wanted) if ram else None
        if plan.turn:
            turning, (i, q) = place[-2:].all(), p.value
            p.step(value=[Mux(turning, q, i), Mux(turning, -i, q)])
        if held:
            p.wait(held)
            first = held.data
        else:
            slots = Array(
                Signal(pair(result), name=f"slot{n}", reset_less=True) for n in range(plan.span)
            )
            first = unpacked(pair(result)(Value.cast(slots[p.wanted].as_value())))

        shape = word(result)
        leaving = each(lambda a, b: truncate(Mux(p.pairing, a + b, a), shape), first, p.value)
        staying = each(lambda a, b: truncate(Mux(p.pairing, a - b, b), shape), first, p.value)
        if ram:
            p.step(value=leaving, staying=staying)
            p.m.d.comb += put(ram.write, p.arrived, address=p.slot, data=p.staying)
        else:
            for n, slot in enumerate(slots):
                with p.m.If(p.arrived & (p.slot == n)):
                    p.m.d.sync += assign(slot, staying)
            p.step(value=leaving)
        super().__init__(p, value=p.value)
        self.latency += plan.span


class Rotation(Stage):
    """`value = a * b`, for an a of any width and a b of under `MULTIPLIER_BITS`.

    It takes three multipliers while a leaves room for their pre-adder, four if a just fills one,
    and beyond that goes through a in parts. `apart` is as for a `ComplexProduct`.

    In: `a` and `b`, complex, with parts of the given shapes.
    Out: `value` (complex, exact).
    Latency: 3, or 1 + `Rotation` for an a that goes in parts.
    """

    def __init__(self, a: Shape, b: Shape, apart: bool = False) -> None:
        p = Pipeline(a=data.ArrayLayout(a, 2), b=data.ArrayLayout(b, 2))
        if a.width < MULTIPLIER_BITS:
            p.wait(product := complex_product(p, "product", p.a, p.b, apart=apart))
            p.let(value=product.value)
        elif a.width == MULTIPLIER_BITS:
            if apart:
                p.step_apart(a=[x for x in p.a for _ in p.b], b=p.b * 2)
                p.step(parts=each(lambda x, y: x * y, p.a, p.b))
            else:
                p.step(a=p.a, b=p.b)
                p.step(parts=[x * y for x in p.a for y in p.b])
            p.step(value=[p.parts[0] - p.parts[3], p.parts[1] + p.parts[2]])
        else:
            cut = MULTIPLIER_BITS - 2
            lows, highs = [Cat(x[:cut], 0).as_signed() for x in p.a], [x >> cut for x in p.a]
            low = complex_product(p, "low", lows, p.b)
            rest = Rotation(Shape(a.width - cut, signed=True), b)
            p.wait(low, high := p.start("high", rest, a=highs))
            p.step(value=each(lambda x, y: x + y.shift_left(cut), low.value, high.value))
        super().__init__(p, value=p.value)


def _exponent(p: Pipeline, plan: TwiddlePlan, scrambled: int) -> None:
    """Step on with each word's `exponent`, and its value rounded to an `operand`."""
    bits = log2(plan.block // 4)
    place = count(p, log2(scrambled))[::-1][: bits + 2] if scrambled else count(p, bits + 2)
    n, drop = place[:bits], plan.source.fraction - plan.operand.fraction
    p.step(
        exponent=Mux(place[-1], n, 0) + Mux(place[-2], n.shift_left(1), 0),
        operand=[truncate(rescale(x, drop), word(plan.operand)) for x in p.value],
    )


class EighthTurns(Stage):
    """`value *= gain exp(-j2pi e / 8)`: a `Twiddle` for blocks of 8, from two multipliers.

    In: `value`, complex in the format `plan.source`.
    Out: `value`, complex in the format `plan.result`.
    Latency: that of a product, with a clock before it and three after.
    """

    def __init__(self, plan: TwiddlePlan, scrambled: int = 0) -> None:
        p, shape = Pipeline(value=pair(plan.source)), word(plan.result)
        _exponent(p, plan, scrambled)
        straight, slanted = quarter_wave(plan)[0].tolist()
        size = Mux(p.exponent[0], slanted, straight)
        p.wait(scaled := multiply(p, "scale", p.operand, [size, size]))
        (i, q), slant = scaled.value, p.exponent[0]
        p.step(value=[i + Mux(slant, q, 0), q - Mux(slant, i, 0)])
        drop = plan.operand.fraction + plan.phasor.fraction - plan.result.fraction
        p.step(value=[truncate(rescale(x, drop), shape) for x in p.value])
        (i, q), turn = p.value, p.exponent[1]
        p.step(value=[Mux(turn, q, i), truncate(Mux(turn, -i, q), shape)])
        super().__init__(p, value=p.value)


class Twiddle(Stage):
    """`value *= gain exp(-j2pi e / block)`: e is 0, 2n, n and 3n for word n of each quarter.

    The plan leaves room for both roundings, so neither needs to saturate.

    In: `value`, complex in the format `plan.source`.
    Out: `value`, complex in the format `plan.result`.
    Latency: 3 + `Rom` + `Rotation`; if it is frugal, 3 + `LogicRom` + `Rotation`.
    """

    def __init__(self, plan: TwiddlePlan, scrambled: int = 0, frugal: bool = False) -> None:
        bits = log2(plan.block // 4)
        p = Pipeline(value=pair(plan.source))
        _exponent(p, plan, scrambled)
        wave = quarter_wave(plan)
        entry = p.run(
            "table", LogicRom(wave) if frugal else Rom(phasor=wave), address=p.exponent[:bits]
        )
        i, q = entry.value if frugal else entry.phasor
        once, twice = p.exponent[bits], p.exponent[bits + 1]
        turned = [Mux(once, q, Mux(twice, -i, i)), Mux(once, -i, Mux(twice, -q, q))]
        p.step(phasor=[truncate(x, word(plan.phasor)) for x in turned])

        rotation = Rotation(word(plan.operand), shape_of(p.phasor).elem_shape, apart=frugal)
        product = p.run("rotation", rotation, a=p.operand, b=p.phasor)
        drop = plan.operand.fraction + plan.phasor.fraction - plan.result.fraction
        p.step(value=[truncate(rescale(x, drop), word(plan.result)) for x in product.value])
        super().__init__(p, value=p.value)
