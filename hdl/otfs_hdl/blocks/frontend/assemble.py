"""From a frame's labels to its symbols: the hardware of `assemble`.

A row needs every column's FFT, and all of a frame's rows would fill a small chip. So the columns
are transformed again for each eighth of the rows, while the eighth before is being sent.
"""

import numpy as np
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import each, pair, times, truncate, word
from otfs_hdl.lib.buffers import Fifo
from otfs_hdl.lib.counting import Sweep, chosen, position
from otfs_hdl.lib.memory import LogicRom, Rom
from otfs_hdl.lib.pipeline import Pipeline, Stage, flow, lift, pass_on, ports_of, put
from otfs_hdl.lib.shared import SharedRam
from otfs_model import Design
from otfs_model.blocks.fft.golden import old_places
from otfs_model.blocks.fft.plan import bit_reversal, log2
from otfs_model.blocks.frontend import air
from otfs_model.blocks.frontend.stages import POINT, SYMBOL, modulation
from otfs_model.numeric.arrays import Ints, split
from otfs_model.numeric.qam import ORDERS, Qam

from ..ep.columns import cell_count
from ..ep.rows import word_table
from ..fft.chain import BareFft

PASSES = 8
LABEL_BITS = Qam(ORDERS[-1]).bits
MODE = range(air.MARKS)


