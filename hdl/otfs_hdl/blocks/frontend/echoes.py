"""A preamble's echoes: the correlations of its window, and the first echo among them."""

import numpy as np
from amaranth import Cat, Const, Module, Mux, Shape, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import pair, product, times
from otfs_hdl.lib.counting import Argmax, Sweep, chosen, count
from otfs_hdl.lib.delays import DelayLine
from otfs_hdl.lib.memory import LogicRom, Ram, Rom, look_up
from otfs_hdl.lib.phasor import quarter_turned
from otfs_hdl.lib.pipeline import Pipeline, Stage, flow, forward, pass_on
from otfs_model import Design
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.air import LONG, MARK, MARKS, PERIOD
from otfs_model.blocks.frontend.stages import LAGS, WINDOW, WINDOWED

LANES = 16
SPANNED = LAGS + LONG - 1
_SUM = Shape(WINDOWED.width + log2(LONG) + 1, signed=True)
POWER = Shape(2 * _SUM.width - 2)
ENERGY = Shape(2 * WINDOWED.width + log2(SPANNED))
TICKS = LONG + LANES - 1 + 2 * LANES, MARK + 2 * LANES


class Echoes(Stage):
    """`power = |sum(window[start + n] conj(code[n]))|^2`, in 16 lanes. A code is quarter turns.

    The lanes take the long part at 16 starts in a row, or each its own mark at one start. Their
    sums then leave through the first, an axis a clock.

    In: a `Sweep`'s `group` and `tick`; the standing input `kind`; the flow `window`, to store.
    Out: `power`, for each lane of each group, two clocks apart.
    Latency: that of a `Ram` and a `Product`, and four clocks.
    """

    def __init__(self) -> None:
        p = Pipeline(group=range(LAGS // LANES), tick=range(max(TICKS)))
        kind, m = p.given("kind", marks=1, strongest=range(LAGS)), p.m
        start = Mux(kind.marks, Cat(kind.strongest, 0, 1), p.group.shift_left(log2(LANES)))
        assert LONG == 2 * LAGS
        p.step(
            address=(start + p.tick)[: log2(WINDOW)],
            has_code=p.tick < Mux(kind.marks, MARK, LONG),
            drains=p.tick >= Mux(kind.marks, MARK, LONG + LANES - 1),
        )
        _, long, marks = np.split(air.quarter_turns().astype(int), [PERIOD, PERIOD + LONG])
        next_code = p.start("long", LogicRom(long), address=p.tick[: log2(LONG)])
        table = Rom("block", codes=marks.reshape(MARKS, MARK))
        mark = p.start("marks", table, address=p.tick[: log2(MARK)])
        p.wait(stored := look_up(p, "window", Ram(pair(WINDOWED), WINDOW), p.address))
        codes, active = Signal(data.ArrayLayout(2, LANES)), Signal(LANES)
        is_coded = p.valid & p.has_code
        m.d.sync += codes.eq(Mux(kind.marks, Cat(mark.codes), Cat(next_code.value, codes)))
        m.d.sync += active.eq(Mux(kind.marks, is_coded.replicate(MARKS), Cat(is_coded, active)))
        p.step(
            turned=[
                quarter_turned(stored.data, quarters)
                for quarters in (Const(n, 2) for n in range(4))
            ]
        )
        turned = [
            [chosen([x[axis] for x in p.turned], code) for axis in range(2)] for code in codes
        ]
        p.step(terms=[x for lane in turned for x in lane], adds=active)

        sums = [Signal(_SUM, name=f"sum{n}") for n in range(2 * LANES)]
        for n, (total, behind) in enumerate(zip(sums, [*sums[1:], 0], strict=True)):
            with m.If(p.valid & p.drains):
                m.d.sync += total.eq(behind)
            with m.Elif(p.valid & p.adds[n // 2]):
                m.d.sync += total.eq(total + p.terms[n])
        p.let(valid=p.valid & p.drains)
        p.wait(square := product(p, "square", sums[0], sums[0]))
        earlier = Signal(POWER, reset_less=True)
        m.d.sync += earlier.eq(square.value)
        p.let(valid=p.valid & count(p, 1))
        p.step(power=(earlier + square.value)[: POWER.width])
        super().__init__(p, power=p.power)


class FirstEcho(wiring.Component):
    """`echo = first_echo(power, energy)`, and the `strongest`, from each of `LAGS` powers in turn.

    In: `power`, two clocks apart; `energy`, which stands.
    Out: `strongest`, which stands soon after the last power, when `measured` pulses; and then,
    once, `echo` and `confirmed`, which stand too.
    Latency: a clock for each lag from the last power, and those of its pipelines.
    """

    def __init__(self, design: Design) -> None:
        self._span = design.guard - stages.lead(design)
        answer = {"echo": range(LAGS), "strongest": range(LAGS), "confirmed": 1}
        ports = {"i": In(flow({"power": POWER})), "o": Out(flow(answer))}
        super().__init__({**ports, "energy": In(ENERGY), "measured": Out(1)})

    def _gathering(self) -> Stage:
        p, span = Pipeline(power=POWER), self._span
        p.step(above=p.power - times(self.energy, stages.NOISE_FLOOR), lag=count(p, log2(LAGS)))
        p.step(above=Mux(p.above[-1], 0, p.above[: POWER.width]))
        p.emit("above", p.valid, address=p.lag, data=p.above)
        old = p.start("old", DelayLine(POWER, span), value=p.above)
        peak = p.run("peak", Argmax(POWER, range(LAGS)), value=p.above, index=p.lag)
        most, strongest = p.untimed(peak.value), p.untimed(peak.index)
        p.wait(old)
        p.step(change=p.above - old.value)
        total = Signal(POWER.width + log2(span))
        with p.m.If(p.valid):
            p.m.d.sync += total.eq(total + p.change)
        p.step(is_whole=p.lag >= span - 1, first=(p.lag - (span - 1))[: log2(LAGS)])
        p.let(valid=p.valid & p.is_whole, last=p.lag.all())
        best = p.run("best", Argmax(total.shape(), range(LAGS)), value=total, index=p.first)
        p.let(valid=p.valid & p.last)
        return Stage(p, best=best.index, most=most, strongest=strongest)

    def elaborate(self, platform: object) -> Module:
        m, out = Module(), self.o.payload
        m.submodules.gathering = gathering = self._gathering()
        m.submodules.lags = lags = Sweep(lag=LAGS)
        found = gathering.o.payload
        p = Pipeline(lag=range(LAGS), lag_ends=1)
        p.wait(stored := look_up(p, "above", Ram(POWER, LAGS), p.lag))
        p.step(hit=(times(stored.data, stages.FAINTEST_ECHO) > found.most) & (p.lag >= found.best))
        m.submodules.scan = scan = Stage(p, **p.carried("hit", "lag", "lag_ends"))
        m.d.comb += [*forward(self.i, gathering.i), *forward(gathering.above, scan.above)]
        m.d.comb += [lags.start.eq(gathering.o.valid), *pass_on(lags.o, scan.i)]
        m.d.comb += [self.measured.eq(gathering.o.valid), out.strongest.eq(found.strongest)]

        is_found, least = Signal(), Signal(ENERGY.width + log2(stages.CONFIRMED))
        with m.If(gathering.o.valid):
            m.d.sync += out.echo.eq(found.best)
        with m.If(scan.o.valid & scan.o.payload.hit & ~is_found):
            m.d.sync += [out.echo.eq(scan.o.payload.lag), is_found.eq(1)]
        m.d.sync += [
            least.eq(times(self.energy, stages.CONFIRMED - stages.NOISE_FLOOR)),
            out.confirmed.eq(found.most > least),
            self.o.valid.eq(scan.o.valid & scan.o.payload.lag_ends),
        ]
        return m
