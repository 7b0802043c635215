"""Every kind of recording gives the samples that were written, from any stretch."""

import hashlib
import io
import json
import struct
import wave

import numpy as np
import pytest
from scipy.io import wavfile

from otfs_model import Capture, Design, InputError, Paths, load_capture
from otfs_model.files.samples.containers import open_recording
from otfs_model.files.samples.wav import read_wav_header

PARTS = np.random.default_rng(1).integers(-120, 120, (50, 2))
SAMPLES = PARTS @ [1, 1j]
INT16 = PARTS.astype("<i2").tobytes()
DESIGN = Design(doppler_bins=4, delay_bins=8)
GUID = bytes.fromhex("00001000800000aa00389b71")


def assert_holds(path, samples=SAMPLES):
    recording = open_recording(path)
    assert recording.count == len(samples)
    for start, stop in ((0, 99), (7, 31), (20, 21), (9, 9)):
        np.testing.assert_array_equal(recording.read(start, stop), samples[start:stop])
    return recording


def cut(path, offset, design=DESIGN):
    return load_capture(path, Capture(Paths([70], [0], [0]), 1.0, offset), design)


@pytest.mark.parametrize(
    ("suffix", "dtype", "zero"), [(".cs8", "i1", 0), (".CU8", "u1", 128), (".cf64", "<f8", 0)]
)
def test_raw_types(tmp_path, suffix, dtype, zero):
    (PARTS + zero).astype(dtype).tofile(path := tmp_path / f"air{suffix}")
    assert_holds(path, SAMPLES + (0.5 + 0.5j) * bool(zero))


@pytest.mark.parametrize("dtype", ["<c8", "<c16", ">c8"])
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_numpy_vectors(tmp_path, dtype, shape):
    np.save(tmp_path / "air.npy", SAMPLES.astype(dtype).reshape(shape))
    assert_holds(tmp_path / "air.npy")


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_as_scipy_writes_it(tmp_path, dtype):
    wavfile.write(tmp_path / "air.dat", 96000, (PARTS + 128 * (dtype == "u1")).astype(dtype))
    assert assert_holds(tmp_path / "air.dat").rate_hz == 96000


def test_wav_of_24_bits(tmp_path):
    with wave.open(str(tmp_path / "air.wav"), "wb") as file:
        file.setparams((2, 3, 48000, 0, "NONE", ""))
        file.writeframes(
            b"".join(int(x << 16).to_bytes(3, "little", signed=True) for x in PARTS.flat)
        )
    assert_holds(tmp_path / "air.wav", SAMPLES * 65536)


def chunk(name, body, size=None):
    return (
        name
        + struct.pack("<I", len(body) if size is None else size)
        + body
        + b"\0" * (len(body) % 2)
    )


def wav(*chunks, magic=b"RIFF", coding=1, channels=2, extra=b""):
    form = struct.pack("<HHIIHH", coding, channels, 120000, 480000, 2 * channels, 16) + extra
    return magic + b"\xff\xff\xff\xffWAVE" + chunk(b"fmt ", form) + b"".join(chunks)


WAVS = {
    "tagged": wav(chunk(b"auxi", b"odd"), chunk(b"data", INT16), chunk(b"LIST", b"INFO" * 9)),
    "extensible": wav(
        chunk(b"data", INT16), coding=0xFFFE, extra=struct.pack("<HHII", 22, 16, 3, 1) + GUID
    ),
    "rf64": wav(
        chunk(b"ds64", struct.pack("<QQQI", 0, len(INT16), 50, 0)),
        chunk(b"data", INT16, 0xFFFFFFFF),
        chunk(b"LIST", b"INFO" * 9),
        magic=b"RF64",
    ),
    "never closed": wav(chunk(b"data", INT16, 0)),
    "piped": wav(chunk(b"data", INT16, 0xFFFFFFFF)),
}


@pytest.mark.parametrize("form", WAVS)
def test_wav_as_recorders_write_it(tmp_path, form):
    (tmp_path / "air.wav").write_bytes(WAVS[form])
    assert assert_holds(tmp_path / "air.wav").notes == ()
    read_wav_header(stream := io.BytesIO(WAVS[form]))
    assert stream.read(8) == INT16[:8]


def test_a_frame_beyond_4_gib_of_rf64(tmp_path):
    size = (1 << 32) + len(INT16)
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, size, size // 4, 0))
    with (tmp_path / "air.wav").open("wb") as file:
        file.write(wav(sizes, chunk(b"data", b"", 0xFFFFFFFF), magic=b"RF64"))
        file.seek(1 << 32, io.SEEK_CUR)
        file.write(INT16)
    np.testing.assert_array_equal(cut(file.name, 1 << 30).frame.r.ravel(), SAMPLES[:32])


def test_a_wav_that_was_cut_short_gives_what_it_has(tmp_path):
    (tmp_path / "air.wav").write_bytes(wav(chunk(b"data", INT16, 400)))
    assert "50 of its 100 samples" in assert_holds(tmp_path / "air.wav").notes[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (wav(chunk(b"data", INT16), channels=1), "1 channel; save it with two"),
        (wav(chunk(b"data", INT16), coding=7), "coding 7"),
        (wav(), "ends before its samples"),
        (wav(chunk(b"JUNK", b"", 1 << 30)), "first 1 MiB"),
        (b"fLaC" + INT16, "convert it to a two-channel WAV"),
    ],
    ids=["mono", "mu-law", "no data", "long header", "flac"],
)
def test_audio_that_is_refused(tmp_path, data, message):
    (tmp_path / "air.wav").write_bytes(data)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "air.wav")


