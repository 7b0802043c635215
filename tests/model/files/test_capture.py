import gzip
import sys

import numpy as np
import pytest

from otfs_model import Capture, Design, InputError, Paths, load_capture

DESIGN = Design(doppler_bins=4, delay_bins=8)
PATHS = Paths([1000], [0], [0])
PARTS = np.random.default_rng(0).integers(-1500, 1500, 100)
SAMPLES = PARTS[0::2] + 1j * PARTS[1::2]


def samples_of(path, design=DESIGN, **options):
    return load_capture(path, Capture(PATHS, 1.0, **options), design).frame.r


@pytest.mark.parametrize(
    ("name", "dtype", "given"),
    [("a.cf32", "<f4", None), ("a.SC16", "<i2", None), ("a.bin", "<i2", "int16")],
)
def test_raw_captures(tmp_path, name, dtype, given):
    path = tmp_path / name
    PARTS[:64].astype(dtype).tofile(path)
    np.testing.assert_array_equal(samples_of(path, format=given), SAMPLES[:32].reshape(4, 8))
    PARTS.astype(dtype).tofile(path)
    np.testing.assert_array_equal(samples_of(path, format=given, offset=18).ravel(), SAMPLES[18:])


@pytest.mark.parametrize(
    ("name", "parts", "options", "message"),
    [
        ("a.bin", 64, {}, "--format with one of float32, float64, int16, int8, uint8"),
        ("a.ci16", 63, {}, "no whole number"),
        ("a.ci16", 62, {}, "has 31 samples, and a frame has 32"),
        ("a.ci16", 100, {}, "give --offset"),
        ("a.ci16", 100, {"offset": 19}, "0 to 18, not 19"),
        ("a.ci16", 100, {"offset": -1}, "0 to 18, not -1"),
        ("a.ci16", 64, {"design": Design()}, "--doppler-bins and --delay-bins"),
    ],
)
def test_nothing_about_a_capture_is_guessed(tmp_path, name, parts, options, message):
    PARTS[:parts].astype("<i2").tofile(tmp_path / name)
    with pytest.raises(InputError, match=message):
        samples_of(tmp_path / name, **options)


def test_gains_at_full_scale_against_samples_in_counts(tmp_path):
    PARTS[:64].astype("<i2").tofile(tmp_path / "a.ci16")
    with pytest.raises(InputError, match="counts"):
        load_capture(tmp_path / "a.ci16", Capture(PATHS.scaled(2**-15), 0), DESIGN)


@pytest.mark.parametrize(
    ("datatype", "dtype"), [("cf32_le", "<f4"), ("ci16_le", "<i2"), ("ci16_be", ">i2")]
)
def test_sigmf_under_each_of_its_names(tmp_path, record, datatype, dtype):
    record(PARTS.astype(dtype), datatype)
    for name in ("air.sigmf-meta", "air.sigmf-data", "packed.sigmf"):
        np.testing.assert_array_equal(samples_of(tmp_path / name, offset=5).ravel(), SAMPLES[5:37])


@pytest.mark.parametrize(
    ("datatype", "fields", "message"),
    [
        ("ri16_le", {}, "real int16 samples"),
        ("ci16_le", {"num_channels": 2}, "sev"),
    ],
)
def test_sigmf_that_is_not_one_stream_of_iq(record, datatype, fields, message):
    with pytest.raises(InputError, match=message):
        samples_of(record(PARTS.astype("<i2"), datatype, **fields), offset=0)


def test_damaged_and_missing_parts_of_a_recording(tmp_path, record):
    meta = record(PARTS.astype("<i2"), "ci16_le")
    data = meta.with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes()[::-1])
    with pytest.raises(InputError, match=r"damaged.*hash"):
        samples_of(meta, offset=0)
    data.unlink()
    with pytest.raises(InputError, match="samples are missing"):
        samples_of(meta, offset=0)
    (tmp_path / "a.sigmf.gz").write_bytes(gzip.compress((tmp_path / "packed.sigmf").read_bytes()))
    with pytest.raises(InputError, match="unpack it"):
        samples_of(tmp_path / "a.sigmf.gz", offset=0)


def test_without_the_sigmf_package(record, monkeypatch):
    meta = record(PARTS.astype("<i2"), "ci16_le")
    monkeypatch.setitem(sys.modules, "sigmf", None)
    np.testing.assert_array_equal(samples_of(meta, offset=0).ravel(), SAMPLES[:32])
