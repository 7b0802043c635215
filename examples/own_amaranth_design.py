"""Use a core inside one's own Amaranth design: a beacon that sends one frame for ever."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out
from amaranth.sim import Simulator

from otfs_hdl import make_core
from otfs_model import Design

DESIGN = Design(doppler_bins=4, delay_bins=4, prefix=2)


class Beacon(wiring.Component):
    def __init__(self):
        self.transmitter = make_core(DESIGN, "transmitter")
        super().__init__({"samples": Out(self.transmitter.m_axis.signature)})

    def elaborate(self, platform):
        m = Module()
        m.submodules.transmitter = self.transmitter
        wiring.connect(m, self.transmitter.m_axis, wiring.flipped(self.samples))

        labels = self.transmitter.s_axis
        position = Signal(range(DESIGN.symbols))
        m.d.comb += [
            labels.tvalid.eq(1),
            labels.tdata.eq(position[:2] ^ position[2:]),
            labels.tlast.eq(position == DESIGN.symbols - 1),
        ]
        with m.If(labels.tready):
            m.d.sync += position.eq(position + 1)
        return m


beacon = Beacon()


async def listen(ctx):
    bus = beacon.samples
    frame = []
    ctx.set(bus.tready, 1)
    for _ in range(DESIGN.prefix + DESIGN.symbols):
        beat, last = await ctx.tick().sample(bus.tdata, bus.tlast).until(bus.tvalid)
        frame.append(beat)
    assert last and any(frame)
    assert frame[: DESIGN.prefix] == frame[-DESIGN.prefix :]
    print(f"{len(frame)} samples, prefix first:", *(f"{beat:08x}" for beat in frame))


simulator = Simulator(beacon)
simulator.add_clock(1e-8)
simulator.add_testbench(listen)
simulator.run()
