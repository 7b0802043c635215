"""A user's detector, estimator and keys run in the same chain as the built-in ones."""

import pickle
import pydoc
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from otfs_model import (
    AWGN,
    Design,
    Detection,
    Detector,
    Estimator,
    InputError,
    Key,
    Profile,
    channel_file,
    detect,
    receive_file,
    register_detector,
    register_estimator,
    register_key,
    send_file,
    simulate,
)
from otfs_model.blocks.estimator.paths import estimate_paths
from otfs_model.blocks.frontend.synchroniser import Synchroniser
from otfs_model.design.settings import DETECTORS, ESTIMATORS, KEYS
from otfs_model.radio import Piece, RadioRx, RadioTx
from otfs_model.study import Study, read_results, run_study, sweep
from otfs_model.study.notes import plan_notes

RADIO = Design("air", doppler_bins=16, delay_bins=128, guard=16)
SMALL = Design(doppler_bins=4, delay_bins=8)
EXAMPLE = Path(__file__).parents[3] / "examples" / "own_detector.py"
PAYLOAD = np.random.default_rng(0).bytes(150)


@pytest.fixture(autouse=True)
def forget_plug_ins(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(Design, "__doc__", Design.__doc__)
    yield
    sys.modules.pop(EXAMPLE.stem, None)
    for table in (DETECTORS, ESTIMATORS, KEYS):
        for name in table.plug_ins(*table):
            del table[name]


@pytest.fixture
def heard(tmp_path):
    (tmp_path / "in").write_bytes(PAYLOAD)
    send_file(tmp_path / "in", tmp_path / "sent.cf32", RADIO)
    channel_file(tmp_path / "sent.cf32", tmp_path / "heard.cf32", 20, Profile("eva", 120), RADIO)
    return tmp_path / "heard.cf32"


def slicer(design, frame):
    qam = design.constellation
    sign = -1 if getattr(design, "invert", False) else 1
    llr = np.zeros((*design.shape, qam.bits))
    return Detection(sign * qam.points[qam.nearest(frame.grid)], llr, 1, 1.0)


def inverter(design, frame):
    return replace(found := slicer(design, frame), x_est=-found.x_est)


def errors(study, folder=None):
    return [point.bit_errors for point in run_study(study, folder, workers=1).points]


def test_the_command_receives_with_a_detector_from_a_file(otfs, heard, tmp_path):
    flags = [*RADIO.flags(), "--plugin", EXAMPLE, "--detector", "one_tap"]
    assert otfs("receive", heard, "-o", tmp_path / "out", "--engine", "float", *flags).status == 0
    assert (tmp_path / "out").read_bytes() == PAYLOAD
    otfs("receive", heard, "-o", tmp_path / "no", *flags).refused("engine float", "one_tap")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [("absent.py", None, "not exist"), ("bad.py", "1 / 0", "Zero"), ("json.py", "", "rename")],
)
def test_a_plug_in_that_cannot_load_is_named(otfs, tmp_path, name, text, cause):
    if text is not None:
        (tmp_path / name).write_text(text)
    otfs("ber", "--snr", 5, "--plugin", tmp_path / name).refused(name, cause)


@pytest.mark.parametrize("detector", ["mp", "dt"])
def test_the_radio_runs_the_other_built_in_detectors(heard, tmp_path, detector):
    received = receive_file(heard, tmp_path / "out", RADIO.replace(detector=detector), "float")
    assert (tmp_path / "out").read_bytes() == PAYLOAD
    assert received.frames[0].snr_db == pytest.approx(20, abs=6)


def test_the_radio_runs_a_users_estimator_and_says_that_it_is_not_repeated(heard, tmp_path):
    calls = []

    def counted(design, frame):
        calls.append(frame)
        return estimate_paths(design, frame)

    register_estimator(Estimator("counted", counted))
    design = RADIO.replace(estimator="counted")
    received = receive_file(heard, tmp_path / "out", design, "float")
    assert (tmp_path / "out").read_bytes() == PAYLOAD
    assert len(calls) == len(received.frames)
    assert not hasattr(calls[0], "paths")
    assert ["reestimates applies only" in note for note in received.notes] == [True]
    assert not receive_file(heard, tmp_path / "b", design.replace(reestimates=0), "float").notes


