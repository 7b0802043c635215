"""Writing a frame into the frame buffer after a lock, and reading it out for `ep`."""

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
from otfs_model.blocks.frontend.stages import OFFSET
from otfs_model.design.widths import Formats

from ..fft.stages import Rotation
from .confirm import PLACE, WINDOW_DELAY, lock_fields
from .stages import CYCLES_PER_SYMBOL, LEVEL, FineOffset, FrameDc, Levels, Store, centred

CAPTURE_DELAY = WINDOW_DELAY + 1024
"""The delay of `StoreRows`' input, in symbols, so that a lock precedes its frame's first row."""

# A lock precedes its frame by under 2^12 symbols, so only a position's low bits are compared.
_NEAR_BITS = 12


def frame_fields(formats: Formats) -> dict[str, Any]:
    """Return the fields that describe a stored frame."""
    return {
        "mode": range(air.MARKS),
        "echo": PLACE,
        "offset": word(OFFSET),
        "dc": pair(formats.levelled),
        "level": LEVEL,
    }


def _counted(p: Pipeline, design: Design, first: Signal) -> Signal:
    """Add a step that numbers the symbols of a frame, which starts where `first` is high.

    The pipeline gains `index`, `is_in` (inside a frame) and `last`. Return a signal that is high
    while a frame is in progress.
    """
    length = design.symbols + design.guard
    index = Signal(range(length + 1))
    is_open = Signal()
    p.step(
        index=Mux(first, 0, index),
        is_in=first | is_open,
        last=is_open & ~first & (index == length - 1),
    )
    with p.m.If(p.valid):
        p.m.d.sync += [index.eq(p.index + 1), is_open.eq(p.is_in & ~p.last)]
    return is_open


class StoreRows(Stage):
    """Cut a frame out of the symbol stream and normalise its rows: `value = store(rows)`.

    Each row's power is measured as it arrives, and the row is scaled while the next one arrives.

    In: `value`, the filtered symbols delayed by `CAPTURE_DELAY`; the flow `lock`.
    Out: `value` (complex stored_sample) with its `index` in the frame, its row's `level`, `first`
    and `last`; `frame`, the `frame_fields`, valid by the last symbol; the flow `cut`, which pulses
    if a new frame starts inside this one.
    Latency: `DelayLine` + `LagProducts` + `Store` + 3, after the same symbol of the next row has
    come in.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        p = Pipeline(value=pair(formats.filtered))
        bits = log2(design.delay_bins)
        guard = design.guard
        m = p.m
        lock = p.accept("lock", **lock_fields(formats))
        coming, present = (Signal(lock.payload.shape(), name=x) for x in ("coming", "present"))
        is_coming = Signal()
        start = Signal(_NEAR_BITS)
        m.d.sync += start.eq(coming.echo + air.LONG + air.MARK + guard - stages.lead(design))
        # `start` follows a new lock one cycle late, so the comparison waits for that cycle.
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

        # One row of delay serves twice: it pairs adjacent unique words for the fine CFO, and holds
        # each row until its level is known.
        kept = data.StructLayout({"symbol": pair(centred(formats)), "first": 1})
        late = p.run("row_before", DelayLine(kept, design.delay_bins), value=Cat(p.now, p.first))
        p.let(before=unpacked(late.value.symbol), starts=late.value.first)
        found = p.start("products", LagProducts(word(centred(formats))))
        column = p.index[:bits]
        is_closing = p.index[-1]
        # DC is measured in the columns that no echo of a unique word reaches.
        is_clean = (column >= 2 * guard) & (column < design.delay_bins - guard)
        p.step(
            is_unique_word=p.is_in & (column < guard) & p.index[bits:].any(),
            is_clean=p.is_in & is_clean & ~is_closing,
            opens_row=~column.any(),
            closes_row=p.is_in & column.all(),
        )
        dc = self._sum(p, "dc", p.now, p.is_clean, p.first, stages.clean_symbols(design))
        p.wait(found)
        correlation = self._sum(
            p, "correlation", found.cross, p.is_unique_word, p.first, design.doppler_bins * guard
        )
        (power,) = self._sum(p, "power", [found.power], 1, p.opens_row, design.delay_bins)

        # A row's level becomes known after the previous row's last symbol is stored, and before
        # this row's first symbol is.
        m.submodules.levels = levels = Levels(design.delay_bins, formats)
        level = Signal(LEVEL)
        most = Signal(LEVEL)
        measured = levels.o.payload.level
        m.d.sync += levels.i.valid.eq(p.valid & p.closes_row)
        m.d.comb += levels.i.payload.total.eq(power)
        assert levels.latency + 2 <= CYCLES_PER_SYMBOL
        with m.If(levels.o.valid):
            m.d.sync += [level.eq(measured), most.eq(Mux(measured > most, measured, most))]
        with m.If(p.valid & p.first):
            m.d.sync += most.eq(-(1 << LEVEL.width - 1))
        self._describe(p, design, {"correlation": correlation, "total": dc, "level": most}, present)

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
        """Return registers that sum up to `most` of the `wanted` terms, restarting on `fresh`."""
        shapes = (Shape(len(x) + log2(most), x.shape().signed) for x in terms)
        totals = [
            Signal(shape, name=f"{name}{n}", reset_less=True) for n, shape in enumerate(shapes)
        ]
        with p.m.If(p.valid):
            for total, term in zip(totals, terms, strict=True):
                p.m.d.sync += total.eq(Mux(fresh, 0, total) + Mux(wanted, term, 0))
        return totals

    @staticmethod
    def _describe(p: Pipeline, design: Design, sums: dict[str, Any], lock: Any) -> None:
        """Compute a frame's fine CFO and DC offset, while its last row is being stored."""
        formats = design.formats
        m = p.m
        m.submodules.fine_offset = fine = FineOffset(design, len(sums["correlation"][0]))
        m.submodules.frame_dc = dc = FrameDc(design)
        assert max(fine.latency, dc.latency) < design.delay_bins * CYCLES_PER_SYMBOL
        ended = Signal()
        kept = Signal(data.StructLayout(frame_fields(formats)))
        angle = Signal.like(lock.angle)
        m.d.sync += ended.eq(p.valid & p.last)
        m.d.comb += put(fine.i, ended, correlation=sums["correlation"], angle=angle)
        m.d.comb += put(dc.i, ended, total=sums["total"], level=sums["level"])
        with m.If(p.valid & p.last):
            m.d.sync += [kept.mode.eq(lock.mode), kept.echo.eq(lock.echo), angle.eq(lock.angle)]
            m.d.sync += kept.level.eq(sums["level"])
        figures = {"offset": fine.o.payload.offset, "dc": unpacked(dc.o.payload.dc)}
        p.emit("frame", 1, mode=kept.mode, echo=kept.echo, **figures, level=kept.level)


