"""`otfs send`, `channel` and `receive`, and studies of the whole link."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile
from scipy.signal import resample_poly

from otfs_model import receive_file, send_file
from otfs_model.apps.transfer import payloads

FRAME = 68_224
ROOM = 3487
FILE = np.random.default_rng(0).bytes(3 * ROOM - 100)
OTFS = f"{shlex.quote(sys.executable)} -m otfs_cli"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(FILE)
    return tmp_path


@pytest.fixture
def samples():
    send_file("file", "sent.cf32")
    return np.fromfile("sent.cf32", np.complex64)


def receive(otfs, samples, *flags):
    samples.astype(np.complex64).tofile("heard.cf32")
    return otfs("receive", "heard.cf32", "-o", "copy", "--json", *flags)


@pytest.mark.parametrize("engine", ["fixed", "float"])
def test_a_file_through_a_channel(otfs, folder, engine):
    sent = otfs("send", "file", "-o", "a.cf32", "--engine", engine, "--json")
    sent.has_the_promised_keys("send")
    assert sent.json | {"frames": 3, "bytes": len(FILE), "sample_rate_hz": 15.36e6} == sent.json
    assert sent.json["samples"] == 3 * FRAME + 32 == (folder / "a.cf32").stat().st_size // 8
    faults = ("--speed", 500, "--cfo", "-8e4", "--ppm", 20, "--dc", -20, "--lead", 999)
    heard = otfs("channel", "a.cf32", "-o", "b.cs16", "--snr", 12, *faults, "--json")
    heard.has_the_promised_keys("channel")
    run = otfs("receive", "b.cs16", "-o", "copy", "--engine", engine, "--plot", "p.png", "--json")
    assert (run.status, run.json["complete"], run.json["missing"]) == (0, True, [])
    assert heard.json["notes"] == run.json["notes"] == []
    assert (folder / "copy").read_bytes() == FILE
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")
    assert run.err.count("mode 4-1/2") == 3
    for index, frame in enumerate(run.json["frames"]):
        assert frame["sample"] == pytest.approx(999 + index * FRAME, abs=24)
        assert frame["cfo_hz"] == pytest.approx(-80e3, abs=1000)
        assert frame["snr_db"] == pytest.approx(12, abs=1.5)


def test_the_channels_snr_is_in_the_symbol_rates_bandwidth_and_its_seed_counts(otfs, samples):
    def noise(seed):
        otfs("channel", "sent.cf32", "-o", "b.cf32", "--snr", 10, "--seed", seed)
        return np.fromfile("b.cf32", np.complex64) - samples

    assert np.var(samples) / (np.var(noise(1)) / 2) == pytest.approx(10, rel=0.02)
    assert (noise(1) == noise(1)).all()
    assert (noise(1) != noise(2)).any()


@pytest.mark.parametrize("suffix", ["cf64", "cs16", "cs8", "cu8", "wav", "npy", "sigmf-meta"])
def test_every_format(otfs, folder, suffix):
    assert otfs("send", "file", "-o", f"a.{suffix}", "--mode", "64-5/6").status == 0
    run = otfs("receive", f"a.{suffix}", "-o", "copy", "--json")
    assert (run.status, run.json["notes"], (folder / "copy").read_bytes()) == (0, [], FILE)


def test_other_programs_read_what_is_written(samples):
    for name in ("a.wav", "a.npy", "a.sigmf-meta"):
        send_file("file", name)
    rate, pairs = wavfile.read("a.wav")
    assert rate == 15_360_000
    assert (pairs @ [1, 1j] / 32768 == samples).all()
    assert (np.load("a.npy") == samples).all()
    recording = sigmf.fromfile("a.sigmf-meta")
    recording.validate()
    assert (recording.read_samples() == samples).all()
    assert [x["core:sample_start"] for x in recording.get_annotations()] == [0, FRAME, 2 * FRAME]


@pytest.mark.parametrize("form", ["cs16", "wav"])
def test_pipes(form):
    steps = ("send", "channel --snr 9", "receive --json")
    line = " | ".join(f"{OTFS} {step} - -o - --format {form}" for step in steps)
    run = subprocess.run(line, shell=True, input=FILE, capture_output=True, check=True)
    assert run.stdout == FILE
    (report,) = (text for text in run.stderr.splitlines() if text.startswith(b"{"))
    assert json.loads(report)["complete"]


def test_a_long_pipe_tells_its_size_at_its_end(folder, monkeypatch):
    monkeypatch.setattr(payloads, "READ_AHEAD", 1000)
    with subprocess.Popen(["cat", "file"], stdout=subprocess.PIPE) as cat:
        send_file(f"/dev/fd/{cat.stdout.fileno()}", "a.cf32")
    assert receive_file("a.cf32", "copy").complete
    assert (folder / "copy").read_bytes() == FILE
    np.fromfile("a.cf32", np.complex64)[: 2 * FRAME + 100].tofile("b.cf32")
    assert receive_file("b.cf32", "copy").missing == ((2 * ROOM, None),)


def test_another_rate_is_resampled_by_metadata_or_by_flag(otfs, folder, samples):
    faster = resample_poly(np.pad(samples, 100), 125, 96)
    wavfile.write("a.wav", 20_000_000, np.stack([faster.real, faster.imag], 1))
    run = otfs("receive", "a.wav", "-o", "copy", "--json")
    assert run.json["frames"][2]["sample"] == pytest.approx((100 + 2 * FRAME) * 125 / 96, abs=8)
    assert (folder / "copy").read_bytes() == FILE
    assert receive(otfs, faster).status == 1
    assert receive(otfs, faster, "--rate", 20e6).status == 0


def test_the_advice_on_a_low_rate_works(otfs, samples):
    wavfile.write("a.wav", 2_048_000, np.stack([samples.real, samples.imag], 1))
    run = otfs("receive", "a.wav", "-o", "copy")
    run.refused("2048000 Hz")
    assert otfs("receive", "a.wav", "-o", "copy", *run.err.split()[-2:]).status == 0


def test_a_lost_frame_is_zeros_and_is_listed(otfs, folder, samples):
    samples[FRAME + 9000 : FRAME + 59_000] = 0
    run = receive(otfs, samples)
    run.has_the_promised_keys("receive")
    assert (run.status, run.json["missing"]) == (1, [[ROOM, 2 * ROOM]])
    assert [frame["passed"] for frame in run.json["frames"]] == [True, False, True]
    assert (folder / "copy").read_bytes() == FILE[:ROOM] + bytes(ROOM) + FILE[2 * ROOM :]


def test_a_frame_that_the_next_cuts_short_is_zeros_and_gets_a_note(otfs, folder, samples):
    run = receive(otfs, np.delete(samples, np.s_[FRAME + 9000 : FRAME + 39_000]))
    assert (run.status, run.json["missing"]) == (1, [[ROOM, 2 * ROOM]])
    assert [frame["passed"] for frame in run.json["frames"]] == [True, True]
    assert run.json["notes"] == ["frames that the next one cut short, as when samples are lost: 1"]
    assert (folder / "copy").read_bytes() == FILE[:ROOM] + bytes(ROOM) + FILE[2 * ROOM :]


def test_an_early_end_inside_a_sample(otfs, folder, samples):
    (folder / "a.cf32").write_bytes(samples.tobytes()[: 8 * 2 * FRAME + 4003])
    run = otfs("receive", "a.cf32", "-o", "copy", "--json")
    assert (run.status, run.json["missing"]) == (1, [[2 * ROOM, len(FILE)]])
    assert "last 3 bytes" in run.err
    assert (folder / "copy").read_bytes() == FILE[: 2 * ROOM].ljust(len(FILE), b"\0")


def test_a_repeated_file_fills_its_gaps_and_may_end_the_run(otfs, folder, samples):
    run = receive(otfs, np.tile(samples, 3)[FRAME + 5000 :], "--until-complete")
    assert [frame["offset"] for frame in run.json["frames"]] == [2 * ROOM, 0, ROOM]
    assert (folder / "copy").read_bytes() == FILE


@pytest.mark.parametrize("count", [0, 5, 100_000])
def test_with_no_frame_an_earlier_output_stays(otfs, folder, count):
    (folder / "copy").write_text("earlier")
    run = receive(otfs, np.random.default_rng(1).normal(size=2 * count).view(complex))
    assert (run.status, run.json["frames"], run.json["complete"]) == (1, [], False)
    assert (folder / "copy").read_text() == "earlier"
    assert {path.name for path in folder.iterdir()} == {"file", "copy", "heard.cf32"}


def test_two_files_are_never_merged(otfs, folder, samples):
    (folder / "other").write_bytes(other := FILE[:-1] + b"!")
    send_file("other", "b.cf32")
    both = np.concatenate([samples[:FRAME], np.fromfile("b.cf32", np.complex64)])
    run = receive(otfs, both)
    assert (run.status, run.json["missing"]) == (1, [[ROOM, len(FILE)]])
    assert receive(otfs, both, *run.json["notes"][0].split()[-2:]).status == 0
    assert (folder / "copy").read_bytes() == other


def test_an_empty_file(otfs, folder):
    (folder / "file").write_bytes(b"")
    assert otfs("send", "file", "-o", "a.cf32", "--json").json["frames"] == 1
    assert otfs("receive", "a.cf32", "-o", "copy").status == 0
    assert (folder / "copy").read_bytes() == b""


def test_nan_is_skipped_and_its_index_is_reported(otfs, samples):
    samples[[70_001, 150_000]] = np.nan, np.inf
    run = receive(otfs, samples)
    assert run.status == 0
    assert "2 samples are NaN or out of range, the first at index 70001" in run.err


def test_clipping_is_reported_by_both_ends(otfs, samples):
    loud = otfs("channel", "sent.cf32", "-o", "b.cs16", "--snr", 20, "--gain", 8)
    assert "clipped" in loud.err
    assert "clipped" in otfs("receive", "b.cs16", "-o", "copy").err


def test_a_file_beyond_the_limit_is_not_written(otfs, folder, samples):
    run = receive(otfs, samples, "--max-bytes", 1000)
    assert (run.status, (folder / "copy").exists()) == (1, False)
    assert "raise --max-bytes" in run.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("send absent -o a.cf32", "cannot read absent"),
        ("send . -o a.cf32", "cannot read ."),
        ("send file -o a.cf32 --mode 8-1/2", "16-3/4"),
        ("send file -o a.bin", "--format"),
        ("send file -o a.bin --format mp3", "unknown format"),
        ("send file -o a.sigmf", ".sigmf-meta"),
        ("send file -o a.npy --format int8", "float32"),
        ("send file -o file --format cf32", "the input"),
        ("send file -o a.cf32 --preset board", "preset air"),
        ("channel sent.cf32 -o sent.cf32 --snr 3", "the input"),
        ("channel sent.cf32 -o a.cf32 --snr nan", "SNR"),
        ("channel sent.cf32 -o a.cf32 --snr 3 --seed -1", "seed"),
        ("channel sent.cf32 -o a.cf32 --snr 3 --cfo inf", "cfo_hz"),
        ("receive file -o copy", "--format"),
        ("receive file -o copy --format wav", "WAV"),
        ("receive sent.cf32 -o .", "folder"),
        ("receive sent.cf32 -o copy --rate 0", "--rate"),
        ("receive sent.cf32 -o copy --plot p.txt", ".png"),
        ("receive sent.cf32 -o copy --file 12", "hexadecimal"),
    ],
)
def test_refusals(otfs, folder, line, words):
    (folder / "sent.cf32").write_bytes(bytes(800))
    otfs(*line.split()).refused(words)
    assert {path.name for path in folder.iterdir()} == {"file", "sent.cf32"}
    assert (folder / "file").read_bytes() == FILE


def test_a_study_of_the_whole_link_continues(otfs, folder):
    flags = ("--engine", "radio", "--mode", "4-1/2,64-5/6", "--snr", 12, "--workers", 1, "--json")
    otfs("ber", *flags, "--channel", "awgn", "--frames", 1, "-o", "study")
    run = otfs("ber", *flags, "--channel", "awgn", "--frames", 3, "-o", "study")
    robust, fast = run.json["points"]
    assert (robust["qam"], robust["code"], robust["frames"], robust["delivered"]) == (
        4,
        "1/2",
        3,
        1,
    )
    assert robust["goodput"] == pytest.approx(8 * ROOM / 34_112)
    assert (fast["delivered"], fast["fer"], fast["goodput"]) == (0, 1, 0)
    assert otfs("ber", *flags, "--channel", "awgn", "--frames", 3).json["points"] == [robust, fast]
    assert (folder / "study" / "ber.png").exists()


def test_a_study_notes_a_radios_fault_that_its_engine_lacks(otfs):
    run = otfs("ber", "--snr", 10, "--frames", 1, "--workers", 1, "--set", "cfo_hz=100")
    assert "cfo_hz has no effect on the engine fixed" in run.err
