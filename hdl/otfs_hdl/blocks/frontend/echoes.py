"""The preamble correlator, and the search of its output for the channel's first path."""

import numpy as np
from amaranth import Cat, Const, Module, Mux, Shape, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import pair, product, times
from otfs_hdl.lib.counting import Argmax, Sweep, chosen, count
from otfs_hdl.lib.delays import DelayLine
from otfs_hdl.lib.memory import LogicRom, Ram, Rom, look_up
from otfs_hdl.lib.phasor import quarter_turned
from otfs_hdl.lib.pipeline import Pipeline, Stage, flow, forward, pass_on, put
from otfs_model import Design
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.air import LONG, MARK, MARKS, PERIOD
from otfs_model.blocks.frontend.stages import LAGS, MARK_PATHS, PARTS, WINDOW
from otfs_model.design.widths import Formats

LANES = 16
SPANNED = LAGS + LONG - 1
"""The number of the window's symbols that the long preamble covers, over all lags."""

GROUPS = LAGS // LANES, MARK_PATHS
"""How often `Echoes` goes through a code: the long preamble per 16 lags, and the marks per path."""

TICKS = LONG // PARTS + LANES - 1 + 2 * LANES, MARK // PARTS + 2 * LANES
"""The clock cycles of one pass of `Echoes`, over a part of the long preamble or of the marks."""

PATHS = {"lags": data.ArrayLayout(range(LAGS), MARK_PATHS), "heard": MARK_PATHS}
"""The strongest paths' lags, and for each a bit that is set if it is above the noise floor."""


