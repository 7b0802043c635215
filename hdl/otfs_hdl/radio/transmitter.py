"""The core `radio-tx`."""

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import data, wiring

from otfs_model import Design
from otfs_model.blocks.frontend import air
from otfs_model.blocks.frontend.stages import CONVERTER
from otfs_model.radio.ports import SENT, radio_modes, tx_interface

from ..blocks.frontend.assemble import Assemble
from ..blocks.frontend.stages import shape_pulses
from ..blocks.ldpc.encoder import Encoder
from ..blocks.packet.interleaver import Interleave
from ..blocks.packet.pack import FAULTS, Pack
from ..lib.arithmetic import pair
from ..lib.buffers import Fifo, Skid
from ..lib.pipeline import forward, pass_on, put
from .shell import add_registers, radio_ports

_QUEUE = 16


class RadioTransmitter(wiring.Component):
    """`m_axis = shape_pulses(assemble(interleave(encode(pack(s_axis)))))`.

    A frame starts only when all its labels are stored, so no host can starve the converter. Frames
    follow each other while packets come, and the burst then ends with the pulses' tails and
    `tlast`.

    In: `s_axis` (AXI4-Stream) with packets; `s_axil` (AXI4-Lite).
    Out: `m_axis` (AXI4-Stream) with samples, whose `tready` is the converter's strobe; `irq`.
    Latency: `timing.transmitter_cycles` gives it.
    """

    def __init__(self, design: Design) -> None:
        self.interface, self._modes = tx_interface(design), radio_modes(design)
        self._interleave = Interleave(self._modes)
        self.assemble = Assemble(self.interface.design, self._interleave.read_latency)
        super().__init__(radio_ports(self.interface))

    def elaborate(self, platform: object) -> Module:
        m, source, sink = Module(), self.s_axis, self.m_axis
        m.submodules.pack = pack = Pack(self._modes)
        m.submodules.inlet = inlet = Skid(pack.i.payload.shape())
        m.submodules.bits = bits = Skid(pack.o.payload.shape())
        m.submodules.encoder = encoder = Encoder(self.interface.design.code_length)
        m.submodules.interleave = interleave = self._interleave
        m.submodules.assemble = assemble = self.assemble
        m.submodules.shape_pulses = pulses = shape_pulses()
        sample = data.StructLayout({"value": pair(CONVERTER), "last": 1})
        m.submodules.queue = queue = Fifo(sample, _QUEUE)
        m.submodules.outlet = outlet = Skid(sample)
        for ends in (
            *(
                (inlet.o, pack.i),
                (pack.o, bits.i),
                (bits.o, encoder.i),
                (pack.begin, interleave.begin),
            ),
            *((interleave.o, assemble.i), (queue.o, outlet.i)),
        ):
            wiring.connect(m, *ends)
        m.d.sync += pass_on(encoder.o, interleave.i)
        padding, out = Const(0, SENT.width - CONVERTER.width), outlet.o.payload
        m.d.comb += [
            *put(inlet.i, source.tvalid, word=source.tdata, last=source.tlast),
            source.tready.eq(inlet.i.ready),
            encoder.o.ready.eq(1),
            interleave.spoilt.eq(pack.spoilt),
            *forward(assemble.label, interleave.label),
            *forward(interleave.label_data, assemble.label_data),
            sink.tvalid.eq(outlet.o.valid),
            sink.tdata.eq(Cat(Cat(padding, x) for x in out.value)),
            sink.tlast.eq(out.last),
            outlet.o.ready.eq(sink.tready),
        ]

        # The filter cannot wait, so it gets a symbol only while the queue has room for its samples.
        owed, is_ending, has_room = Signal(range(_QUEUE)), Signal(), Signal()
        is_fed, is_last = pulses.i.valid & pulses.i.ready, is_ending & (owed == 1)
        m.d.comb += [
            *pass_on(assemble.o, pulses.i, assemble.o.valid & has_room),
            assemble.o.ready.eq(pulses.i.ready & has_room),
            *pass_on(pulses.o, queue.i, last=is_last),
        ]
        m.d.sync += owed.eq(owed + is_fed.shift_left(air.OVERSAMPLING - 1) - pulses.o.valid)
        m.d.sync += has_room.eq((queue.level < _QUEUE // 2) & ~is_ending)
        with m.If(is_fed):
            m.d.sync += is_ending.eq(assemble.o.payload.last)
        with m.Elif(pulses.o.valid & is_last):
            m.d.sync += is_ending.eq(0)

        in_burst = Signal()
        with m.If(sink.tvalid & sink.tready):
            m.d.sync += in_burst.eq(~sink.tlast)
        underrun, sent = in_burst & sink.tready & ~sink.tvalid, assemble.sent
        events = {"sent": sent.valid, "underrun": underrun, **{x: pack.faults[x] for x in FAULTS}}
        counted = {
            "frames": sent.valid,
            "refused": pack.faults.as_value().any(),
            "underruns": underrun,
        }
        readings, mode = add_registers(m, self, events, counted), Signal.like(sent.payload.mode)
        with m.If(sent.valid):
            m.d.sync += mode.eq(sent.payload.mode)
        m.d.comb += readings.mode.eq(mode)
        return m
