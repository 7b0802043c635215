"""The receiver's front end as a whole.

samples -> matched filter -+-> BlockSums -> Repeats -> Candidates
                           |                               |
                           '-> delay -+---------------> Confirm
                                      |                    |
                                      '-> delay ------> StoreRows -> two frames -> Read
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
from otfs_model.blocks.frontend.stages import FILTERED

from .capture import CAPTURE_DELAY, FRAME, Read, StoreRows
from .confirm import WINDOW_DELAY, Confirm
from .search import BlockSums, Candidates, Repeats
from .stages import matched_filter

EVENTS = ("false_alarm", "cut", "dropped", "quiet")


class FrontEnd(wiring.Component):
    """`frames = Synchroniser(samples)`. It holds two; one that finds no room is dropped whole.

    In: `value`, a complex sample in the format `CONVERTER`; the fetch `sample`, which is answered
    from the frame that `o` offers, `read_latency` later.
    Out: a `FRAME`, whose samples stay until it is taken; the flow `lock`; a pulse for each of
    `events`.
    Latency: the symbols of `CAPTURE_DELAY` and of a row, from a frame's last sample.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._filter, self._confirm = design, matched_filter(), Confirm(design)
        self._store = SharedRam(pair(design.formats.stored_sample), 2 * design.symbols)
        self._read = read = Read(design, self._store.latency)
        self.read_latency: int = read.latency
        super().__init__(
            {
                **ports_of(self._filter, "i"),
                "o": Out(stream.Signature(data.StructLayout(FRAME))),
                "sample": In(flow(read.i.payload.shape())),
                "sample_data": Out(flow(read.o.payload.shape())),
                "lock": Out(flow(self._confirm.o.payload.shape())),
                "events": Out(data.StructLayout(dict.fromkeys(EVENTS, 1))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, design = Module(), self._design
        m.submodules.matched_filter = symbols = self._filter
        m.submodules.blocks = blocks = BlockSums()
        m.submodules.repeats = repeats = Repeats(blocks.o.payload.shape())
        m.submodules.candidates = candidates = Candidates()
        m.submodules.window_delay = early = DelayLine(pair(FILTERED), WINDOW_DELAY)
        m.submodules.confirm = confirm = self._confirm
        m.submodules.capture_delay = late = DelayLine(pair(FILTERED), CAPTURE_DELAY - WINDOW_DELAY)
        m.submodules.capture = capture = StoreRows(design)
        m.submodules.read = read = self._read
        m.submodules.frames = frames = Fifo(data.StructLayout(FRAME), 2)
        lift(m, self, symbols, "i")
        wiring.connect(m, frames.o, wiring.flipped(self.o))
        for source, sink in (
            *((symbols.o, blocks.i), (blocks.o, repeats.i), (repeats.o, candidates.i)),
            *((symbols.o, early.i), (early.o, confirm.i), (early.o, late.i), (late.o, capture.i)),
            *((candidates.o, confirm.candidate), (candidates.due, confirm.due)),
            *((confirm.o, capture.lock), (confirm.o, self.lock)),
            *((self.sample, read.i), (read.o, self.sample_data)),
        ):
            m.d.comb += forward(source, sink)

        come, has_room = capture.o.payload, Signal()
        writing, reading = Signal(), Signal()
        word = Signal(come.shape(), reset_less=True)
        is_stored = Signal()
        m.d.sync += [word.eq(come), is_stored.eq(capture.o.valid)]
        with m.If(capture.o.valid & come.first):
            m.d.sync += has_room.eq(frames.i.ready)
        is_kept, bits = is_stored & has_room, log2(design.symbols)
        column, row = word.index[: log2(design.delay_bins)], word.index[log2(design.delay_bins) :]
        self._store.write(is_kept & ~word.index[bits], Cat(word.index[:bits], writing), word.value)
        self._store.serve(read, "stored")
        self._store.build(m, "samples")
        m.d.sync += [
            writing.eq(writing ^ frames.i.valid),
            reading.eq(reading ^ (self.o.valid & self.o.ready)),
            frames.i.valid.eq(is_kept & word.last),
            self.events.dropped.eq(is_stored & ~has_room & word.last),
            *pass_on(self.o, read.frame, bank=reading),
        ]
        m.d.comb += [
            *put(
                read.closing,
                is_kept & word.index[bits],
                address=Cat(writing, column),
                data=word.value,
            ),
            *put(read.levels, is_kept, address=Cat(writing, row), data=word.level),
            *pass_on(capture.frame, frames.i)[1:],
            self.events.false_alarm.eq(confirm.false_alarm | candidates.ousted.valid),
            self.events.cut.eq(capture.cut.valid),
            self.events.quiet.eq(candidates.quiet.valid),
        ]
        return m
