"""The message-passing RTL equals the golden model, stage by stage and as a whole."""

import numpy as np
import pytest

from otfs_hdl.blocks.mp.timing import frame_cycles
from otfs_hdl.export.source import core_verilog
from otfs_model import Design, Frame, Paths, Profile, make_engine, simulate
from otfs_model.blocks.mp import golden
from otfs_tb import verify
from otfs_tb.blocks.mp import frames as mp_frames
from otfs_tb.blocks.mp import regression as mp
from otfs_tb.blocks.mp.stages import benches
from otfs_tb.harness.benches import run_benches
from otfs_tb.harness.regression import run_regression

STAGES = [
    "tap_power",
    "tap_gain",
    "reciprocal",
    "evidence",
    "variable_sum",
    "extrinsic",
    "pmf_update",
    "damping",
    "share",
    "accumulator",
    "totals",
    "stopping",
    "detector",
    "detector state",
]


def grid(rows, columns, **settings):
    return Design(doppler_bins=rows, delay_bins=columns, **settings)


@pytest.mark.parametrize(
    "design",
    [
        Design(),
        grid(4, 32, lanes=1, qam=16, pulse="rect", taps=7, rules="sample-code"),
        grid(32, 8, lanes=2, qam=64, pulse="ideal", taps=5),
    ],
    ids=["board", "4x32-16qam", "32x8-64qam"],
)
def test_every_stage_and_the_whole_under_verilator(design):
    result = verify(design, seed=1)
    assert result.passed, (result.stages, result.replay)
    assert [stage.name for stage in result.stages] == STAGES


@pytest.mark.parametrize("sim", ["icarus"], indirect=True)
@pytest.mark.parametrize(
    "design",
    [grid(8, 4, lanes=2, taps=6), grid(4, 4, lanes=1, qam=16, pulse="rect", taps=3)],
    ids=["4qam", "16qam"],
)
def test_every_stage_and_the_whole_under_icarus(design, sim):
    result = verify(design, sim=sim, seed=2)
    assert result.passed, (result.stages, result.replay)


@pytest.mark.parametrize("sim", ["icarus"], indirect=True)
def test_every_stage_of_the_preset_fast(sim):
    """`make regress-fast` adds the whole core, at its full size."""
    results = run_benches(benches(Design("fast"), np.random.default_rng(3)), sim)
    assert [x.name for x in results if x.vectors and not x.mismatches] == STAGES[:-2], results


@pytest.mark.parametrize("sim", ["icarus"], indirect=True)
def test_a_small_core_with_the_lanes_of_the_preset_fast(sim):
    design = Design("fast", doppler_bins=4, delay_bins=4, lanes=2, taps=3)
    regression = mp.regression(design, np.random.default_rng(3))
    verilog = core_verilog(design)
    for result in run_regression(regression, verilog, "otfs_detector", sim, thorough=False):
        assert result.vectors and not result.mismatches, result.first


def test_the_regression_reaches_saturation_and_every_way_to_stop():
    design = grid(8, 4, lanes=2, taps=6)
    ends = set()
    saturations = 0
    for _, settings, words in mp_frames.frames(design, np.random.default_rng([2, 1])):
        outcome = golden.detector(design, settings, words)
        saturations += outcome.saturations
        if outcome.settled == design.symbols:
            ends.add("settled")
        else:
            ends.add("limit" if outcome.iterations == settings.iterations else "falling")
    assert saturations > 0
    assert ends == {"settled", "limit", "falling"}


@pytest.mark.parametrize("sim", ["icarus"], indirect=True)
def test_a_wrong_memory_entry_is_named(sim):
    design = grid(8, 4, lanes=2, taps=6)
    regression = mp.regression(design, np.random.default_rng(0))
    _, words = regression.cases[0].snapshots[1]["core.datapath.gather.totals1.words"]
    words[3] ^= 1
    outputs, state = run_regression(regression, core_verilog(design), "otfs_detector", sim)
    assert (outputs.mismatches, state.mismatches) == (0, 1)
    assert "iteration 2, core.datapath.gather.totals1.words[3]" in state.first


def assert_same(rtl, fixed):
    np.testing.assert_array_equal(rtl.x_est, fixed.x_est)
    np.testing.assert_array_equal(rtl.llr, fixed.llr)
    for figure in ("iterations", "eta", "saturations", "taps"):
        assert getattr(rtl, figure) == getattr(fixed, figure)


@pytest.mark.parametrize(("lanes", "cycles"), [(1, 532_479), (4, 140_799)])
def test_each_lane_updates_an_edge_in_four_cycles_out_of_five(lanes, cycles):
    design = Design(lanes=lanes, iterations=15)
    frame = simulate(design, Profile("eva", 500), 6, seed=3).frame
    result = make_engine("rtl", design).detect(frame)
    assert_same(result, make_engine("fixed", design).detect(frame))
    assert (result.taps, result.iterations) == (32, 15)
    assert result.cycles == frame_cycles(design) == cycles
    assert 15 * 32 * design.symbols / lanes >= 0.8 * result.cycles


def test_one_running_core_takes_changing_channels():
    design = Design()
    rtl = make_engine("rtl", design)
    fixed = make_engine("fixed", design)
    y = simulate(design, Profile(), 10, seed=4).frame.y
    frames = [simulate(design, Profile("etu", 300), snr, seed=4).frame for snr in (30, -5)]
    frames += [Frame(Paths([0], [0], [0]), 0, y=y), Frame(Paths([1e-9], [63], [-8]), 0, y=y)]
    for frame in frames:
        result = rtl.detect(frame)
        assert_same(result, fixed.detect(frame))
        assert result.cycles == frame_cycles(design, result.taps, result.iterations)
