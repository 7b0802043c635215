"""The search for the short preamble, by the peak of the autocorrelation at a lag of 32 symbols."""

from amaranth import Mux, Shape, Signal, Value
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import each, pair, rescale, times, truncate, word
from otfs_hdl.lib.counting import Total, count
from otfs_hdl.lib.delays import DelayLine
from otfs_hdl.lib.pipeline import Held, Pipeline, Stage, assign, leaves, shape_of, unpacked
from otfs_hdl.lib.products import LagProducts
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend.air import PERIOD, REPEATS, SHORT
from otfs_model.blocks.frontend.stages import METRIC_RATIO, PEAK_HOLD_SYMBOLS, REPLACE_RATIO
from otfs_model.design.widths import Formats

from .stages import Angle, Levels, centred


def energy_shape(formats: Formats) -> Shape:
    """Return the shape of the energy of a run, which is as long as the short preamble."""
    return Shape(2 * centred(formats).width + log2(SHORT))


def autocorrelation_shape(formats: Formats) -> data.ArrayLayout:
    """Return the shape of the complex autocorrelation of a run."""
    return data.ArrayLayout(Shape(energy_shape(formats).width + 1, signed=True), 2)


def _mean(total: list[Value], terms: int, formats: Formats) -> list[Value]:
    return [truncate(rescale(x, log2(terms)), word(formats.filtered)) for x in total]


class BlockSums(Stage):
    """Sum each block of 32 symbols: `autocorrelation, power = sum(r conj(r[-32])), sum(|r|^2)`.

    r is a symbol minus the `mean` of its block, and r[-32] is the one a block earlier.

    In: `value` (complex filtered).
    Out: `autocorrelation`, `power` and `mean`, once per block.
    Latency: `DelayLine` + 1 + `DelayLine` + `LagProducts` + `Total`, after the last symbol of the
    next block has come in.
    """

    def __init__(self, formats: Formats) -> None:
        p = Pipeline(value=pair(formats.filtered))
        p.let(last=count(p, log2(PERIOD)).all())
        # A block's mean is known only at its end, so the symbols wait for one block.
        late = p.start("late", DelayLine(pair(formats.filtered), PERIOD))
        total = p.run("total", Total(pair(formats.filtered), PERIOD))
        p.step(next_mean=_mean(total.value, PERIOD, formats))
        p.wait(late)
        mean, last_mean = (
            Signal(pair(formats.filtered), name=name) for name in ("mean", "last_mean")
        )
        with p.m.If(p.valid & p.last):
            p.m.d.sync += [*assign(mean, p.next_mean), last_mean.eq(mean)]
        p.step(now=each(lambda x, y: x - y, late.value, unpacked(mean)))
        before = p.run("before", DelayLine(pair(centred(formats)), PERIOD), value=p.now)
        found = p.run("products", LagProducts(word(centred(formats))), before=before.value)
        power = p.start("power", Total(found.power.shape(), PERIOD), value=found.power)
        autocorrelation = p.follow(
            "autocorrelation", Total(shape_of(found.cross), PERIOD), value=found.cross
        )
        super().__init__(
            p, autocorrelation=autocorrelation.value, power=power.value, mean=unpacked(last_mean)
        )


class Repeats(Stage):
    """Keep running totals: `autocorrelation, power, dc = the sums over the last 16 blocks`.

    In: the output of `BlockSums`, one block at a time.
    Out: `autocorrelation` and `power`, both exact; `dc` (complex filtered), the blocks' mean.
    Latency: 4 + `DelayLine`.
    """

    def __init__(self, block: data.StructLayout, formats: Formats) -> None:
        p = Held(**block.members)
        # Each running sum adds the new block and drops the oldest. 16 blocks make 15 adjacent
        # pairs.
        spans = {"autocorrelation": REPEATS - 1, "power": REPEATS, "mean": REPEATS}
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
        shapes = {
            "autocorrelation": autocorrelation_shape(formats),
            "power": energy_shape(formats),
            "mean": pair(formats.filtered.grown(log2(REPEATS))),
        }
        sums = {name: unpacked(Signal(shape, name=f"{name}_sum")) for name, shape in shapes.items()}
        with p.m.If(p.valid):
            for name, total in sums.items():
                p.m.d.sync += leaves(
                    each(lambda x, by: x.eq(x + by), total, getattr(p, f"{name}_change"))
                )
        p.depth += 1
        p.step(dc=_mean(sums["mean"], REPEATS, formats))
        super().__init__(p, autocorrelation=sums["autocorrelation"], power=sums["power"], dc=p.dc)


