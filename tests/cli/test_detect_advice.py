"""Following the advice in each message about a capture must lead to the sent symbols."""

import gzip
import json
import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from otfs_model import Design, Paths, Static, simulate

PATHS = Paths([24 - 9j, 4 + 12j], [0, 3], [0.7, -1.2])
X, FRAME = simulate(Design(doppler_bins=8, delay_bins=8), Static(PATHS), -3, seed=2)
START = 45
_FRAME = FRAME.samples.ravel()
AIR = np.concatenate([np.zeros(START - 20), _FRAME[-20:], _FRAME, np.zeros(15)]).round()
PARTS = AIR.view(float).reshape(-1, 2)
FLAGS = {
    "--channel": "paths.csv",
    "--sigma-2": FRAME.sigma_2,
    "--doppler-bins": 8,
    "--delay-bins": 8,
    "--offset": START,
}


def write_paths(scale=1):
    rows = zip(PATHS.gains * scale, PATHS.delays, PATHS.dopplers, strict=True)
    lines = ["gain,delay,doppler", *(",".join(map(str, row)) for row in rows)]
    Path("paths.csv").write_text("\n".join(lines))


def write_sigmf(*segments, parts=PARTS, **fields):
    parts.astype("<i2").tofile("air.sigmf-data")
    core = {f"core:{name}": value for name, value in ({"datatype": "ci16_le"} | fields).items()}
    Path("air.sigmf-meta").write_text(json.dumps({"global": core, "captures": segments}))


class User:
    """A command line that is changed as each message advises."""

    def __init__(self, otfs):
        self.otfs = otfs
        self.flags = dict(FLAGS)

    def run(self, source):
        words = [word for pair in self.flags.items() for word in pair]
        return self.otfs("detect", source, "-o", "out.npz", "--json", *words)

    def is_refused(self, source, *words):
        Path("out.npz").write_text("earlier")
        (run := self.run(source)).refused(*words)
        assert Path("out.npz").read_text() == "earlier"
        return run.err

    def follows(self, message):
        """Apply the flags that the message names. One without a value gets the true value."""
        advice = re.findall(
            r"(give|leave out) ((?:--[-\w]+(?: [\w=.]*\d)?(?:, | and )?)+)", message
        )
        assert advice, message
        for verb, flags in advice:
            for flag, value in re.findall(r"(--[-\w]+)(?: ([\w=.]*\d))?", flags):
                self.flags.pop(flag, None)
                if verb == "give":
                    self.flags[flag] = value or (FLAGS | {"--format": "int16"})[flag]

    def succeeds(self, source):
        run = self.run(source)
        assert (run.status, run.err) == (0, "")
        assert abs(run.json["misfit_db"]) < 2
        with np.load("out.npz") as result:
            np.testing.assert_array_equal(result["x_est"], X)


