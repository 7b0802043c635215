"""From a lock to a stored frame, and from the store to `ep`."""

import operator
from typing import Any

import numpy as np
from amaranth import Cat, Mux, Shape, Signal, Value
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import aligned, each, narrow, pair, word
from otfs_hdl.lib.counting import count
from otfs_hdl.lib.delays import DelayLine
from otfs_hdl.lib.memory import LogicRom, Ram, look_up
from otfs_hdl.lib.phasor import Phasor
from otfs_hdl.lib.pipeline import Pipeline, Stage, put, unpacked
from otfs_hdl.lib.products import LagProducts, multiply
from otfs_model import Design
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.golden import PHASE_BITS, TABLE_BITS, FixedArithmetic
from otfs_model.blocks.frontend.stages import FILTERED, GAIN, LEVELLED, OFFSET, PHASOR

from ..fft.stages import Rotation
from .confirm import LOCK, PLACE, WINDOW_DELAY
from .stages import CENTRED, LEVEL, SYMBOL_CLOCKS, FineOffset, FrameDc, Levels, Store

CAPTURE_DELAY = WINDOW_DELAY + 1024
"""Symbols by which the frames' stream is late: a frame's first then comes after its lock."""

FRAME = {
    "mode": LOCK["mode"],
    "echo": PLACE,
    "offset": word(OFFSET),
    "dc": pair(LEVELLED),
    "level": LEVEL,
}

# A lock comes fewer than 2^12 symbols before its frame.
_NEAR_BITS = 12


def _counted(p: Pipeline, design: Design, first: Signal) -> Signal:
    """Step on with each symbol's `index` in a frame that starts at `first`, and `is_in` and `last`.

    Returns whether a frame is under way.
    """
    length = design.symbols + design.guard
    index, is_open = Signal(range(length + 1)), Signal()
    p.step(
        index=Mux(first, 0, index),
        is_in=first | is_open,
        last=is_open & ~first & (index == length - 1),
    )
    with p.m.If(p.valid):
        p.m.d.sync += [index.eq(p.index + 1), is_open.eq(p.is_in & ~p.last)]
    return is_open


class StoreRows(Stage):
    """`value = store(rows)`. Each row is measured as it comes, and stored as the next one does.

    In: `value`, the symbols, late by `CAPTURE_DELAY`; the flow `lock`.
    Out: `value` (complex stored_sample) with its `index` in the frame, its row's `level`, `first`
    and `last`; `frame`, a `FRAME` that stands by the last symbol; the flow `cut`.
    Latency: that of a `DelayLine`, a `LagProducts` and a `Store`, and four clocks.
    """

    def __init__(self, design: Design) -> None:
        p, bits, guard = Pipeline(value=pair(FILTERED)), log2(design.delay_bins), design.guard
        m, lock = p.m, p.accept("lock", **LOCK)
        coming, present = (Signal(lock.payload.shape(), name=x) for x in ("coming", "present"))
        is_coming, start = Signal(), Signal(_NEAR_BITS)
        m.d.sync += start.eq(coming.echo + air.LONG + air.MARK + guard - stages.lead(design))
        is_due = Signal()
        m.d.sync += is_due.eq(is_coming)
        p.step(first=is_coming & is_due & (count(p, _NEAR_BITS, -CAPTURE_DELAY) == start))
        with m.If(lock.valid):
            m.d.sync += [coming.eq(lock.payload), is_coming.eq(1)]
        with m.Elif(p.valid & p.first):
            m.d.sync += [present.eq(coming), is_coming.eq(0)]
        is_open = _counted(p, design, p.first)
        p.emit("cut", p.valid & p.first & is_open)
        p.step(now=each(lambda x, dc: x - dc, p.value, unpacked(present.dc)))

        kept = data.StructLayout({"symbol": pair(CENTRED), "first": 1})
        late = p.run("row_before", DelayLine(kept, design.delay_bins), value=Cat(p.now, p.first))
        p.let(before=unpacked(late.value.symbol), starts=late.value.first)
        found = p.start("products", LagProducts(word(CENTRED)))
        column, is_closing = p.index[:bits], p.index[-1]
        is_clean = (column >= 2 * guard) & (column < design.delay_bins - guard)
        p.step(
            is_word=p.is_in & (column < guard) & p.index[bits:].any(),
            is_clean=p.is_in & is_clean & ~is_closing,
            opens_row=~column.any(),
            closes_row=p.is_in & column.all(),
        )
        clean = design.doppler_bins * (design.delay_bins - 3 * guard)
        dc = self._sum(p, "dc", p.now, p.is_clean, p.first, clean)
        p.wait(found)
        turns = self._sum(p, "turns", found.cross, p.is_word, p.first, design.doppler_bins * guard)
        (power,) = self._sum(p, "power", [found.power], 1, p.opens_row, design.delay_bins)

        # A row's level is known after its last symbol has been, and before its first is, stored.
        m.submodules.levels = levels = Levels(design.delay_bins)
        level, most, measured = Signal(LEVEL), Signal(LEVEL), levels.o.payload.level
        m.d.sync += levels.i.valid.eq(p.valid & p.closes_row)
        m.d.comb += levels.i.payload.total.eq(power)
        assert levels.latency + 2 <= SYMBOL_CLOCKS
        with m.If(levels.o.valid):
            m.d.sync += [level.eq(measured), most.eq(Mux(measured > most, measured, most))]
        with m.If(p.valid & p.first):
            m.d.sync += most.eq(-(1 << LEVEL.width - 1))
        self._describe(p, design, clean, {"turns": turns, "total": dc, "level": most}, present)

        p.let(level=level)
        stored = p.start("store", Store(design), symbol=p.before)
        _counted(p, design, p.starts)
        p.let(valid=p.valid & p.is_in)
        p.wait(stored)
        super().__init__(
            p, value=stored.value, first=p.starts, **p.carried("index", "level", "last")
        )

    @staticmethod
    def _sum(
        p: Pipeline, name: str, terms: list[Value], wanted: Any, fresh: Value, most: int
    ) -> Any:
        """Registers that sum the `wanted` terms, from each `fresh` one on."""
        shapes = (Shape(len(x) + log2(most), x.shape().signed) for x in terms)
        totals = [
            Signal(shape, name=f"{name}{n}", reset_less=True) for n, shape in enumerate(shapes)
        ]
        with p.m.If(p.valid):
            for total, term in zip(totals, terms, strict=True):
                p.m.d.sync += total.eq(Mux(fresh, 0, total) + Mux(wanted, term, 0))
        return totals

    @staticmethod
    def _describe(p: Pipeline, design: Design, clean: int, sums: dict[str, Any], lock: Any) -> None:
        """Finish a frame's figures, in the time that its last row takes to be stored."""
        m = p.m
        m.submodules.fine_offset = fine = FineOffset(design, len(sums["turns"][0]))
        m.submodules.frame_dc = dc = FrameDc(clean)
        assert max(fine.latency, dc.latency) < design.delay_bins * SYMBOL_CLOCKS
        ended, kept, angle = Signal(), Signal(data.StructLayout(FRAME)), Signal.like(lock.angle)
        m.d.sync += ended.eq(p.valid & p.last)
        m.d.comb += put(fine.i, ended, turns=sums["turns"], angle=angle)
        m.d.comb += put(dc.i, ended, total=sums["total"], level=sums["level"])
        with m.If(p.valid & p.last):
            m.d.sync += [kept.mode.eq(lock.mode), kept.echo.eq(lock.echo), angle.eq(lock.angle)]
            m.d.sync += kept.level.eq(sums["level"])
        figures = {"offset": fine.o.payload.offset, "dc": unpacked(dc.o.payload.dc)}
        p.emit("frame", 1, mode=kept.mode, echo=kept.echo, **figures, level=kept.level)


