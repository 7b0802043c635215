"""Icarus in place of Verilator."""

import numpy as np
import pytest

from otfs_model import CheckError, Design, Driver, Rayleigh, detect, simulate
from otfs_tb import compile_core, verify
from otfs_tb.cores import suite
from otfs_tb.harness import simulators
from otfs_tb.harness.icarus import IcarusCore

TINY = Design(doppler_bins=4, delay_bins=4, taps=2, lanes=1)

pytestmark = pytest.mark.parametrize("sim", ["icarus"], indirect=True)


@pytest.fixture(autouse=True)
def without_verilator(monkeypatch):
    monkeypatch.setattr(simulators, "installed_verilator", lambda: None)


def test_the_engine_gives_the_golden_llrs_and_verilators_cycles(sim, monkeypatch):
    design = TINY.replace(iterations=2)
    _, frame = simulate(design, Rayleigh(delays=(0, 1), dopplers=(0, 1)), snr_db=8, seed=1)
    slow = detect(frame, design, "rtl")
    assert np.array_equal(slow.llr, detect(frame, design, "fixed").llr)
    monkeypatch.undo()
    assert slow.cycles == detect(frame, design, "rtl").cycles


def test_registers_idles_and_stalls(sim):
    core = compile_core(TINY, "transmitter")
    assert isinstance(core, IcarusCore)
    case = suite(TINY, "transmitter").regression(TINY, np.random.default_rng(0)).cases[-1]
    assert core.exchange(case.request, case.clocks, idle=0.3, stall=0.4) == case.reply
    assert Driver(core, TINY, "transmitter").read("frames") == 1
    with pytest.raises(CheckError, match="a read of 0x2"):
        core.read(2)
    with pytest.raises(CheckError, match="a write to 0x0"):
        core.write(0, bytes(4))


def test_verify_takes_icarus(sim):
    result = verify(TINY, "modulator")
    assert result.passed
    assert "--sim icarus" in result.replay
