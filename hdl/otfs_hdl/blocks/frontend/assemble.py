"""The hardware of `assemble`, which turns a frame's QAM labels into its transmitted symbols.

Each row needs the inverse FFT of every column, and storing all rows would fill a small chip. So the
columns are transformed once for each eighth of the rows, while the previous eighth is sent.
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
from otfs_model.blocks.frontend.stages import modulation
from otfs_model.design.widths import Formats
from otfs_model.numeric.arrays import Ints, split
from otfs_model.numeric.qam import ORDERS, Qam

from ..ep.columns import cell_count
from ..ep.rows import word_table
from ..fft.chain import BareFft

PASSES = 8
LABEL_BITS = Qam(ORDERS[-1]).bits
MODE = range(air.MARKS)


def order_of(mode: Signal) -> Signal:
    """Return the index in `ORDERS` of the QAM order of a mode's number."""
    return mode[log2(air.MARKS // len(ORDERS)) :]


def _points(qam: Qam, formats: Formats) -> Ints:
    """Return the quantised constellation as `[axis, label]`, with each label's bits reversed."""
    return formats.qam_point.quantise(split(qam.points / qam.energy**0.5))[
        :, old_places(bit_reversal(qam.order))
    ]


class Modulate(Stage):
    """Transform each column, `rows = ifft(points[labels])`, and keep one eighth of the rows.

    In: every `column` and `bin` in turn, which it reads in bit-reversed order; the standing input
    `kind`, with the `mode`, the `group` of rows to keep and their `bank`; answers to the fetch
    `label`.
    Out: the flow `symbol`, which writes the row buffer.
    Latency: `latency` + `LogicRom` + `BareFft` + 4. `latency` is that of the memory that it reads.
    """

    def __init__(self, design: Design, latency: int) -> None:
        formats = design.formats
        rows = design.doppler_bins
        cells = cell_count(design)
        p = Pipeline(column=range(cells // rows), bin=range(rows))
        kind = p.given("kind", mode=MODE, group=range(PASSES), bank=1)
        p.step(row_start=times(p.bin[::-1], cells // rows))
        p.step(cell=(p.row_start + p.column)[: log2(cells)])
        p.wait(label := p.fetch("label", LABEL_BITS, latency, cell=p.cell))
        used = chosen([order - 1 for order in ORDERS], order_of(kind.mode))
        start = chosen(np.cumsum([0, *ORDERS[:-1]]).tolist(), order_of(kind.mode))
        p.step(address=start + (label.data & used))
        point = p.run(
            "points", LogicRom(np.hstack([_points(Qam(x), formats) for x in ORDERS]))
        ).value
        rows_of = p.follow(
            "fft",
            BareFft(modulation(design)),
            value=[truncate(x, word(formats.qam_point)) for x in point],
        )
        place = position(p, cells)
        low = log2(rows // PASSES)
        address = Cat(kind.bank, place[:low], place[log2(rows) :])
        p.step(is_kept=place[low : log2(rows)] == kind.group, address=address)
        p.emit("symbol", p.valid & p.is_kept, address=p.address, data=rows_of.value)
        super().__init__(p)


class FrameSymbol(Stage):
    """Look up one symbol of the preamble, the rows or the final silence: `value = frame[place]`.

    In: `place`, the index within the section; `is_preamble` and `is_rows`, both 0 for silence;
    `mode`; `bank`, of the row buffer; answers to the fetch `symbol`.
    Out: `value` (complex tx_symbol).
    Latency: `latency` + 2. `latency` is that of the memory that it reads.
    """

    def __init__(self, design: Design, latency: int) -> None:
        formats = design.formats
        bits = log2(design.delay_bins)
        low = log2(design.doppler_bins // PASSES)
        length = max(air.PREAMBLE, 2 * design.symbols)
        p = Pipeline(place=range(length), is_preamble=1, is_rows=1, mode=MODE, bank=1)
        # The ROM holds one period of the short preamble, the long preamble, and then every mode
        # mark.
        marked = Mux(p.place >= air.SHORT + air.LONG, p.mode, 0).shift_left(log2(air.MARK))
        later = p.place[: log2(air.PREAMBLE)] - (air.SHORT - air.PERIOD) + marked
        column = p.place[:bits]
        p.step(
            index=Mux(p.place < air.SHORT, p.place[: log2(air.PERIOD)], later),
            address=Cat(p.bank, p.place[bits:][:low], (column - design.guard)[:bits]),
        )
        turns = p.start("preamble", Rom(value=air.quarter_turns().astype(int)), address=p.index)
        known = p.start("word", word_table(design, formats.tx_symbol), address=p.place[:bits])
        p.wait(
            turns,
            known,
            stored := p.fetch("symbol", pair(formats.tx_symbol), latency, address=p.address),
        )
        one = [
            chosen(x, turns.value)
            for x in formats.tx_symbol.quantise(split(np.array([1, 1j, -1, -1j]))).tolist()
        ]
        row = each(lambda a, b: Mux(known.is_data, a, b), stored.data, known.value)
        value = each(lambda a, b: Mux(p.is_preamble, a, Mux(p.is_rows, b, 0)), one, row)
        p.step(value=[truncate(x, word(formats.tx_symbol)) for x in value])
        super().__init__(p, value=p.value)


class Assemble(wiring.Component):
    """Send frames back to back, and then silence: `symbols = assemble(mode, labels)`.

    In: each frame's `mode`, which is accepted only when its labels have been read for the last
    time; answers to the fetch `label`, which take `latency` cycles.
    Out: `value` (complex tx_symbol); `last`, at the end of the silence that flushes the pulse
    filter; the flow `sent`, which gives each frame's `mode` as it ends.
    Latency: `cell_count(design)` + `Modulate` + `FrameSymbol` + 8, up to the first symbol. The
    first term is one pass over all the columns.
    """

    def __init__(self, design: Design, latency: int) -> None:
        formats = design.formats
        self._design = design
        self._rows = SharedRam(pair(formats.tx_symbol), 2 * cell_count(design) // PASSES)
        self._modulate = Modulate(design, latency)
        self._symbol = FrameSymbol(design, self._rows.latency)
        self.latency: int = cell_count(design) + self._modulate.latency + self._symbol.latency + 8
        mode = data.StructLayout({"mode": MODE})
        symbol = {"value": pair(formats.tx_symbol), "last": 1}
        super().__init__(
            {
                "i": In(stream.Signature(mode)),
                "o": Out(stream.Signature(data.StructLayout(symbol))),
                "sent": Out(flow(mode)),
                **ports_of(self._modulate, "label", "label_data"),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        rows = self._design.doppler_bins
        m.submodules.cells = cells = Sweep(column=cell_count(self._design) // rows, bin=rows)
        m.submodules.modulate = modulate = self._modulate
        m.submodules.frame_symbol = self._symbol
        m.submodules.groups = groups = Fifo(self.i.payload.shape(), 2)
        lift(m, self, modulate, "label", "label_data")
        self._rows.take(modulate.symbol)
        self._rows.serve(self._symbol, "symbol")
        self._rows.build(m, "rows")
        kind = modulate.kind.payload
        was_running = Signal()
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
        """Add the state machine that reads out the symbols in order.

        Only one symbol is in flight at a time, so every comparison can be registered.
        """
        design = self._design
        symbol = self._symbol
        request = symbol.i.payload
        guard = design.guard
        ends_section = Signal()
        ends_group = Signal()
        needs_group = Signal()
        is_inside = request.is_rows & ~request.place[log2(design.symbols)]
        final = Mux(
            request.is_rows,
            design.symbols + guard,
            Mux(request.is_preamble, air.PREAMBLE, air.SPAN),
        )
        m.d.sync += [
            ends_section.eq(request.place == final - 1),
            ends_group.eq(is_inside & request.place[: log2(design.symbols // PASSES)].all()),
            needs_group.eq(is_inside),
            self.sent.valid.eq(0),
        ]
        with m.If(symbol.o.valid):
            m.d.sync += put(self.o, 1, value=symbol.o.payload.value)
            m.d.sync += self.o.payload.last.eq(
                ends_section & ~request.is_rows & ~request.is_preamble
            )
        with m.Elif(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def begin() -> None:
            m.d.sync += [request.is_preamble.eq(1), request.mode.eq(group.payload.mode)]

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
                    request.place.eq(request.place + 1),
                    request.bank.eq(request.bank ^ ends_group),
                ]
                m.next = "settling"
                with m.If(ends_section):
                    m.d.sync += [request.is_preamble.eq(0), request.is_rows.eq(request.is_preamble)]
                    # A start at -guard sends the opening unique word before the first row.
                    m.d.sync += request.place.eq(Mux(request.is_preamble, -guard, 0))
                    m.d.sync += put(self.sent, request.is_rows, mode=request.mode)
                    with m.If(request.is_rows & group.valid):
                        begin()
                    with m.Elif(~request.is_rows & ~request.is_preamble):
                        m.next = "idle"
