"""The shell that makes a datapath into a core: framing, buffers, registers and AXI ports."""

from typing import Any

from amaranth import Array, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_model.bus.interface import Interface

from ..lib.buffers import Skid
from ..lib.pipeline import put
from .axi import axi_lite, axi_stream
from .fields import from_bus, struct, to_bus
from .framer import Framer, numbered
from .registers import RegisterFile, settings_port


def datapath_ports(interface: Interface) -> dict[str, Any]:
    """Return the ports that a datapath must have for `Core` to wrap it.

    `i` is a `numbered` stream. `o` carries `data`, `last` and the frame's `status`, which is the
    same in all its beats. `settings` is there if the core has any: see `settings_port`.
    """
    result = {"data": struct(interface.output), "status": struct(interface.status), "last": 1}
    members = {
        "i": In(numbered(struct(interface.input), interface.input_words)),
        "o": Out(stream.Signature(data.StructLayout(result))),
    }
    if interface.registers.has_settings:
        members["settings"] = In(settings_port(interface.registers))
    return members


class Core(wiring.Component):
    """Wrap a datapath in AXI ports and registers: `m_axis = datapath(s_axis)`, frame by frame.

    `interface` describes the beats of the streams, and the registers. All outputs are registered,
    and everything is in the `sync` clock domain.

    In: `s_axis` (AXI4-Stream) with `interface.input`; `s_axil` (AXI4-Lite).
    Out: `m_axis` (AXI4-Stream) with `interface.output`, and `interface.status` as `tuser`.
    Latency: the datapath's, plus a cycle for each `Skid`. `frame_cycles` gives the sum.
    """

    def __init__(self, interface: Interface, datapath: wiring.Component) -> None:
        self.interface = interface
        self._datapath = datapath
        super().__init__(
            {
                "s_axis": In(axi_stream(interface.input.bits)),
                "m_axis": Out(axi_stream(interface.output.bits, interface.status.bits)),
                "s_axil": In(axi_lite(interface.registers.address_bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        interface = self.interface
        source = self.s_axis
        sink = self.m_axis
        m.submodules.datapath = datapath = self._datapath
        lengths = interface.input_lengths
        frame_beats = interface.input_words
        foreseen = lengths.setting if lengths else None
        m.submodules.registers = registers = RegisterFile(interface.registers, foreseen)
        m.submodules.framer = framer = Framer(struct(interface.input), frame_beats, bool(lengths))
        if lengths:
            # A frame arrives before its settings are taken, so its length follows the upcoming
            # value.
            m.d.sync += framer.length.eq(Array(lengths.words)[registers.upcoming])
        # The framer is combinational, so a skid buffer on each side of it cuts the `ready` path.
        m.submodules.inlet = inlet = Skid(framer.i.payload.shape())
        m.submodules.framed = framed = Skid(framer.o.payload.shape())
        m.submodules.outlet = outlet = Skid(datapath.o.payload.shape())

        beat = from_bus(interface.input, source.tdata)
        m.d.comb += put(inlet.i, source.tvalid, data=beat, last=source.tlast)
        m.d.comb += source.tready.eq(inlet.i.ready)
        wiring.connect(m, inlet.o, framer.i)
        wiring.connect(m, framer.o, framed.i)
        wiring.connect(m, framed.o, datapath.i)
        wiring.connect(m, datapath.o, outlet.i)
        result = outlet.o.payload
        m.d.comb += [
            sink.tvalid.eq(outlet.o.valid),
            sink.tdata.eq(to_bus(interface.output, result.data)),
            sink.tlast.eq(result.last),
            outlet.o.ready.eq(sink.tready),
        ]
        if interface.status.bits:
            m.d.comb += sink.tuser.eq(to_bus(interface.status, result.status))

        wiring.connect(m, wiring.flipped(self.s_axil), registers.bus)
        if interface.registers.has_settings:
            wiring.connect(m, registers.settings, datapath.settings)
        frames = Signal(32)
        status = Signal(struct(interface.status))
        with m.If(sink.tvalid & sink.tready & sink.tlast):
            m.d.sync += [frames.eq(frames + 1), status.eq(result.status)]
        m.d.comb += [
            registers.faults.early_tlast.eq(framer.early),
            registers.faults.missing_tlast.eq(framer.missing),
            registers.readings.id.eq(interface.identity),
            registers.readings.frames.eq(frames),
            *(registers.readings[f.name].eq(status[f.name]) for f in interface.status.fields),
        ]
        return m