class RowGain(Stage):
    """`gain = gains(below)`: what takes a row to the level of the strongest.

    In: `below`, the steps between their levels.
    Out: `gain`, in the format `GAIN`.
    Latency: `LogicRom`.
    """

    def __init__(self) -> None:
        p = Pipeline(below=LEVEL.width)
        table = GAIN.quantise(stages.gains(FixedArithmetic(), np.arange(1 << LEVEL.width)))
        entry = p.run("table", LogicRom(table), address=p.below)
        super().__init__(p, gain=entry.value)


class Read(Stage):
    """`value = (stored gains(most - level) - dc) exp(-j2pi offset index)`, a sample a clock.

    In: `row` and `column`; the standing input `frame`; answers to the fetch `stored`; the flows
    `levels` and `closing`, which store each row's level and the closing word, by bank.
    Out: `data` (complex stored_sample).
    Latency: that of its fetch, a `Product`, a `Rotation` and two narrowings, and three clocks.
    """

    def __init__(self, design: Design, latency: int) -> None:
        form, rows, columns = design.formats.stored_sample, *(log2(x) for x in design.shape)
        p = Pipeline(row=rows + 1, column=columns)
        frame = p.given("frame", offset=FRAME["offset"], dc=FRAME["dc"], level=LEVEL, bank=1)
        p.step(index=Cat(p.column, p.row), is_closing=p.row[-1])
        stored = p.fetch("stored", pair(form), latency, address=Cat(p.index[:-1], frame.bank))
        words = Ram(pair(form), 2 << log2(design.guard), "distributed")
        closing = look_up(p, "closing", words, Cat(frame.bank, p.column[: log2(design.guard)]))
        levels = Ram(LEVEL, 2 * (design.doppler_bins + 1), "distributed")
        phase = multiply(p, "phase", frame.offset, p.index)
        p.wait(level := look_up(p, "levels", levels, Cat(frame.bank, p.row)))
        p.step(below=(frame.level - level.data)[: LEVEL.width])
        p.wait(stored, row := p.start("row_gain", RowGain()))
        p.step(value=each(lambda a, b: Mux(p.is_closing, a, b), closing.data, stored.data))
        p.wait(scaled := multiply(p, "gain", p.value, [row.gain] * 2))
        fraction = form.fraction + GAIN.fraction
        exact, fraction = aligned(
            operator.sub, scaled.value, fraction, unpacked(frame.dc), LEVELLED.fraction
        )
        turns = phase.value[PHASE_BITS - TABLE_BITS : PHASE_BITS]
        phasor = p.start("oscillator", Phasor(TABLE_BITS, PHASOR), turns=turns)
        p.step(exact=exact)
        p.wait(phasor, levelled := narrow(p, "levelled", p.exact, fraction, LEVELLED))
        rotation = Rotation(word(LEVELLED), word(PHASOR))
        turned = p.run("rotation", rotation, a=levelled.value, b=phasor.value).value
        p.wait(result := narrow(p, "narrow", turned, LEVELLED.fraction + PHASOR.fraction, form))
        super().__init__(p, data=result.value)
