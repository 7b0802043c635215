"""The receiver's front end as a whole.

samples -> matched filter -+-> BlockSums -> Coefficients -> Repeats -> Candidates
                           |                                               |
                           +-> PreambleDc ---------------------------------+
                           |                                               |
                           '-> delay -+-------------------------------> Confirm
                                      |                                    |
                                      '-> delay ----------------------> StoreRows -> frames -> Read
"""

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import pair
from otfs_hdl.lib.buffers import Fifo
from otfs_hdl.lib.delays import DelayLine
from otfs_hdl.lib.pipeline import flow, forward, lift, pass_on, ports_of, put
from otfs_hdl.lib.shared import SharedRam
from otfs_model import Design
from otfs_model.blocks.fft.plan import log2

from .capture import CAPTURE_DELAY, Read, StoreRows, frame_fields
from .confirm import WINDOW_DELAY, Confirm
from .search import BlockSums, Candidates, Coefficients, PreambleDc, Repeats
from .stages import matched_filter

EVENTS = ("false_alarm", "cut", "dropped", "quiet")


class FrontEnd(wiring.Component):
    """Find frames in the converter's samples and store them: `frames = Synchroniser(samples)`.

    The buffer holds two frames. A frame that finds it full is dropped whole.

    In: `value`, a complex sample in the format `CONVERTER`; the fetch `sample`, which reads the
    frame that `o` offers, and is answered `read_latency` cycles later.
    Out: the `frame_fields` of a frame, whose samples stay readable until this output is accepted;
    the flow `lock`; a pulse for each of `events`.
    Latency: one row plus `CAPTURE_DELAY` symbols, from a frame's last sample.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        self._design = design
        self._filter = matched_filter(formats)
        self._confirm = Confirm(design)
        self._store = SharedRam(pair(formats.stored_sample), 2 * design.symbols)
        self._read = read = Read(design, self._store.latency)
        self.read_latency: int = read.latency
        super().__init__(
            {
                **ports_of(self._filter, "i"),
                "o": Out(stream.Signature(data.StructLayout(frame_fields(formats)))),
                "sample": In(flow(read.i.payload.shape())),
                "sample_data": Out(flow(read.o.payload.shape())),
                "lock": Out(flow(self._confirm.o.payload.shape())),
                "events": Out(data.StructLayout(dict.fromkeys(EVENTS, 1))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        formats = self._design.formats
        m = Module()
        design = self._design
        m.submodules.matched_filter = symbols = self._filter
        m.submodules.blocks = blocks = BlockSums(formats)
        m.submodules.coefficients = coefficients = Coefficients(blocks.o.payload.shape())
        m.submodules.repeats = repeats = Repeats(coefficients.o.payload.shape(), formats)
        m.submodules.preamble_dc = dc = PreambleDc(formats)
        m.submodules.candidates = candidates = Candidates(formats)
        m.submodules.window_delay = early = DelayLine(pair(formats.filtered), WINDOW_DELAY)
        m.submodules.confirm = confirm = self._confirm
        m.submodules.capture_delay = late = DelayLine(
            pair(formats.filtered), CAPTURE_DELAY - WINDOW_DELAY
        )
        m.submodules.capture = capture = StoreRows(design)
        m.submodules.read = read = self._read
        m.submodules.frames = frames = Fifo(data.StructLayout(frame_fields(formats)), 2)
        lift(m, self, symbols, "i")
        wiring.connect(m, frames.o, wiring.flipped(self.o))
        for source, sink in (
            *((symbols.o, blocks.i), (blocks.o, coefficients.i), (coefficients.o, repeats.i)),
            *((repeats.o, candidates.i), (candidates.due, confirm.due), (symbols.o, dc.i)),
            *((symbols.o, early.i), (early.o, confirm.i), (early.o, late.i), (late.o, capture.i)),
            *((confirm.o, capture.lock), (confirm.o, self.lock)),
            *((self.sample, read.i), (read.o, self.sample_data)),
        ):
            m.d.comb += forward(source, sink)
        assert dc.latency < blocks.latency + candidates.latency
        m.d.comb += pass_on(candidates.o, confirm.candidate, dc=dc.o.payload.dc)

        incoming = capture.o.payload
        has_room = Signal()
        writing = Signal()
        reading = Signal()
        entry = Signal(incoming.shape(), reset_less=True)
        is_stored = Signal()
        m.d.sync += [entry.eq(incoming), is_stored.eq(capture.o.valid)]
        # Room is checked once, at the first symbol, so that a frame is kept or dropped whole.
        with m.If(capture.o.valid & incoming.first):
            m.d.sync += has_room.eq(frames.i.ready)
        is_kept = is_stored & has_room
        bits = log2(design.symbols)
        column = entry.index[: log2(design.delay_bins)]
        row = entry.index[log2(design.delay_bins) :]
        # The closing unique word does not fit in the buffer's bank, and goes to a small RAM in
        # `Read`.
        self._store.write(
            is_kept & ~entry.index[bits], Cat(entry.index[:bits], writing), entry.value
        )
        self._store.serve(read, "stored")
        self._store.build(m, "samples")
        m.d.sync += [
            writing.eq(writing ^ frames.i.valid),
            reading.eq(reading ^ (self.o.valid & self.o.ready)),
            frames.i.valid.eq(is_kept & entry.last),
            self.events.dropped.eq(is_stored & ~has_room & entry.last),
            *pass_on(self.o, read.frame, bank=reading),
        ]
        m.d.comb += [
            *put(
                read.closing,
                is_kept & entry.index[bits],
                address=Cat(writing, column),
                data=entry.value,
            ),
            *put(read.levels, is_kept, address=Cat(writing, row), data=entry.level),
            *pass_on(capture.frame, frames.i)[1:],
            self.events.false_alarm.eq(confirm.false_alarm | candidates.replaced.valid),
            self.events.cut.eq(capture.cut.valid),
            self.events.quiet.eq(candidates.quiet.valid),
        ]
        return m
