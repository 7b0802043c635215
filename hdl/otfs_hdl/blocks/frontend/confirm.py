"""Confirming a candidate, by correlating with the long preamble and then with the mode marks."""

from typing import Any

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
from otfs_model.blocks.frontend.stages import LAGS, PARTS, WINDOW
from otfs_model.design.widths import Formats

from .echoes import (
    GROUPS,
    LANES,
    PATHS,
    SPANNED,
    TICKS,
    Echoes,
    FirstEcho,
    energy_shape,
    power_shape,
)
from .stages import ANGLE, LEVEL, LevelWindow

PLACE = Shape(31)
"""The shape of a position in symbols since reset. Doubled, it is a 32-bit sample index."""

WINDOW_DELAY = LAGS // 2 + PERIOD + PERIOD // 2
"""The delay of `Confirm`'s input, in symbols, so that a candidate precedes its window."""


def candidate_fields(formats: Formats) -> dict[str, Any]:
    """Return the fields that the search gives for a candidate."""
    return {"angle": ANGLE, "level": LEVEL, "dc": pair(formats.filtered)}


def lock_fields(formats: Formats) -> dict[str, Any]:
    """Return the fields of a confirmed preamble. `echo` is the position of its first path."""
    return {"mode": range(MARKS), "echo": PLACE, "angle": ANGLE, "dc": pair(formats.filtered)}


class Window(Stage):
    """Capture `WINDOW` symbols for the correlator, once per reset: `data = level_window(value)`.

    In: `value` (complex filtered); `opens`, whose first 1 starts the capture; the standing input
    `candidate`.
    Out: `address` and `data` for the window's RAM; `energy`, the running total over the first
    `SPANNED` symbols.
    Latency: `LevelWindow` + `SmallProduct` + 3.
    """

    def __init__(self, formats: Formats) -> None:
        p = Pipeline(value=pair(formats.filtered), opens=1)
        candidate = p.given("candidate", **candidate_fields(formats))
        index = Signal(range(WINDOW))
        phase = Signal(ANGLE.width)
        step = Signal(ANGLE)
        p.m.d.sync += step.eq(rescale(candidate.angle, log2(PERIOD)))
        is_open = Signal()
        is_full = Signal()
        p.let(valid=p.valid & (p.opens | is_open) & ~is_full)
        with p.m.If(p.valid):
            p.m.d.sync += [index.eq(index + 1), phase.eq(phase + step)]
            p.m.d.sync += [is_open.eq(1), is_full.eq(index.all())]
        p.step(address=index, quarters=phase[-2:])
        found = p.run(
            "level_window",
            LevelWindow(formats),
            symbol=p.value,
            dc=candidate.dc,
            level=candidate.level,
        )
        p.wait(squares := small_product(p, "squares", found.value, found.value))
        p.step(power=Mux(p.address < SPANNED, squares.value[0] + squares.value[1], 0))
        energy = Signal(energy_shape(formats))
        with p.m.If(p.valid):
            p.m.d.sync += energy.eq(energy + p.power)
        p.depth += 1
        super().__init__(p, address=p.address, data=found.value, energy=energy)


class Confirm(wiring.Component):
    """Check that a long preamble follows a candidate: `lock = confirm(window, candidate)`.

    Each new candidate resets the check. Even at the highest sample rate it finishes within
    `PEAK_HOLD_SYMBOLS`, and it holds its result until `due` says that the candidate is final.

    In: `value`, the filtered symbols delayed by `WINDOW_DELAY`; the flows `candidate` and `due`.
    Out: the `lock_fields`, or else a pulse on `false_alarm`.
    Latency: the result comes on the cycle after `due`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        self._design = design
        ports = {
            "i": In(flow({"value": pair(formats.filtered)})),
            "o": Out(flow(lock_fields(formats))),
        }
        from_search = {"candidate": In(flow(candidate_fields(formats))), "due": In(flow({}))}
        super().__init__({**ports, **from_search, "false_alarm": Out(1)})

    def elaborate(self, platform: object) -> Module:
        formats = self._design.formats
        m = Module()
        inner = Module()
        lock = self.o.payload
        restart = Signal(init=1)
        add_reset_by(m, "attempt", inner, restart)
        inner.submodules.window = window = Window(formats)
        inner.submodules.ticks = ticks = Sweep(group=GROUPS, part=PARTS, tick=TICKS)
        inner.submodules.echoes = echoes = Echoes(formats)
        inner.submodules.first_echo = first = FirstEcho(self._design)
        inner.submodules.mode_scores = scores = Argmax(power_shape(formats), range(LANES))
        candidate = window.candidate.payload
        kind = echoes.kind.payload
        place = Signal(PLACE, init=-WINDOW_DELAY % (1 << PLACE.width))
        opens = Signal()
        is_open = Signal()
        opened = Signal(PLACE)
        # A window starts on a block boundary: the first one after the restart.
        m.d.sync += opens.eq(~place[: log2(PERIOD)].any())
        m.d.sync += [place.eq(place + self.i.valid), restart.eq(self.candidate.valid)]
        with m.If(self.candidate.valid):
            m.d.sync += candidate.eq(self.candidate.payload)
        with inner.If(self.i.valid & opens & ~is_open):
            inner.d.sync += [opened.eq(place), is_open.eq(1)]

        mode = Signal(range(LANES))
        power = echoes.o.payload.power
        inner.d.sync += mode.eq(mode + scores.i.valid)
        m.d.comb += [
            *pass_on(self.i, window.i, opens=opens),
            *pass_on(window.o, echoes.window),
            *pass_on(ticks.o, echoes.i),
            *put(first.i, echoes.o.valid & ~kind.marks, power=power),
            *put(scores.i, echoes.o.valid & kind.marks, value=power, index=mode),
            first.energy.eq(window.o.payload.energy),
            *(kind[name].eq(first.o.payload[name]) for name in PATHS),
            ticks.choice.eq(kind.marks),
        ]
        # The correlator runs twice: on the long preamble once its symbols are stored, and on the
        # marks once the window is full and the strongest paths are known.
        is_full = Signal()
        is_marked = Signal()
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
            lock.angle.eq(candidate.angle),
            lock.dc.eq(candidate.dc),
        ]
        return m