def order_of(mode: Signal) -> Signal:
    """A mode's place in `ORDERS`."""
    return mode[log2(air.MARKS // len(ORDERS)) :]


def _points(qam: Qam) -> Ints:
    """`[axis, label]`, with a label's bits reversed."""
    return POINT.quantise(split(qam.points / qam.energy**0.5))[
        :, old_places(bit_reversal(qam.order))
    ]


class Modulate(Stage):
    """`rows = ifft(points[labels])` down each column, of which one `group` of rows is kept.

    In: a run of each `column` and `bin`, in bit-reversed order; the standing input `kind`; answers
    to the fetch `label`.
    Out: the flow `symbol`, to store.
    Latency: that of its fetch, a `Rom` and a `BareFft`, and four clocks.
    """

    def __init__(self, design: Design, latency: int) -> None:
        rows, cells = design.doppler_bins, cell_count(design)
        p = Pipeline(column=range(cells // rows), bin=range(rows))
        kind = p.given("kind", mode=MODE, group=range(PASSES), bank=1)
        p.step(row_start=times(p.bin[::-1], cells // rows))
        p.step(cell=(p.row_start + p.column)[: log2(cells)])
        p.wait(label := p.fetch("label", LABEL_BITS, latency, cell=p.cell))
        used = chosen([order - 1 for order in ORDERS], order_of(kind.mode))
        start = chosen(np.cumsum([0, *ORDERS[:-1]]).tolist(), order_of(kind.mode))
        p.step(address=start + (label.data & used))
        point = p.run("points", LogicRom(np.hstack([_points(Qam(x)) for x in ORDERS]))).value
        rows_of = p.follow(
            "fft", BareFft(modulation(design)), value=[truncate(x, word(POINT)) for x in point]
        )
        place, low = position(p, cells), log2(rows // PASSES)
        address = Cat(kind.bank, place[:low], place[log2(rows) :])
        p.step(is_kept=place[low : log2(rows)] == kind.group, address=address)
        p.emit("symbol", p.valid & p.is_kept, address=p.address, data=rows_of.value)
        super().__init__(p)


class FrameSymbol(Stage):
    """`value = frame[place]`: a symbol of the preamble, of a row, or of the silence after.

    In: `place`, in the preamble or in the rows; `is_preamble` and `is_rows`; `mode`; `bank`;
    answers to the fetch `symbol`.
    Out: `value`, complex in the format `SYMBOL`.
    Latency: that of its fetch, and two clocks.
    """

    def __init__(self, design: Design, latency: int) -> None:
        bits, low = log2(design.delay_bins), log2(design.doppler_bins // PASSES)
        length = max(air.PREAMBLE, 2 * design.symbols)
        p = Pipeline(place=range(length), is_preamble=1, is_rows=1, mode=MODE, bank=1)
        marked = Mux(p.place >= air.SHORT + air.LONG, p.mode, 0).shift_left(log2(air.MARK))
        later = p.place[: log2(air.PREAMBLE)] - (air.SHORT - air.PERIOD) + marked
        column = p.place[:bits]
        p.step(
            index=Mux(p.place < air.SHORT, p.place[: log2(air.PERIOD)], later),
            address=Cat(p.bank, p.place[bits:][:low], (column - design.guard)[:bits]),
        )
        turns = p.start("preamble", Rom(value=air.quarter_turns().astype(int)), address=p.index)
        known = p.start("word", word_table(design, SYMBOL), address=p.place[:bits])
        p.wait(turns, known, stored := p.fetch("symbol", pair(SYMBOL), latency, address=p.address))
        one = [
            chosen(x, turns.value)
            for x in SYMBOL.quantise(split(np.array([1, 1j, -1, -1j]))).tolist()
        ]
        row = each(lambda a, b: Mux(known.is_data, a, b), stored.data, known.value)
        value = each(lambda a, b: Mux(p.is_preamble, a, Mux(p.is_rows, b, 0)), one, row)
        p.step(value=[truncate(x, word(SYMBOL)) for x in value])
        super().__init__(p, value=p.value)


class Assemble(wiring.Component):
    """`symbols = assemble(mode, labels)`, frame after frame while they come, and then a silence.

    In: each frame's `mode`, which is taken once its labels are needed no more; answers to the fetch
    `label`, which take the given clocks.
    Out: `value`, complex in the format `SYMBOL`; `last`, of the silence; `sent`, a flow of the
    `mode` of each frame, as it ends.
    Latency: a pass over the columns, to the first symbol.
    """

    def __init__(self, design: Design, latency: int) -> None:
        self._design = design
        self._rows = SharedRam(pair(SYMBOL), 2 * cell_count(design) // PASSES)
        self._modulate = Modulate(design, latency)
        self._symbol = FrameSymbol(design, self._rows.latency)
        self.latency: int = cell_count(design) + self._modulate.latency + self._symbol.latency + 8
        mode, symbol = data.StructLayout({"mode": MODE}), {"value": pair(SYMBOL), "last": 1}
        super().__init__(
            {
                "i": In(stream.Signature(mode)),
                "o": Out(stream.Signature(data.StructLayout(symbol))),
                "sent": Out(flow(mode)),
                **ports_of(self._modulate, "label", "label_data"),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, rows = Module(), self._design.doppler_bins
        m.submodules.cells = cells = Sweep(column=cell_count(self._design) // rows, bin=rows)
        m.submodules.modulate = modulate = self._modulate
        m.submodules.frame_symbol = self._symbol
        m.submodules.groups = groups = Fifo(self.i.payload.shape(), 2)
        lift(m, self, modulate, "label", "label_data")
        self._rows.take(modulate.symbol)
        self._rows.serve(self._symbol, "symbol")
        self._rows.build(m, "rows")
        kind, was_running = modulate.kind.payload, Signal()
        m.d.comb += [*pass_on(cells.o, modulate.i), groups.i.payload.mode.eq(kind.mode)]
        m.d.sync += [was_running.eq(modulate.o.valid), cells.start.eq(0)]
        with m.FSM(name="filling"):
            with m.State("idle"), m.If(self.i.valid & groups.i.ready):
                m.d.sync += [cells.start.eq(1), kind.mode.eq(self.i.payload.mode)]
                m.next = "passing"
            with m.State("passing"), m.If(was_running & ~modulate.o.valid):
                m.next = "stored"
            with m.State("stored"):
                m.d.comb += [groups.i.valid.eq(1), self.i.ready.eq(kind.group.all())]
                m.d.sync += [kind.group.eq(kind.group + 1), kind.bank.eq(~kind.bank)]
                m.next = "idle"
        self._send(m, groups.o)
        return m

    def _send(self, m: Module, group: stream.Interface) -> None:
        """One symbol is under way at a time, so every comparison has clocks to settle in."""
        design, symbol = self._design, self._symbol
        asked, guard = symbol.i.payload, design.guard
        ends_part, ends_group, needs_group = Signal(), Signal(), Signal()
        is_inside = asked.is_rows & ~asked.place[log2(design.symbols)]
        final = Mux(
            asked.is_rows, design.symbols + guard, Mux(asked.is_preamble, air.PREAMBLE, air.SPAN)
        )
        m.d.sync += [
            ends_part.eq(asked.place == final - 1),
            ends_group.eq(is_inside & asked.place[: log2(design.symbols // PASSES)].all()),
            needs_group.eq(is_inside),
            self.sent.valid.eq(0),
        ]
        with m.If(symbol.o.valid):
            m.d.sync += put(self.o, 1, value=symbol.o.payload.value)
            m.d.sync += self.o.payload.last.eq(ends_part & ~asked.is_rows & ~asked.is_preamble)
        with m.Elif(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def begin() -> None:
            m.d.sync += [asked.is_preamble.eq(1), asked.mode.eq(group.payload.mode)]

        with m.FSM(name="sending"):
            with m.State("idle"), m.If(group.valid):
                begin()
                m.next = "settling"
            with m.State("settling"):
                m.next = "asking"
            with (
                m.State("asking"),
                m.If((group.valid | ~needs_group) & (self.o.ready | ~self.o.valid)),
            ):
                m.d.comb += symbol.i.valid.eq(1)
                m.next = "waiting"
            with m.State("waiting"), m.If(symbol.o.valid):
                m.d.comb += group.ready.eq(ends_group)
                m.d.sync += [
                    asked.place.eq(asked.place + 1),
                    asked.bank.eq(asked.bank ^ ends_group),
                ]
                m.next = "settling"
                with m.If(ends_part):
                    m.d.sync += [asked.is_preamble.eq(0), asked.is_rows.eq(asked.is_preamble)]
                    m.d.sync += asked.place.eq(Mux(asked.is_preamble, -guard, 0))
                    m.d.sync += put(self.sent, asked.is_rows, mode=asked.mode)
                    with m.If(asked.is_rows & group.valid):
                        begin()
                    with m.Elif(~asked.is_rows & ~asked.is_preamble):
                        m.next = "idle"