def test_the_radio_runs_a_users_synchroniser():
    class Deaf(Synchroniser):
        def push(self, words):
            return super().push(words)[:0]

    samples = [*RadioTx(RADIO).send([Piece(PAYLOAD, 1, 0, None)])]
    assert len([*RadioRx(RADIO).receive(samples)]) == 1
    assert [*RadioRx(RADIO, synchroniser=Deaf).receive(samples)] == []


def test_a_replaced_detector_takes_over_in_a_study_that_has_already_run():
    register_detector(Detector("mine", slicer))
    study = Study(SMALL.replace(detector="mine"), AWGN, [30], ["float"], frames=1)
    assert errors(study) == [0]
    with pytest.raises(InputError, match="replace=True"):
        register_detector(Detector("mine", inverter))
    register_detector(Detector("mine", inverter), replace=True)
    assert errors(study) == [64]


@pytest.mark.parametrize(
    "register",
    [
        lambda: register_detector(Detector("ep", slicer), replace=True),
        lambda: register_estimator(Estimator("builtin", print), replace=True),
        lambda: register_key("qam", Key("mine", int, default=1), replace=True),
    ],
)
def test_nothing_built_in_can_be_replaced(register):
    with pytest.raises(InputError, match="built in"):
        register()


@pytest.mark.parametrize("result", [None, Detection(np.zeros(3), np.zeros(3), 1, 1.0)])
def test_a_detector_that_returns_the_wrong_thing_is_named(result):
    register_detector(Detector("broken", lambda *_: result))
    with pytest.raises(InputError, match=r"broken returned .* \(4, 8, 2\)"):
        detect(simulate(SMALL, AWGN, 9, 0).frame, SMALL.replace(detector="broken"), "float")


@pytest.fixture
def keyed():
    register_detector(Detector("mine", slicer))
    register_key("invert", Key("negate the decisions", bool, default=False, owner="mine"))
    return SMALL.replace(detector="mine")


def test_a_plug_ins_key_is_checked_swept_stored_and_listed(keyed, tmp_path):
    study = Study(keyed, AWGN, [30], ["float"], sweep({"invert": [False, True]}), frames=1)
    assert errors(study, tmp_path) == [0, 64]
    assert [point.bit_errors for point in read_results(tmp_path).points] == [0, 64]
    assert "negate the decisions" in pydoc.render_doc(Design)
    assert plan_notes(replace(study, design=SMALL)) == [
        "the swept key invert has no effect on the detector mp"
    ]
    with pytest.raises(InputError, match="true or false"):
        keyed.replace(invert=3)


def test_a_plug_ins_key_stays_out_of_designs_that_do_not_use_it(keyed):
    assert "invert" in keyed.settings()
    assert "invert" not in Design().settings()


def test_a_worker_learns_of_a_key_from_the_design(keyed):
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).invert)"
    design = pickle.dumps(Design(invert=True))
    run = subprocess.run([sys.executable, "-c", script], input=design, capture_output=True)
    assert run.stdout.split() == [b"True"], run.stderr


@pytest.mark.parametrize(
    ("name", "key", "cause"),
    [
        ("depth", Key("how deep", int), "no default"),
        ("depth", Key("how deep", int, 1, 4, default=9), "from 1 to 4"),
        ("depth", Key("how deep", int, default=1, group="mine"), "choose one of"),
        ("shape", Key("its shape", int, default=1), "already has an attribute"),
        ("depth", 3, "give Key"),
    ],
)
def test_a_key_that_cannot_work_is_refused(name, key, cause):
    with pytest.raises(InputError, match=cause):
        register_key(name, key)
