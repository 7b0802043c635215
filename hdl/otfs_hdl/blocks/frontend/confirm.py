"""Confirming a candidate: its window is correlated with the long part, and then with the marks."""

from amaranth import Module, Mux, Shape, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import pair, rescale, small_product
from otfs_hdl.lib.counting import Argmax, Sweep
from otfs_hdl.lib.pipeline import Pipeline, Stage, flow, pass_on, put
from otfs_hdl.lib.resets import add_reset_by
from otfs_model import Design
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend.air import MARKS, PERIOD
from otfs_model.blocks.frontend.stages import FILTERED, LAGS, WINDOW

from .echoes import ENERGY, LANES, POWER, SPANNED, TICKS, Echoes, FirstEcho
from .stages import ANGLE, LEVEL, LevelWindow

PLACE = Shape(31)
"""A symbol's count from reset. Twice it is a sample's."""

WINDOW_DELAY = LAGS // 2 + PERIOD + PERIOD // 2
"""Symbols by which the window's stream is late: its first then comes after the candidate's news."""

CANDIDATE = {"angle": ANGLE, "level": LEVEL, "dc": pair(FILTERED)}
LOCK = {"mode": range(MARKS), "echo": PLACE, "angle": ANGLE, "dc": pair(FILTERED)}


class Window(Stage):
    """`data = level_window(symbol)`, for `WINDOW` symbols from the first that `opens`.

    In: `value`, a complex symbol in the format `FILTERED`; `opens` (1 bit); the standing input
    `candidate`.
    Out: `address` and `data`, to store; `energy`, of all so far that the long part can span.
    Latency: that of a `LevelWindow` and a small product, and three clocks.
    """

    def __init__(self) -> None:
        p = Pipeline(value=pair(FILTERED), opens=1)
        told, index = p.given("candidate", **CANDIDATE), Signal(range(WINDOW))
        phase, step = Signal(ANGLE.width), Signal(ANGLE)
        p.m.d.sync += step.eq(rescale(told.angle, log2(PERIOD)))
        is_open, is_full = Signal(), Signal()
        p.let(valid=p.valid & (p.opens | is_open) & ~is_full)
        with p.m.If(p.valid):
            p.m.d.sync += [index.eq(index + 1), phase.eq(phase + step)]
            p.m.d.sync += [is_open.eq(1), is_full.eq(index.all())]
        p.step(address=index, quarters=phase[-2:])
        found = p.run("level_window", LevelWindow(), symbol=p.value, dc=told.dc, level=told.level)
        p.wait(squares := small_product(p, "squares", found.value, found.value))
        p.step(power=Mux(p.address < SPANNED, squares.value[0] + squares.value[1], 0))
        energy = Signal(ENERGY)
        with p.m.If(p.valid):
            p.m.d.sync += energy.eq(energy + p.power)
        p.depth += 1
        super().__init__(p, address=p.address, data=found.value, energy=energy)


class Confirm(wiring.Component):
    """`lock = confirm(window, candidate)`. A new candidate starts it again from a reset.

    It is done within `PATIENCE` at the fastest pace, and keeps its answer until that is `due`.

    In: `value`, the symbols, late by `WINDOW_DELAY`; the flows `candidate` and `due`.
    Out: a `LOCK`, or else a pulse of `false_alarm`.
    Latency: a clock, from `due`.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        ports = {"i": In(flow({"value": pair(FILTERED)})), "o": Out(flow(LOCK))}
        news = {"candidate": In(flow(CANDIDATE)), "due": In(flow({}))}
        super().__init__({**ports, **news, "false_alarm": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, inner, lock = Module(), Module(), self.o.payload
        restart = Signal(init=1)
        add_reset_by(m, "attempt", inner, restart)
        inner.submodules.window = window = Window()
        inner.submodules.ticks = ticks = Sweep(group=(LAGS // LANES, 1), tick=TICKS)
        inner.submodules.echoes = echoes = Echoes()
        inner.submodules.first_echo = first = FirstEcho(self._design)
        inner.submodules.mode_scores = scores = Argmax(POWER, range(LANES))
        told, kind = window.candidate.payload, echoes.kind.payload
        place = Signal(PLACE, init=-WINDOW_DELAY % (1 << PLACE.width))
        opens, is_open, opened = Signal(), Signal(), Signal(PLACE)
        m.d.sync += opens.eq(~place[: log2(PERIOD)].any())
        m.d.sync += [place.eq(place + self.i.valid), restart.eq(self.candidate.valid)]
        with m.If(self.candidate.valid):
            m.d.sync += told.eq(self.candidate.payload)
        with inner.If(self.i.valid & opens & ~is_open):
            inner.d.sync += [opened.eq(place), is_open.eq(1)]

        mode, power = Signal(range(LANES)), echoes.o.payload.power
        inner.d.sync += mode.eq(mode + scores.i.valid)
        m.d.comb += [
            *pass_on(self.i, window.i, opens=opens),
            *pass_on(window.o, echoes.window),
            *pass_on(ticks.o, echoes.i),
            *put(first.i, echoes.o.valid & ~kind.marks, power=power),
            *put(scores.i, echoes.o.valid & kind.marks, value=power, index=mode),
            first.energy.eq(window.o.payload.energy),
            kind.strongest.eq(first.o.payload.strongest),
            ticks.choice.eq(kind.marks),
        ]
        is_full, is_marked = Signal(), Signal()
        stored = window.o.payload.address
        inner.d.sync += [
            is_full.eq(is_full | window.o.valid & stored.all()),
            kind.marks.eq(kind.marks | first.measured),
            is_marked.eq(is_full & kind.marks),
            ticks.start.eq(
                window.o.valid & (stored == SPANNED - 1) | is_full & kind.marks & ~is_marked
            ),
        ]

        confirmed = first.o.payload.confirmed
        m.d.sync += [
            self.o.valid.eq(self.due.valid & confirmed),
            lock.echo.eq(opened + first.o.payload.echo),
        ]
        m.d.sync += self.false_alarm.eq(self.due.valid & ~confirmed)
        m.d.comb += [
            lock.mode.eq(scores.o.payload.index),
            lock.angle.eq(told.angle),
            lock.dc.eq(told.dc),
        ]
        return m
