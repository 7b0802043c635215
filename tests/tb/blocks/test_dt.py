"""The delay-time RTL equals the golden model, stage by stage and as a whole."""

import numpy as np
import pytest

from otfs_hdl.blocks.dt.timing import frame_cycles
from otfs_model import Design, Frame, Paths, Static, make_engine, simulate
from otfs_model.blocks.dt import golden
from otfs_model.blocks.dt.schedule import independent_columns
from otfs_tb import compile_core, verify
from otfs_tb.blocks.dt import frames as dt_frames

STAGES = [
    "phase_accumulator",
    "lag_gain",
    "reciprocal",
    "lag_weight",
    "combiner",
    "equaliser",
    "column_gains",
    "column_variance",
    "to_doppler",
    "to_time",
    "evidence",
    "pmf_update",
    "residual_update",
]


def grid(rows, columns, **settings):
    return Design(detector="dt", doppler_bins=rows, delay_bins=columns, **settings)


# Seven columns are in flight, so close together that a hazard between them would show.
CROWDED = grid(8, 32, lanes=4, paths=5, max_delay=2)


def assert_verified(design, core, sim):
    result = verify(design, core, sim=sim, seed=1)
    assert result.passed, (result.stages, result.replay)
    assert [stage.name for stage in result.stages] == [*STAGES, core, f"{core} state"]


@pytest.mark.parametrize(
    ("design", "core"),
    [
        (grid(16, 16, lanes=2, qam=16, paths=4, max_delay=4, prefix=5), "receiver"),
        (grid(8, 4, lanes=8, qam=64, paths=3, pulse="rect"), "detector"),
    ],
    ids=["16qam-receiver", "64qam-rect"],
)
def test_every_stage_and_the_whole_under_verilator(design, core):
    assert_verified(design, core, "verilator")


@pytest.mark.parametrize("sim", ["icarus"], indirect=True)
def test_every_stage_and_the_whole_under_icarus(sim):
    assert_verified(grid(4, 4, lanes=1, paths=3, max_delay=1, pulse="rect"), "detector", sim)


def test_the_regression_reaches_saturation_and_both_ways_to_stop():
    early = set()
    saturations = 0
    for _, settings, samples in dt_frames.frames(CROWDED, np.random.default_rng([1, 1])):
        outcome = golden.detector(CROWDED, settings, samples)
        early.add(outcome.iterations < settings.iterations)
        saturations += outcome.saturations
    assert saturations > 0
    assert early == {False, True}


@pytest.mark.parametrize(
    "paths",
    [
        Paths([1], [1], [0]),
        Paths([0.7, 0.5j, -0.4], [2, 2, 2], [-1.5, 0, 0.25]),
        Paths([0.7, 0.5j, -0.4, 0.3, 0.2], [2, 0, 1, 0, 2], [-3.9, -0.3, 0, 2.5, -1]),
        Paths([0], [0], [0]),
    ],
    ids=["one-path", "equal-delays", "full", "zeros"],
)
@pytest.mark.parametrize("noise", [1, 0])
def test_a_full_pipeline_equals_the_golden_model_in_the_stated_cycles(paths, noise):
    assert independent_columns(CROWDED) == 7
    frame = simulate(CROWDED, Static(paths), 7, seed=3).frame
    frame = Frame(paths, frame.sigma_2 * noise, r=frame.samples)
    rtl, fixed = (make_engine(name, CROWDED).detect(frame) for name in ("rtl", "fixed"))
    for figure in ("x_est", "llr", "iterations", "eta", "saturations"):
        np.testing.assert_array_equal(getattr(rtl, figure), getattr(fixed, figure), figure)
    lags = len(set(paths.delays))
    assert rtl.cycles == frame_cycles(CROWDED, "receiver", len(paths), lags, rtl.iterations)


def test_a_delay_beyond_the_core_sets_its_error_flag():
    core = compile_core(CROWDED, "receiver")
    registers = core.interface.registers
    for delay, flagged in ((CROWDED.max_delay, 0), (CROWDED.max_delay + 1, 1)):
        core.write(registers["delays"].offset, delay.to_bytes(4, "little"))
        core.read(registers["id"].offset)
        errors = core.read(registers["errors"].offset)
        assert errors == flagged << registers["errors"].layout.offset("bad_value")


def test_the_realtime_receiver_keeps_up_at_60_mhz():
    design = Design("realtime")
    assert frame_cycles(design, "receiver") / 60e6 < design.doppler_bins / design.spacing_hz
