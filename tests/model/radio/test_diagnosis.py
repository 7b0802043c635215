"""`receive` names the true cause of a failure, and its cures work."""

import importlib
import re
import sys
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import signal

from otfs_model import Design, Profile, channel_file, receive_file, send_file
from otfs_model.radio import RadioRx
from otfs_model.radio.diagnosis import Diagnosis, Intake
from otfs_model.radio.diagnosis.excerpt import ExcerptKeeper
from otfs_model.radio.diagnosis.readings import READINGS, judge_type

with mock.patch.object(sys, "path", [str(Path(__file__).parents[3]), *sys.path]):
    recordings = importlib.import_module("experiments.failing_recordings")

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SMALL = Design("air", doppler_bins=16, delay_bins=128)
GRID = ("--doppler-bins", 16, "--delay-bins", 128)
RECEIVERS_FLAGS = r"--(?:format|rate|shift|real|preset|doppler-bins|delay-bins)\b"


@pytest.fixture
def scene():
    return recordings.Scene(np.random.default_rng(11), SMALL)


@pytest.mark.parametrize("fault", recordings.FAULTS)
def test_the_note_names_the_true_cause_and_no_flag_that_is_right(fault, scene, tmp_path):
    recording = recordings.FAULTS[fault](scene)
    result = recording.receive(tmp_path)
    assert not result.complete
    assert recording.is_named(result), result.notes
    advised = set(re.findall(RECEIVERS_FLAGS, " ".join(result.notes)))
    assert advised == set(re.findall(RECEIVERS_FLAGS, recording.expected.replace("\\", "")))


def test_a_compressed_amplifier_shows_in_the_evm_and_not_in_the_snr(otfs, scene, tmp_path):
    samples = scene.sent("64-5/6")
    samples /= (1 + (np.abs(samples) ** 2 / 0.2) ** 2) ** 0.25
    (samples + scene.noise(len(samples), 32)).astype(np.complex64).tofile(tmp_path / "air.cf32")
    run = otfs("receive", tmp_path / "air.cf32", "-o", tmp_path / "out", *GRID, "--json")
    assert run.status == 1
    assert len(run.json["frames"]) == 3
    for frame in run.json["frames"]:
        assert frame["snr_db"] > 26
        assert -20 < frame["evm_db"] < -14
    (note,) = run.json["notes"]
    assert note.startswith("distortion")


def test_following_the_notes_leads_to_the_file(otfs, tmp_path):
    """A recording with a wrong suffix, of another design, at another rate and off its centre."""
    data = np.random.default_rng(0).bytes(2000)
    (tmp_path / "in").write_bytes(data)
    design = Design("air", doppler_bins=16, delay_bins=256, guard=24)
    send_file(tmp_path / "in", tmp_path / "a.cs16", design, rate_hz=20e6, shift_hz=3e6)
    (tmp_path / "a.cs16").rename(tmp_path / "a.cs8")
    flags = []
    for _ in range(3):
        run = otfs("receive", tmp_path / "a.cs8", "-o", tmp_path / "out", *flags, "--json")
        flags += " ".join(re.findall(r"; give (--[^;(]*)", " ".join(run.json["notes"]))).split()
    assert run.status == 0
    assert (tmp_path / "out").read_bytes() == data
    wanted = "--format int16 --doppler-bins 16 --delay-bins 256 --set guard=24 --rate 20e6"
    assert flags == wanted.split()


def test_a_recorded_rate_is_trusted_and_the_spacing_is_named(tmp_path):
    (tmp_path / "in").write_bytes(bytes(500))
    design = SMALL.replace(spacing_hz=60)
    send_file(tmp_path / "in", tmp_path / "a.wav", design, rate_hz=48e3, shift_hz=12e3, real=True)
    (note,) = receive_file(tmp_path / "a.wav", tmp_path / "out", SMALL.replace(spacing_hz=40)).notes
    assert note.endswith("give --set spacing_hz=60; a frame passes with that")


@pytest.mark.parametrize("fault", ["too weak for the mode", "a compressed amplifier"])
def test_the_advised_mode_arrives(fault, tmp_path, monkeypatch):
    def received():
        scene = recordings.Scene(np.random.default_rng(3), SMALL)
        return recordings.FAULTS[fault](scene).receive(tmp_path)

    mode = re.search(r"--mode (\S+)", received().notes[-1])[1]
    send = recordings.Scene.sent

    def in_that_mode(scene, first):
        # The first mode's frames are drawn too, so that the same channel follows.
        send(scene, first)
        return send(recordings.Scene(np.random.default_rng(4), SMALL), mode)

    monkeypatch.setattr(recordings.Scene, "sent", in_that_mode)
    assert received().complete


