"""Drive a generated core from a cocotb test of one's own. It needs Icarus Verilog."""

import sys
import tempfile
from pathlib import Path

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource

from otfs_hdl import generate
from otfs_model import Design

DESIGN = Design(doppler_bins=4, delay_bins=8)


@cocotb.test(timeout_time=20, timeout_unit="us")
async def an_impulse_spreads_evenly(dut):
    Clock(dut.aclk, 10, "ns").start(start_high=False)
    timing = (dut.aclk, dut.aresetn, False)
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), *timing, byte_size=8)
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), *timing, byte_size=8)
    for unused in (dut.s_axil_awvalid, dut.s_axil_wvalid, dut.s_axil_arvalid):
        unused.value = 0
    dut.aresetn.value = 0
    await ClockCycles(dut.aclk, 2)
    dut.aresetn.value = 1

    # The datasheet beside the Verilog gives each beat's fields. I and Q go in as 16 bits each.
    grid = np.zeros((*DESIGN.shape, 2), "<i2")
    grid[0, 0] = (8000, 0)
    await source.send(grid.tobytes())
    beats = np.frombuffer((await sink.recv()).tdata, np.uint8).reshape(DESIGN.symbols, -1)
    assert beats.any()
    assert (beats == beats[0]).all()


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parent))
    with tempfile.TemporaryDirectory() as folder:
        core = generate(DESIGN, folder, core="sfft")
        runner = get_runner("icarus")
        runner.build(
            sources=[core.verilog],
            hdl_toplevel=core.top,
            build_dir=folder,
            timescale=("1ns", "1ps"),
        )
        tests, failures = get_results(runner.test(Path(__file__).stem, core.top))
    print(f"{tests - failures} of {tests} cocotb tests passed")
    sys.exit(tests == 0 or failures > 0)
