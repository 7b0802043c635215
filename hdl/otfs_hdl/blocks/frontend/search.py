"""The search for a short part: what repeats after 32 symbols, and where it does so most."""

from amaranth import Mux, Shape, Signal, Value
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import each, pair, rescale, times, truncate, word
from otfs_hdl.lib.counting import Total, count
from otfs_hdl.lib.delays import DelayLine
from otfs_hdl.lib.pipeline import Held, Pipeline, Stage, assign, leaves, shape_of, unpacked
from otfs_hdl.lib.products import LagProducts
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend.air import PERIOD, REPEATS, SHORT
from otfs_model.blocks.frontend.stages import FILTERED, LIKENESS, PATIENCE, YIELDING

from .stages import CENTRED, Angle, Levels

POWER = Shape(2 * CENTRED.width + log2(SHORT))
ALIKE = data.ArrayLayout(Shape(POWER.width + 1, signed=True), 2)


def _mean(total: list[Value], terms: int) -> list[Value]:
    return [truncate(rescale(x, log2(terms)), word(FILTERED)) for x in total]


class BlockSums(Stage):
    """`alike, power = sum(r conj(r[-32])), sum(|r|^2)` of each block, where r has lost its `mean`.

    In: `value`, a complex symbol in the format `FILTERED`.
    Out: `alike`, `power` and `mean`, with the last symbol of the block after.
    Latency: that of two delay lines, a `LagProducts` and a `Total`, and a clock.
    """

    def __init__(self) -> None:
        p = Pipeline(value=pair(FILTERED))
        p.let(last=count(p, log2(PERIOD)).all())
        late = p.start("late", DelayLine(pair(FILTERED), PERIOD))
        total = p.run("total", Total(pair(FILTERED), PERIOD))
        p.step(next_mean=_mean(total.value, PERIOD))
        p.wait(late)
        mean, last_mean = (Signal(pair(FILTERED), name=name) for name in ("mean", "last_mean"))
        with p.m.If(p.valid & p.last):
            p.m.d.sync += [*assign(mean, p.next_mean), last_mean.eq(mean)]
        p.step(now=each(lambda x, y: x - y, late.value, unpacked(mean)))
        before = p.run("before", DelayLine(pair(CENTRED), PERIOD), value=p.now)
        found = p.run("products", LagProducts(word(CENTRED)), before=before.value)
        power = p.start("power", Total(found.power.shape(), PERIOD), value=found.power)
        alike = p.follow("alike", Total(shape_of(found.cross), PERIOD), value=found.cross)
        super().__init__(p, alike=alike.value, power=power.value, mean=unpacked(last_mean))


class Repeats(Stage):
    """`alike, power, dc = the sums over the last 16 blocks`, for one block at a time.

    In: a word of `BlockSums`.
    Out: `alike`, in `ALIKE`; `power`, in `POWER`; `dc`, complex in the format `FILTERED`.
    Latency: 4 + `DelayLine`.
    """

    def __init__(self, block: data.StructLayout) -> None:
        p = Held(**block.members)
        spans = {"alike": REPEATS - 1, "power": REPEATS, "mean": REPEATS}
        old = {
            name: p.start(
                f"old_{name}", DelayLine(block.members[name], span), value=getattr(p, name)
            )
            for name, span in spans.items()
        }
        p.wait(*old.values())
        p.step(
            **{f"{x}_change": each(lambda a, b: a - b, getattr(p, x), old[x].value) for x in spans}
        )
        shapes = {"alike": ALIKE, "power": POWER, "mean": pair(FILTERED.grown(log2(REPEATS)))}
        sums = {name: unpacked(Signal(shape, name=f"{name}_sum")) for name, shape in shapes.items()}
        with p.m.If(p.valid):
            for name, total in sums.items():
                p.m.d.sync += leaves(
                    each(lambda x, by: x.eq(x + by), total, getattr(p, f"{name}_change"))
                )
        p.depth += 1
        p.step(dc=_mean(sums["mean"], REPEATS))
        super().__init__(p, alike=sums["alike"], power=sums["power"], dc=p.dc)


class Likeness(Stage):
    """`size = 2 max(|I|, |Q|) + min(|I|, |Q|)`, which is about `2 |alike|`; or 0 if that is small.

    In: `alike`, in `ALIKE`; `power`, in `POWER`. They must stay until the answer.
    Out: `size`.
    Latency: 5.
    """

    def __init__(self) -> None:
        p = Pipeline(alike=ALIKE, power=POWER)
        power = p.untimed(p.power)
        p.step(sizes=[abs(x)[:-1] for x in p.alike])
        i, q = p.untimed(p.sizes)
        p.step(is_upright=q > i)
        p.step(size=Mux(p.is_upright, q, i).shift_left(1) + Mux(p.is_upright, i, q))
        size = p.untimed(p.size)
        p.step(is_enough=times(size, LIKENESS // 2) > power)
        p.step(size=Mux(p.is_enough, size, 0))
        super().__init__(p, size=p.size)


class Candidates(Stage):
    """`candidate = the run of greatest likeness`, which stands after `PATIENCE` without another.

    In: a word of `Repeats`, which stays until the next.
    Out: `angle`, `level` and `dc` of each run that becomes the candidate; before that, the flows
    `due`, once the candidate has stood for so long, `ousted`, if one that was past yields; and
    `quiet`, for a run without power.
    Latency: that of an `Angle`.
    """

    def __init__(self) -> None:
        p = Pipeline(alike=ALIKE, power=POWER, dc=pair(FILTERED))
        dc, angle = p.untimed(p.dc), Angle(ALIKE.elem_shape.width)
        levels, likeness = Levels(SHORT), Likeness()
        turned = p.start("angle", angle, value=p.alike)
        p.start("levels", levels, total=p.power)
        size = p.start("likeness", likeness)
        best, age = Signal(likeness.o.payload.size.shape()), Signal(range(PATIENCE // PERIOD))
        is_pending, is_past = Signal(), Signal()
        p.step(
            is_quiet=~p.power.any(),
            passes=is_pending & (age == REPEATS - 1),
            is_due=is_pending & (age == PATIENCE // PERIOD - 1),
        )
        p.emit("quiet", p.valid & p.is_quiet)
        p.emit("due", p.valid & p.is_due)
        with p.m.If(p.valid):
            p.m.d.sync += age.eq(age + 1)
            with p.m.If(p.is_due):
                p.m.d.sync += [best.eq(0), is_pending.eq(0), is_past.eq(0)]
            with p.m.Elif(p.passes):
                p.m.d.sync += [best.eq(best[log2(YIELDING) :]), is_past.eq(1)]
        p.wait(size)
        standing = p.untimed(size.size)
        p.step(wins=size.size > best)
        p.let(valid=p.valid & p.wins)
        with p.m.If(p.valid):
            p.m.d.sync += [best.eq(standing), age.eq(0), is_pending.eq(1), is_past.eq(0)]
        p.emit("ousted", p.valid & is_past)
        level = p.untimed(levels.o.payload.level)
        p.wait(turned)
        super().__init__(p, angle=turned.angle, level=level, dc=dc)