class RowGain(Stage):
    """Look up the gain that returns a stored row to the frame's scale: `gain = gains(below)`.

    In: `below`, the level of the strongest row minus that of this row.
    Out: `gain` (level_gain).
    Latency: `LogicRom`.
    """

    def __init__(self, formats: Formats) -> None:
        p = Pipeline(below=LEVEL.width)
        table = formats.level_gain.quantise(
            stages.gains(FixedArithmetic(), np.arange(1 << LEVEL.width), formats)
        )
        entry = p.run("table", LogicRom(table), address=p.below)
        super().__init__(p, gain=entry.value)


class Read(Stage):
    """Read a corrected sample per cycle: `data = (stored gain - dc) exp(-j2pi offset index)`.

    `gain` comes from `RowGain`, and `index` is the sample's position in the frame.

    In: `row` and `column`; the standing input `frame`; answers to the fetch `stored`; the flows
    `levels` and `closing`, which write each row's level and the closing unique word into a bank.
    Out: `data` (complex stored_sample).
    Latency: `max(latency, Ram + 1 + RowGain)` + `Product` + `Narrow` + `Rotation` + `Narrow` + 3.
    `latency` is that of the memory that it reads.
    """

    def __init__(self, design: Design, latency: int) -> None:
        formats = design.formats
        form, rows, columns = formats.stored_sample, *(log2(x) for x in design.shape)
        p = Pipeline(row=rows + 1, column=columns)
        frame = p.given(
            "frame", offset=word(OFFSET), dc=pair(formats.levelled), level=LEVEL, bank=1
        )
        p.step(index=Cat(p.column, p.row), is_closing=p.row[-1])
        stored = p.fetch("stored", pair(form), latency, address=Cat(p.index[:-1], frame.bank))
        closing_word = Ram(pair(form), 2 << log2(design.guard), "distributed")
        closing = look_up(
            p, "closing", closing_word, Cat(frame.bank, p.column[: log2(design.guard)])
        )
        levels = Ram(LEVEL, 2 * (design.doppler_bins + 1), "distributed")
        phase = multiply(p, "phase", frame.offset, p.index)
        p.wait(level := look_up(p, "levels", levels, Cat(frame.bank, p.row)))
        p.step(below=(frame.level - level.data)[: LEVEL.width])
        p.wait(stored, row := p.start("row_gain", RowGain(formats)))
        p.step(value=each(lambda a, b: Mux(p.is_closing, a, b), closing.data, stored.data))
        p.wait(scaled := multiply(p, "gain", p.value, [row.gain] * 2))
        fraction = form.fraction + formats.level_gain.fraction
        exact, fraction = aligned(
            operator.sub, scaled.value, fraction, unpacked(frame.dc), formats.levelled.fraction
        )
        turns = phase.value[PHASE_BITS - TABLE_BITS : PHASE_BITS]
        phasor = p.start("oscillator", Phasor(TABLE_BITS, formats.oscillator), turns=turns)
        p.step(exact=exact)
        p.wait(phasor, levelled := narrow(p, "levelled", p.exact, fraction, formats.levelled))
        rotation = Rotation(word(formats.levelled), word(formats.oscillator))
        rotated = p.run("rotation", rotation, a=levelled.value, b=phasor.value).value
        p.wait(
            result := narrow(
                p, "narrow", rotated, formats.levelled.fraction + formats.oscillator.fraction, form
            )
        )
        super().__init__(p, data=result.value)