@pytest.fixture
def sigmf(tmp_path):
    """Write a recording. Each segment is its start and its other fields, without `core:`."""

    def core(fields):
        return {f"core:{name}": value for name, value in fields.items()}

    def write(*segments, data=INT16, marks=(), **fields):
        metadata = {
            "global": core({"datatype": "ci16_le", "version": "1.2.0"} | fields),
            "captures": [core({"sample_start": start} | rest) for start, rest in segments],
            "annotations": [core({"sample_start": mark}) for mark in marks],
        }
        (tmp_path / fields.get("dataset", "air.sigmf-data")).write_bytes(data)
        (tmp_path / "air.sigmf-meta").write_text(json.dumps(metadata))
        return tmp_path / "air.sigmf-meta"

    return write


@pytest.mark.parametrize(
    ("datatype", "dtype", "zero"),
    [
        ("ci8", "i1", 0),
        ("cu8", "u1", 128),
        ("cu16_le", "<u2", 1 << 15),
        ("cu32_be", ">u4", 1 << 31),
        ("ci32_le", "<i4", 0),
        ("cf64_be", ">f8", 0),
    ],
)
def test_sigmf_types(sigmf, datatype, dtype, zero):
    assert_holds(sigmf(data=(PARTS + zero).astype(dtype).tobytes(), datatype=datatype))


@pytest.mark.parametrize("fields", [{}, {"dataset": "air.bin"}, {"offset": 900}], ids=str)
def test_sigmf_headers_and_trailers_are_no_samples(sigmf, fields):
    data = b"a" * 7 + INT16[:80] + b"b" * 12 + INT16[80:] + b"c" * 9
    first = fields.get("offset", 0)
    segments = (first, {"header_bytes": 7}), (first + 20, {"header_bytes": 12})
    assert assert_holds(sigmf(*segments, data=data, trailing_bytes=9, **fields)).breaks == ()


def test_a_sigmf_hash_in_capitals(sigmf):
    assert_holds(sigmf(sha512=hashlib.sha512(INT16).hexdigest().upper()))


def test_an_offset_counts_from_the_file_and_a_note_relates_it_to_core_offset(sigmf):
    path = sigmf((6, {}), offset=6, marks=[16])
    assert cut(path, 10).notes == cut(path, 3).notes == ()
    np.testing.assert_array_equal(cut(path, 10).frame.r.ravel(), SAMPLES[10:42])
    assert "(core:offset); for the metadata's 16, give --offset 10" in cut(path, 16).notes[0]


@pytest.mark.parametrize("first", [0, 1000])
def test_lost_samples_become_zeros_with_a_note(sigmf, first):
    indices = {0: 70, 10: 83, 12: 87, 15: 90, 45: 500}
    segments = ((first + start, {"global_index": index}) for start, index in indices.items())
    path = sigmf(*segments, offset=first)
    loaded = cut(path, 4)
    expected = [*SAMPLES[4:10], 0, 0, 0, *SAMPLES[10:12], 0, 0, *SAMPLES[12:31]]
    np.testing.assert_array_equal(loaded.frame.r.ravel(), expected)
    assert "gap inside the frame" in loaded.notes[0]
    assert "5 samples lost, the first before sample 10" in loaded.notes[0]
    assert cut(path, 12).notes == cut(path, 13).notes == ()


def test_a_frame_with_a_gap_may_end_with_the_recording(sigmf):
    path = sigmf((0, {}), (40, {"global_index": 44}))
    assert cut(path, 22).frame.r[-1, -1] == SAMPLES[-1]
    with pytest.raises(InputError, match="0 to 22, not 23"):
        cut(path, 23)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"frequency": 916e6}, "retuned"),
        ({"global_index": 30}, "goes back"),
        ({"sample_rate": 240e3}, "rate changes"),
    ],
)
def test_a_break_gets_a_note_only_inside_the_frame(sigmf, fields, words):
    same = {"frequency": 915e6}
    path = sigmf((0, same), (9, {}), (20, same), (40, fields), sample_rate=120e3)
    assert cut(path, 8).notes == ()
    (note,) = cut(path, 9).notes
    assert words in note
    assert "at sample 40" in note


def test_a_rate_that_contradicts_the_design(sigmf, tmp_path):
    path = sigmf(sample_rate=1e6)
    assert "is 1000000 Hz, and the design's is 120000 Hz" in cut(path, 0).notes[0]
    wavfile.write(path := tmp_path / "air.wav", 48000, PARTS.astype("i2"))
    assert cut(path, 0).notes == ()
    assert "is 48000 Hz" in cut(path, 0, DESIGN.replace(spacing_hz=15e3)).notes[0]


@pytest.mark.parametrize("value", [-1, 0.5, "8", None])
def test_a_sigmf_field_that_places_samples_must_make_sense(sigmf, value):
    with pytest.raises(InputError, match=r"core:header_bytes is .* whole number"):
        open_recording(sigmf((0, {"header_bytes": value})))


@pytest.mark.parametrize("trailer", [b"", chunk(b"LIST", b"INFO" * 9), b"TAG" + bytes(125)])
def test_a_wav_whose_size_wrapped_at_4_gib(tmp_path, trailer):
    with (tmp_path / "air.wav").open("wb") as file:
        file.write(wav(chunk(b"data", b"", len(INT16))))
        file.seek(2**32, 1)
        file.write(INT16 + trailer)
    recording = open_recording(tmp_path / "air.wav")
    assert recording.count == 2**30 + len(SAMPLES)
    assert (recording.read(2**30, recording.count) == SAMPLES).all()