class TimingMetric(Stage):
    """Approximate `2 |autocorrelation|` as `metric = 2 max(|I|, |Q|) + min(|I|, |Q|)`.

    The metric is 0 unless the magnitude exceeds `power / METRIC_RATIO`.

    In: `autocorrelation` and `power` from `Repeats`, which must be held until the result is out.
    Out: `metric`.
    Latency: 5.
    """

    def __init__(self, formats: Formats) -> None:
        p = Pipeline(autocorrelation=autocorrelation_shape(formats), power=energy_shape(formats))
        power = p.untimed(p.power)
        p.step(magnitudes=[abs(x)[:-1] for x in p.autocorrelation])
        i, q = p.untimed(p.magnitudes)
        p.step(is_q_larger=q > i)
        p.step(metric=Mux(p.is_q_larger, q, i).shift_left(1) + Mux(p.is_q_larger, i, q))
        metric = p.untimed(p.metric)
        p.step(is_enough=times(metric, METRIC_RATIO // 2) > power)
        p.step(metric=Mux(p.is_enough, metric, 0))
        super().__init__(p, metric=p.metric)


class Candidates(Stage):
    """Track the peak of the timing metric: `candidate = the run with the greatest metric`.

    A candidate is final once no other has replaced it for `PEAK_HOLD_SYMBOLS`.

    In: the output of `Repeats`, held until the next one.
    Out: the autocorrelation's `angle`, the `level` and the `dc` of each new candidate. Three flows
    pulse earlier: `due` when a candidate becomes final, `replaced` when one that is older than a
    short preamble is replaced, and `quiet` for a run with no power.
    Latency: `Angle`.
    """

    def __init__(self, formats: Formats) -> None:
        p = Pipeline(
            autocorrelation=autocorrelation_shape(formats),
            power=energy_shape(formats),
            dc=pair(formats.filtered),
        )
        dc = p.untimed(p.dc)
        angle = Angle(autocorrelation_shape(formats).elem_shape.width)
        levels = Levels(SHORT, formats)
        timing_metric = TimingMetric(formats)
        phase = p.start("angle", angle, value=p.autocorrelation)
        p.start("levels", levels, total=p.power)
        metric = p.start("timing_metric", timing_metric)
        best = Signal(timing_metric.o.payload.metric.shape())
        age = Signal(range(PEAK_HOLD_SYMBOLS // PERIOD))
        is_pending = Signal()
        is_stale = Signal()
        p.step(
            is_quiet=~p.power.any(),
            goes_stale=is_pending & (age == REPEATS - 1),
            is_due=is_pending & (age == PEAK_HOLD_SYMBOLS // PERIOD - 1),
        )
        p.emit("quiet", p.valid & p.is_quiet)
        p.emit("due", p.valid & p.is_due)
        with p.m.If(p.valid):
            p.m.d.sync += age.eq(age + 1)
            with p.m.If(p.is_due):
                p.m.d.sync += [best.eq(0), is_pending.eq(0), is_stale.eq(0)]
            with p.m.Elif(p.goes_stale):
                p.m.d.sync += [best.eq(best[log2(REPLACE_RATIO) :]), is_stale.eq(1)]
        p.wait(metric)
        new_best = p.untimed(metric.metric)
        p.step(wins=metric.metric > best)
        p.let(valid=p.valid & p.wins)
        with p.m.If(p.valid):
            p.m.d.sync += [best.eq(new_best), age.eq(0), is_pending.eq(1), is_stale.eq(0)]
        p.emit("replaced", p.valid & is_stale)
        level = p.untimed(levels.o.payload.level)
        p.wait(phase)
        super().__init__(p, angle=phase.angle, level=level, dc=dc)
