"""Every detector on frames with a pilot, or with delays between samples."""

import numpy as np
import pytest

from otfs_model import (
    Design,
    Estimate,
    Estimator,
    InputError,
    Paths,
    PilotFrame,
    Static,
    detect,
    make_engine,
    register_estimator,
    simulate,
)  # fmt: skip
from otfs_model.design.settings import ESTIMATORS
from otfs_model.link.pilots import design_pilot

WHOLE = Static(Paths([0.8, 0.4j, -0.3], [0, 2, 5], [0.4, -1.3, 0.9]))
BETWEEN = Static(Paths([0.8, 0.4j, -0.3], [0.4, 1.7, 3.25], [0.45, -1.3, 0.9]))
DETECTORS = ["mp", "dt", "ep"]


@pytest.mark.parametrize("csi", ["true", "estimated"])
@pytest.mark.parametrize("pilot", ["impulse", "word"])
@pytest.mark.parametrize("detector", DETECTORS)
def test_the_data_comes_back_and_the_pilots_cells_have_no_llr(detector, pilot, csi):
    design = Design(detector=detector, pilot=pilot, csi=csi)
    x, frame = simulate(design, WHOLE, 20, seed=0)
    found = detect(frame, design)
    assert (found.x_est == x).all()
    assert (found.llr.any(-1) == frame.pilot.data).all()
    assert (found.estimate is None) == (csi == "true")
    assert found.notes == ()
    assert abs(found.misfit_db) < 1.5


@pytest.mark.parametrize("pulse", ["ideal", "rect", "rect-cp"])
@pytest.mark.parametrize("detector", DETECTORS)
def test_delays_between_samples_need_no_early_start(detector, pulse):
    if (detector, pulse) == ("dt", "ideal"):
        pulse = "rect-cp"
    design = Design(detector=detector, pulse=pulse, qam=4 if detector == "mp" else 16)
    x, frame = simulate(design, BETWEEN, 28, seed=1)
    found = detect(frame, design, "float")
    assert (found.x_est == x).all()
    assert found.notes == ()


def test_an_impulse_sees_the_pulses_leading_tail():
    design = Design(detector="ep", pilot="impulse", guard=15, qam=16, doppler_bins=32)
    x, frame = simulate(design, BETWEEN, 30, seed=0)
    found = detect(frame, design)
    assert found.estimate.paths.delays.min() < -1
    assert (found.x_est == x).all()


def test_lags_beyond_the_reach_of_dt_become_noise():
    design = Design(detector="dt", max_delay=12, paths=36)
    x, frame = simulate(design, BETWEEN, 20, seed=0)
    found = make_engine("fixed", design).detect(frame)
    assert "set max_delay=14" in found.notes[0]
    assert (found.x_est == x).all()


@pytest.mark.parametrize("pilot", ["impulse", "word"])
@pytest.mark.parametrize("detector", DETECTORS)
def test_a_frame_of_zeros_gives_finite_output_and_a_note(detector, pilot):
    design = Design(detector=detector, pilot=pilot)
    found = detect(PilotFrame(design_pilot(design), y=np.zeros(design.shape)), design)
    estimate = found.estimate
    assert np.isfinite(
        [found.llr.sum(), found.misfit_db, estimate.sigma_2, *estimate.paths.gains]
    ).all()
    assert "too weak" in found.notes[0]


@pytest.mark.parametrize(
    ("result", "message"),
    [((WHOLE.paths, 0.1), "returned a tuple"), (Estimate(WHOLE.paths, np.nan), "sigma_2 of nan")],
)
def test_an_own_estimators_result_is_checked(result, message):
    register_estimator(Estimator("broken", lambda design, frame: result))
    try:
        design = Design(pilot="word", detector="ep", estimator="broken")
        with pytest.raises(InputError, match=message):
            detect(simulate(design, WHOLE, 20, seed=0).frame, design)
    finally:
        del ESTIMATORS["broken"]