@pytest.fixture
def user(otfs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_paths()
    write_sigmf()
    np.save("air.npy", AIR)
    wavfile.write("air.wav", 48000, PARTS.astype("<i2"))
    types = {"bin": "<i2", "cs16": "<i2", "cs8": "i1", "cf32": "<f4", "cf64": "<f8"}
    for suffix, dtype in types.items():
        PARTS.astype(dtype).tofile(f"air.{suffix}")
    (PARTS + 128).astype("u1").tofile("air.cu8")
    return User(otfs)


@pytest.mark.parametrize("suffix", ["npy", "wav", "bin", "cs8", "cu8", "cf64", "sigmf-meta"])
def test_from_no_flags_at_all(user, suffix):
    user.flags = {}
    user.follows(user.is_refused(f"air.{suffix}", "--channel"))
    user.follows(user.is_refused(f"air.{suffix}", "give --offset"))
    user.succeeds(f"air.{suffix}")


@pytest.mark.parametrize("flag", ["--channel", "--sigma-2", "--delay-bins"])
def test_a_missing_flag(user, flag):
    del user.flags[flag]
    user.follows(user.is_refused("air.cf32", flag))
    user.succeeds("air.cf32")


@pytest.mark.parametrize(
    ("source", "wrong"),
    [
        ("air.wav", "float32"),
        ("air.npy", "int16"),
        ("air.sigmf-meta", "int8"),
        ("air.cs8", "int16"),
        ("air.cs8", "float32"),
        ("air.cs8", "float64"),
    ],
)
def test_a_format_that_the_file_contradicts(user, source, wrong):
    user.flags["--format"] = wrong
    user.follows(user.is_refused(source, "leave out --format"))
    user.succeeds(source)


def test_a_raw_file_of_unknown_type(user):
    user.follows(user.is_refused("air.bin", "int16"))
    user.succeeds("air.bin")


def test_a_raw_file_that_ends_inside_a_sample(user):
    Path("air.cf32").write_bytes(data := Path("air.cf32").read_bytes()[:-3])
    extra = re.search(r"cut off the last (\d+) bytes", user.is_refused("air.cf32"))[1]
    Path("air.cf32").write_bytes(data[: -int(extra)])
    user.succeeds("air.cf32")


@pytest.mark.parametrize("source", ["frame.mat", "frame.npz", "frame.f32"])
@pytest.mark.parametrize("missing", [None, "--sigma-2"])
def test_a_frame_file_with_capture_flags(user, source, missing):
    channel = {"chan_coef": PATHS.gains, "delay_taps": PATHS.delays, "Doppler_taps": PATHS.dopplers}
    savemat("frame.mat", variables := {"y": FRAME.grid, "sigma_2": FRAME.sigma_2, **channel})
    np.savez("frame.npz", **variables)
    shutil.copy("frame.npz", "frame.f32")
    if missing:
        del user.flags[missing]
        user.follows(user.is_refused(source))
    user.follows(user.is_refused(source, "frame file"))
    user.succeeds(source)


@pytest.mark.parametrize("slip", [-20, -2, 1, 3])
def test_an_offset_that_slipped(user, slip):
    user.flags["--offset"] += slip
    user.follows(user.run("air.cs16").err)
    user.succeeds("air.cs16")


@pytest.mark.parametrize("first", [7, 5000])
def test_an_offset_taken_from_the_metadata(user, first):
    write_sigmf({"core:sample_start": first}, offset=first)
    user.flags["--offset"] += first
    user.follows(user.run("air.sigmf-meta").err)
    assert int(user.flags["--offset"]) == START


def test_an_offset_that_counts_a_wav_header(user):
    user.flags |= {"--offset": START + 11, "--format": "int16"}
    user.follows(user.run("air.wav").err)
    user.succeeds("air.wav")


def test_a_sample_rate_that_the_design_does_not_have(user):
    write_sigmf(sample_rate=2.4e6)
    user.follows(user.run("air.sigmf-meta").err)
    user.succeeds("air.sigmf-meta")


def test_a_gap_is_named_and_the_frame_keeps_its_time(user):
    kept = np.delete(PARTS, 70, axis=0)
    write_sigmf(
        {"core:sample_start": 0}, {"core:sample_start": 70, "core:global_index": 71}, parts=kept
    )
    assert "gap inside the frame" in user.run("air.sigmf-meta").json["notes"][0]
    with np.load("out.npz") as result:
        assert (result["x_est"] != X).sum() <= 1


def test_gains_at_full_scale(user):
    write_paths(2**-15)
    user.flags["--sigma-2"] *= 2**-30
    user.is_refused("air.wav", "int16 counts", "gains and sigma_2 in counts")
    write_paths()
    user.flags["--sigma-2"] *= 2**30
    user.succeeds("air.wav")


def test_arrays_that_are_no_complex_vector(user):
    np.save("air.npy", PARTS)
    user.is_refused("air.npy", "I + 1j * Q")
    np.save("air.npy", (PARTS[:, 0] + 1j * PARTS[:, 1]).reshape(4, -1))
    user.is_refused("air.npy", ".ravel()")
    np.save("air.npy", np.load("air.npy").ravel())
    user.succeeds("air.npy")


def test_a_dataset_without_its_metadata_and_the_reverse(user):
    shutil.move("air.sigmf-meta", "other.sigmf-meta")
    user.is_refused("other.sigmf-meta", "put other.sigmf-data beside")
    shutil.copy("air.sigmf-data", "other.sigmf-data")
    user.succeeds("other.sigmf-meta")
    user.follows(user.is_refused("air.sigmf-data", "air.sigmf-meta is missing"))
    user.succeeds("air.sigmf-data")


def test_a_hash_of_other_samples(user):
    write_sigmf(sha512="0" * 128)
    user.is_refused("air.sigmf-meta", "core:sha512", "remove that field")
    write_sigmf()
    user.succeeds("air.sigmf-meta")


def test_a_compressed_archive(user):
    with tarfile.open("packed.tar", "w") as archive:
        for name in ("air.sigmf-meta", "air.sigmf-data"):
            archive.add(name, f"air/{name}")
    Path("air.sigmf.gz").write_bytes(gzip.compress(Path("packed.tar").read_bytes()))
    user.is_refused("air.sigmf.gz", "unpack it, and name its .sigmf-meta")
    with tarfile.open("air.sigmf.gz") as archive:
        for member in archive:
            Path(f"new-{Path(member.name).name}").write_bytes(archive.extractfile(member).read())
    user.succeeds("new-air.sigmf-meta")