def _sum_shape(formats: Formats) -> Shape:
    return Shape(formats.window.width + log2(LONG // PARTS) + 1, signed=True)


def power_shape(formats: Formats) -> Shape:
    """Return the shape of a correlation's squared magnitude, summed over its parts and paths."""
    return Shape(2 * _sum_shape(formats).width - 1)


def energy_shape(formats: Formats) -> Shape:
    """Return the shape of the energy of the `SPANNED` symbols."""
    return Shape(2 * formats.window.width + log2(SPANNED))


class Echoes(Stage):
    """Correlate the window in 16 lanes: `power = sum(|sum(window[start + n] conj(code[n]))|^2)`.

    A code's symbols are powers of j, so the lanes need no multipliers. In one pass they correlate a
    part of the long preamble at 16 consecutive lags, or each a part of its own mode mark on one
    path. The outer sum is over the parts, and for the marks over the paths too.

    In: `group` (of 16 lags, or a path), `part` and `tick`, from a `Sweep`; the standing input
    `kind`, which selects the `marks` and gives their `PATHS`; the flow `window`, which writes the
    window's RAM.
    Out: `power`, for each lane on every second cycle, in the pass that completes its sum.
    Latency: `Ram` + `Product` + `Ram` + 6, from a tick that drains.
    """

    def __init__(self, formats: Formats) -> None:
        p = Pipeline(group=range(max(GROUPS)), part=range(PARTS), tick=range(max(TICKS)))
        kind = p.given("kind", marks=1, **PATHS)
        m = p.m
        path = p.group[: log2(MARK_PATHS)]
        long_bits = log2(LONG // PARTS)
        mark_bits = log2(MARK // PARTS)
        p.step(
            lag=Mux(kind.marks, chosen(kind.lags, path), p.group.shift_left(log2(LANES))),
            index=p.tick
            + Mux(kind.marks, LONG | p.part.shift_left(mark_bits), p.part.shift_left(long_bits)),
            is_heard=chosen(kind.heard, path),
            opens=(p.part == 0) & (~kind.marks | (path == 0)),
            closes=(p.part == PARTS - 1) & (~kind.marks | (path == MARK_PATHS - 1)),
        )
        p.step(
            address=(p.lag + p.index)[: log2(WINDOW)],
            has_code=Mux(kind.marks, p.is_heard & (p.tick < MARK // PARTS), p.tick < LONG // PARTS),
            drains=p.tick >= Mux(kind.marks, *(ticks - 2 * LANES for ticks in reversed(TICKS))),
        )
        _, long, marks = np.split(air.quarter_turns().astype(int), [PERIOD, PERIOD + LONG])
        next_code = p.start("long", LogicRom(long), address=Cat(p.tick[:long_bits], p.part))
        table = Rom("block", codes=marks.reshape(MARKS, MARK))
        mark = p.start("marks", table, address=Cat(p.tick[:mark_bits], p.part))
        p.wait(stored := look_up(p, "window", Ram(pair(formats.window), WINDOW), p.address))
        # The long preamble shifts along the lanes, so each lane sees it one lag later. For the
        # marks, each lane is given its own code.
        codes = Signal(data.ArrayLayout(2, LANES))
        active = Signal(LANES)
        is_coded = p.valid & p.has_code
        m.d.sync += codes.eq(Mux(kind.marks, Cat(mark.codes), Cat(next_code.value, codes)))
        m.d.sync += active.eq(Mux(kind.marks, is_coded.replicate(MARKS), Cat(is_coded, active)))
        p.step(
            rotated=[
                quarter_turned(stored.data, quarters)
                for quarters in (Const(n, 2) for n in range(4))
            ]
        )
        rotated = [
            [chosen([x[axis] for x in p.rotated], code) for axis in range(2)] for code in codes
        ]
        p.step(terms=[x for lane in rotated for x in lane], adds=active)

        # To drain, the sums shift towards the first, so that all share one squaring multiplier.
        sums = [Signal(_sum_shape(formats), name=f"sum{n}") for n in range(2 * LANES)]
        for n, (total, behind) in enumerate(zip(sums, [*sums[1:], 0], strict=True)):
            with m.If(p.valid & p.drains):
                m.d.sync += total.eq(behind)
            with m.Elif(p.valid & p.adds[n // 2]):
                m.d.sync += total.eq(total + p.terms[n])
        p.let(valid=p.valid & p.drains)
        p.wait(square := product(p, "square", sums[0], sums[0]))
        earlier = Signal(power_shape(formats), reset_less=True)
        m.d.sync += earlier.eq(square.value)
        p.let(valid=p.valid & count(p, 1))
        width = power_shape(formats).width
        p.step(power=(earlier + square.value)[:width], lane=count(p, log2(LANES)))

        totals = Ram(power_shape(formats), LANES, "distributed")
        p.wait(so_far := p.start("totals", totals, address=p.lane))
        p.step(power=(p.power + Mux(p.opens, 0, so_far.data))[:width])
        m.d.comb += put(totals.write, p.valid, address=p.lane, data=p.power)
        p.let(valid=p.valid & p.closes)
        super().__init__(p, power=p.power)


class StrongestPaths(Stage):
    """Keep a sorted list: `lags = those of the MARK_PATHS greatest powers so far`.

    A tie goes to the earlier beat, and a power of 0 is never listed. Beats must be at least two
    cycles apart, because the comparisons and the insertion take a cycle each.

    In: `power`, above the noise floor; its `lag`.
    Out: the `PATHS`, and `most`, which is the greatest power. All are held.
    Latency: 2.
    """

    def __init__(self, formats: Formats) -> None:
        p = Pipeline(power=power_shape(formats), lag=range(LAGS))
        entry = data.StructLayout({"power": power_shape(formats), "lag": range(LAGS), "heard": 1})
        ranks = [Signal(entry, name=f"rank{n}") for n in range(MARK_PATHS)]
        p.step(wins=[p.valid & (p.power > rank.power) for rank in ranks])
        new = Cat(p.power, p.lag, 1)
        for n, rank in enumerate(ranks):
            with p.m.If(p.wins[n]):
                p.m.d.sync += rank.eq(
                    Mux(p.wins[n - 1], ranks[n - 1].as_value(), new) if n else new
                )
        p.depth += 1
        super().__init__(
            p,
            lags=[rank.lag for rank in ranks],
            heard=Cat(rank.heard for rank in ranks),
            most=ranks[0].power,
        )


class FirstEcho(wiring.Component):
    """Find the first path and the strongest ones: `echo = first_echo(power, energy)`.

    In: `power`, for each of `LAGS` lags in turn, on every second cycle; the window's `energy`,
    held.
    Out: the `PATHS`, valid from the pulse `measured` soon after the last power; then one output
    with `echo`, and `confirmed` if the peak is high enough for a preamble. All are held afterwards.
    Latency: one cycle per lag after the last power, to scan them again, plus that of its pipelines.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        self._design = design
        self._span = design.guard - stages.lead(design)
        answer = {"echo": range(LAGS), **PATHS, "confirmed": 1}
        ports = {"i": In(flow({"power": power_shape(formats)})), "o": Out(flow(answer))}
        super().__init__({**ports, "energy": In(energy_shape(formats)), "measured": Out(1)})

    def _gathering(self) -> Stage:
        """Return the first pass, which finds the peak and the span of lags with the most power."""
        formats = self._design.formats
        p = Pipeline(power=power_shape(formats))
        span = self._span
        floor = Signal(len(self.energy) + stages.NOISE_FLOOR_RATIO.bit_length(), reset_less=True)
        p.m.d.sync += floor.eq(times(self.energy, stages.NOISE_FLOOR_RATIO))
        p.step(above=p.power - floor, lag=count(p, log2(LAGS)))
        p.step(above=Mux(p.above[-1], 0, p.above[: power_shape(formats).width]))
        p.emit("above", p.valid, address=p.lag, data=p.above)
        # A moving sum over `span` lags finds the stretch that holds the most power.
        old = p.start("old", DelayLine(power_shape(formats), span), value=p.above)
        paths = p.run("paths", StrongestPaths(formats), power=p.above)
        listed = {name: p.untimed(getattr(paths, name)) for name in (*PATHS, "most")}
        p.wait(old)
        p.step(change=p.above - old.value)
        total = Signal(power_shape(formats).width + log2(span))
        with p.m.If(p.valid):
            p.m.d.sync += total.eq(total + p.change)
        p.step(is_whole=p.lag >= span - 1, first=(p.lag - (span - 1))[: log2(LAGS)])
        p.let(valid=p.valid & p.is_whole, last=p.lag.all())
        best = p.run("best", Argmax(total.shape(), range(LAGS)), value=total, index=p.first)
        p.let(valid=p.valid & p.last)
        return Stage(p, best=best.index, **listed)

    def elaborate(self, platform: object) -> Module:
        formats = self._design.formats
        m = Module()
        out = self.o.payload
        m.submodules.gathering = gathering = self._gathering()
        m.submodules.lags = lags = Sweep(lag=LAGS)
        found = gathering.o.payload
        p = Pipeline(lag=range(LAGS), lag_ends=1)
        p.wait(stored := look_up(p, "above", Ram(power_shape(formats), LAGS), p.lag))
        p.step(
            hit=(times(stored.data, stages.FIRST_PATH_RATIO) > found.most) & (p.lag >= found.best)
        )
        m.submodules.scan = scan = Stage(p, **p.carried("hit", "lag", "lag_ends"))
        m.d.comb += [*forward(self.i, gathering.i), *forward(gathering.above, scan.above)]
        m.d.comb += [lags.start.eq(gathering.o.valid), *pass_on(lags.o, scan.i)]
        m.d.comb += self.measured.eq(gathering.o.valid)
        m.d.comb += [out[name].eq(found[name]) for name in PATHS]

        is_found = Signal()
        least = Signal(energy_shape(formats).width + stages.CONFIRM_RATIO.bit_length())
        with m.If(gathering.o.valid):
            m.d.sync += out.echo.eq(found.best)
        with m.If(scan.o.valid & scan.o.payload.hit & ~is_found):
            m.d.sync += [out.echo.eq(scan.o.payload.lag), is_found.eq(1)]
        m.d.sync += [
            # The noise floor has already been subtracted from `most`.
            least.eq(times(self.energy, stages.CONFIRM_RATIO - stages.NOISE_FLOOR_RATIO)),
            out.confirmed.eq(found.most > least),
            self.o.valid.eq(scan.o.valid & scan.o.payload.lag_ends),
        ]
        return m
