"""Put the receiver in a LiteX SoC, and elaborate it: `python litex_soc.py [FOLDER]`.

The registers appear on the SoC's bus. One DMA engine feeds the receiver with samples from memory,
and another, which must be started first, stores its results. This SoC has no CPU: a host drives
the bus over the UART.
"""

import sys
from pathlib import Path

from litex.build.generic_platform import Pins, Subsignal
from litex.build.io import CRG
from litex.build.lattice import LatticeECP5Platform
from litex.gen import LiteXModule
from litex.soc.cores.dma import WishboneDMAReader, WishboneDMAWriter
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc import SoCRegion
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import axi, wishbone
from migen import ClockSignal, Instance, ResetSignal

from otfs_hdl import generate
from otfs_model import Design, core_interface

PINS = [
    ("clk25", 0, Pins("G2")),
    ("serial", 0, Subsignal("rx", Pins("M1")), Subsignal("tx", Pins("L4"))),
]


class Receiver(LiteXModule):
    """The core between two DMA engines. A 4-QAM sample or result fits in one 32-bit beat."""

    def __init__(self, platform, design, folder):
        core = generate(design, folder, "receiver")
        platform.add_source(str(core.verilog))
        interface = core_interface(design, "receiver")
        self.window = 1 << interface.registers.address_bits
        self.bus = bus = axi.AXILiteInterface(data_width=32, address_width=32)
        # To LiteX's DMA engines, "big" means that a beat's bytes are left in place.
        self.samples = WishboneDMAReader(wishbone.Interface(), endianness="big", with_csr=True)
        self.results = WishboneDMAWriter(wishbone.Interface(), endianness="big", with_csr=True)
        source, sink = self.samples.source, self.results.sink
        self.specials += Instance(
            core.top,
            i_aclk=ClockSignal(),
            i_aresetn=~ResetSignal(),
            i_s_axis_tvalid=source.valid,
            o_s_axis_tready=source.ready,
            i_s_axis_tdata=source.data[: interface.input.bits],
            i_s_axis_tlast=source.last,
            o_m_axis_tvalid=sink.valid,
            i_m_axis_tready=sink.ready,
            o_m_axis_tdata=sink.data[: interface.output.bits],
            o_m_axis_tlast=sink.last,
            i_s_axil_awvalid=bus.aw.valid,
            o_s_axil_awready=bus.aw.ready,
            i_s_axil_awaddr=bus.aw.addr[: interface.registers.address_bits],
            i_s_axil_wvalid=bus.w.valid,
            o_s_axil_wready=bus.w.ready,
            i_s_axil_wdata=bus.w.data,
            i_s_axil_wstrb=bus.w.strb,
            o_s_axil_bvalid=bus.b.valid,
            i_s_axil_bready=bus.b.ready,
            o_s_axil_bresp=bus.b.resp,
            i_s_axil_arvalid=bus.ar.valid,
            o_s_axil_arready=bus.ar.ready,
            i_s_axil_araddr=bus.ar.addr[: interface.registers.address_bits],
            o_s_axil_rvalid=bus.r.valid,
            i_s_axil_rready=bus.r.ready,
            o_s_axil_rdata=bus.r.data,
            o_s_axil_rresp=bus.r.resp,
        )


folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/litex")
platform = LatticeECP5Platform("LFE5U-85F-6BG381C", PINS, toolchain="trellis")
soc = SoCMini(platform, clk_freq=25_000_000, integrated_sram_size=0x4000, with_uartbone=True)
soc.crg = CRG(platform.request("clk25"))
soc.otfs = otfs = Receiver(platform, Design(doppler_bins=8, delay_bins=32, taps=8, lanes=1), folder)
soc.bus.add_slave("otfs", otfs.bus, SoCRegion(0x9000_0000, otfs.window, cached=False))
soc.bus.add_master("otfs_samples", otfs.samples.bus)
soc.bus.add_master("otfs_results", otfs.results.bus)
Builder(soc, output_dir=str(folder), compile_software=False).build(build_name="soc", run=False)
print(f"wrote {folder / 'gateware' / 'soc.v'}")