def test_the_advised_guard_holds_the_echo(scene, tmp_path):
    def received(design):
        scene.design = design
        samples = scene.sent()
        echoed = samples + 0.6j * np.roll(samples, 31) + scene.noise(len(samples), 28)
        return scene.failing(echoed, "").receive(tmp_path)

    guard = int(re.search(r"--set guard=(\d+)", received(SMALL).notes[-1])[1])
    assert guard <= 28
    assert received(SMALL.replace(guard=guard)).complete


@pytest.mark.parametrize("seed", range(4))
def test_deep_fast_fading_is_not_taken_for_a_wrong_setting(seed, tmp_path):
    design = Design("air", doppler_bins=16, delay_bins=256)
    (tmp_path / "in").write_bytes(bytes(3000))
    send_file(tmp_path / "in", tmp_path / "a.cf32", design, mode="64-3/4")
    channel = Profile("eva", 400, fractional=True, rays=16)
    channel_file(tmp_path / "a.cf32", tmp_path / "b.cf32", 12, channel, design, seed=seed)
    (note,) = receive_file(tmp_path / "b.cf32", tmp_path / "out", design).notes
    assert note.startswith("the signal is too weak")


def test_a_short_burst_is_found_in_a_long_recording(scene):
    burst = signal.resample_poly(scene.sent(), 5, 2)
    diagnosis = Diagnosis(SMALL)
    quiet = scene.noise(1 << 16, 20).astype(np.complex64)
    for piece in [*[quiet] * 20, burst + scene.noise(len(burst), 20), *[quiet] * 20]:
        diagnosis.listen(piece.astype(np.complex64))
    assert "give --rate 9.6e6; a frame passes" in diagnosis.notes()[0]


@pytest.mark.parametrize("count", [0, 1, 1279, 1280, 2100, 6687])
def test_less_than_a_frame_is_too_short(count, scene):
    diagnosis = Diagnosis(SMALL)
    diagnosis.listen(scene.noise(count))
    assert f"too short: it has {count} samples" in diagnosis.notes()[0]


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_the_scale_does_not_matter(scale, scene):
    noise = scene.noise(20_000) * scale
    diagnosis = Diagnosis(SMALL, intake=Intake(stored_as="<f8", is_raw=True))
    diagnosis.listen_bytes(noise.tobytes())
    diagnosis.listen(noise)
    assert "noise alone" in diagnosis.notes()[0]


@pytest.mark.parametrize("true", READINGS, ids=lambda reading: reading.description)
@pytest.mark.parametrize("level", [0.02, 0.2])
def test_every_sample_type_is_told_from_every_other(true, level):
    kind = np.dtype(true.code)
    full_scale = 1 if kind.kind == "f" else 2 ** ((true.bits or 8 * kind.itemsize) - 1)
    values = np.random.default_rng(0).normal(true.zero, level * full_scale, 4096)
    values = values if kind.kind == "f" else np.rint(values)
    data = (values % 2**true.bits if true.bits else values).astype(kind).tobytes()
    assert judge_type(data, true) == (None, False)
    other = READINGS[READINGS.index(true) - 1]
    assert judge_type(data, other).better == true


def test_text_is_not_samples():
    text = "".join(f"{x:.4f}, {-x:.4f}\n" for x in np.linspace(0, 1, 999)).encode()
    assert judge_type(text, READINGS[0]).is_not_samples


def test_good_frames_get_no_note_and_an_endless_input_takes_bounded_memory(scene):
    good = next(RadioRx(SMALL).receive([scene.sent()]))
    bad = good._replace(packet=good.packet._replace(payload=None))
    piece = np.ones(1 << 16, np.complex64)
    for reception, most_pieces in ((good, 3), (bad, 40), (None, 40)):
        diagnosis = Diagnosis(SMALL)
        tracemalloc.start()
        for index in range(300):
            diagnosis.listen(piece.copy())
            if reception:
                diagnosis.consider(reception._replace(sample=index * len(piece)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < most_pieces * piece.nbytes * 1.1
        if reception is good:
            assert diagnosis.notes() == []


def test_a_whole_excerpt_outlasts_a_later_mark_near_the_end():
    keeper = ExcerptKeeper(100)
    pieces = np.split(np.arange(300, dtype=complex), 10)
    for piece in pieces:
        keeper.add(piece)
        if piece[0] in (30, 270):
            keeper.mark(int(piece[5].real))
    samples, start = keeper.excerpt()
    assert start == 35
    assert samples.real.tolist() == list(range(35, 135))
