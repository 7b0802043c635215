"""A detector from outside the project needs one record, and nothing else."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from otfs_hdl import make_core
from otfs_model import AWGN, Design, Detector, InputError, detect, register_detector, simulate
from otfs_model.design.settings import DETECTORS
from otfs_model.study import Study, read_results, run_study, sweep

TOY = """
import numpy as np
from otfs_model import Detection, Detector

def slicer(design, frame):
    qam = design.constellation
    llr = np.zeros((*design.shape, qam.bits))
    return Detection(qam.points[qam.nearest(frame.grid)], llr, design.iterations, 1.0)

def defaults(chosen):
    return {"iterations": 3}

SLICER = Detector("slicer", slicer, defaults=defaults)
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy_detector.py").write_text(TOY)
    monkeypatch.syspath_prepend(tmp_path)
    from toy_detector import SLICER

    register_detector(SLICER)
    yield Design("sample-code").replace(detector="slicer", iterations=3)
    del DETECTORS["slicer"], sys.modules["toy_detector"]


def test_it_runs_through_detect_with_its_own_defaults(toy):
    design = Design(detector="slicer")
    x, frame = simulate(design, AWGN, 25, seed=0)
    found = detect(frame, design, engine="float")
    np.testing.assert_array_equal(found.x_est, x)
    assert found.iterations == 3


def test_it_runs_through_the_command(toy, otfs, tmp_path):
    x, frame = simulate(toy, AWGN, 25, seed=0)
    channel = {"chan_coef": [1], "delay_taps": [0], "Doppler_taps": [0], "sigma_2": frame.sigma_2}
    np.savez(tmp_path / "in.npz", y=frame.y, **channel)
    flags = ["--detector", "slicer", "--engine", "float"]
    assert otfs("detect", tmp_path / "in.npz", "-o", tmp_path / "out.npz", *flags).status == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npz")["x_est"], x)


def test_it_runs_through_a_stored_study_on_two_workers(toy, tmp_path):
    variants = sweep({"detector": ["slicer", "mp"]})
    study = Study(toy, AWGN, [4], ["float"], variants, frames=20)
    ours, theirs = run_study(study, tmp_path / "study", workers=2).points
    # With one path, message passing has nothing to cancel.
    assert ours.bit_errors == theirs.bit_errors > 0
    assert list(read_results(tmp_path / "study").points) == [ours, theirs]


def test_a_worker_that_never_registered_it_learns_of_it_from_the_design(toy, tmp_path):
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).detector)"
    run = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(toy), cwd=tmp_path, capture_output=True
    )
    assert run.stdout.split() == [b"slicer"], run.stderr


def test_what_it_lacks_is_refused_by_name(toy):
    frame = simulate(toy, AWGN, 25, seed=0).frame
    with pytest.raises(InputError, match="slicer detector has no fixed point"):
        detect(frame, toy, engine="fixed")
    with pytest.raises(InputError, match="slicer detector has no hardware"):
        make_core(toy)


@pytest.mark.parametrize(("name", "cause"), [("mp", "already called"), ("a b", "cannot name")])
def test_a_name_that_is_taken_or_malformed_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        register_detector(Detector(name, print))
