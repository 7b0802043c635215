"""`send` writes what radios play, and `receive` reads what their recorders write."""

import json
import struct
import wave
import zlib
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from otfs_model import send_file
from otfs_model.files.samples import wav, writer
from otfs_model.radio.transmitter import Piece, RadioTx

LINK_SIZE = int.from_bytes(b"\xffLINK\0\0\1")
SOUND = ("--set", "spacing_hz=93.75")
REAL = ("--real", "--rate", 48000, "--shift", 12000, *SOUND)


def arrives(radio, name, *flags):
    Path("copy").unlink(missing_ok=True)
    run = radio.run("receive", name, "-o", "copy", *flags)
    assert (run.status, Path("copy").read_bytes()) == (0, radio.data)
    return run.json


def test_twelve_bits_pass_a_converter_that_takes_no_more(radio):
    radio.run("send", "file", "-o", "a.cs16", "--bits", 12)
    values = np.fromfile("a.cs16", "<i2")
    assert (values == radio.samples.view(np.float32) * 2048).all()
    (values << 4 >> 4).tofile("b.cs16")
    assert arrives(radio, "b.cs16")["notes"] == []


@pytest.mark.parametrize(
    ("name", "stored", "bits", "limits"),
    [
        ("a.cs16", "<i2", 12, [-2048, 2047]),
        ("a.cs8", "i1", 6, [-32, 31]),
        ("a.cu8", "u1", 4, [120, 135]),
    ],
)
def test_values_beyond_full_scale_saturate_within_the_bits(tmp_path, name, stored, bits, limits):
    samples = writer.SampleWriter(tmp_path / name, None, 1e6, bits=bits)
    samples.write([np.array([-1.5 + 1j])])
    assert (np.fromfile(tmp_path / name, stored).tolist(), samples.clipped) == (limits, 2)


@pytest.mark.parametrize("flags", [(), ("--shift", "-1.5e6")])
def test_a_rate_and_a_shift(radio, flags):
    sent = radio.run("send", "file", "-o", "a.cs8", "--rate", 8e6, "--shift", "-1.5e6").json
    assert sent["sample_rate_hz"] == 8e6
    assert sent["samples"] == pytest.approx(len(radio.samples) * 8e6 / radio.rate_hz, abs=100)
    samples = np.fromfile("a.cs8", "i1").astype(float).view(complex)
    power = np.abs(np.fft.fft(samples)) ** 2
    is_in_band = np.abs(np.fft.fftfreq(len(samples), 1 / 8e6) + 1.5e6) < 1.25e6
    assert power[is_in_band].sum() > 0.998 * power.sum()
    frames = arrives(radio, "a.cs8", "--rate", 8e6, *flags)["frames"]
    assert frames[5]["cfo_hz"] == pytest.approx(-1.5e6, abs=500)
    assert frames[5]["sample"] == pytest.approx(5 * radio.frame * 8e6 / radio.rate_hz, abs=50)
    # Eight bits give about 42 dB. The EVM is limited by the detector, which stops early in 4-QAM.
    assert min(frame["snr_db"] for frame in frames) > 38
    assert max(frame["evm_db"] for frame in frames) < -20


@pytest.mark.parametrize("name", ["a.wav", "a.npy", "a.sigmf-meta", "a.s16"])
def test_a_real_recording(radio, name):
    sent = radio.run("send", "file", "-o", name, *REAL).json
    is_raw = name == "a.s16"
    assert any("--real" in note for note in sent["notes"]) == is_raw
    flags = {"a.npy": ("--rate", 48000), "a.s16": ("--rate", 48000, "--real")}.get(name, ())
    frames = arrives(radio, name, *SOUND, *flags)["frames"]
    assert frames[0]["cfo_hz"] == pytest.approx(12000, abs=5)


def test_a_real_signal_in_the_left_channel_of_two(radio):
    radio.run("send", "file", "-o", "a.wav", *REAL)
    rate, values = wavfile.read("a.wav")
    assert (rate, values.ndim) == (48000, 1)
    wavfile.write("b.wav", rate, np.stack([values, values[::-1]], 1))
    arrives(radio, "b.wav", "--real", *SOUND)


def test_sigmf_carries_the_design_to_the_receiver(radio, otfs):
    design = radio.design.replace(spacing_hz=5e3, guard=12)
    send_file("file", "a.sigmf-meta", design, rate_hz=2e6)
    recording = sigmf.fromfile("a.sigmf-meta")
    recording.validate()
    assert recording.get_annotations()[1]["core:sample_start"] == round(6704 * 2e6 / 1.28e6)
    run = otfs("receive", "a.sigmf-meta", "-o", "copy", "--json")
    assert (run.status, run.json["notes"], Path("copy").read_bytes()) == (0, [], radio.data)
    run = otfs("receive", "a.sigmf-meta", "-o", "other", "--set", "guard=8")
    assert run.status == 1
    assert "sent with guard=12" in run.err


@pytest.mark.parametrize("keys", [{"guard": "wide"}, {"delay_bins": 10**9}, {"spacing_hz": None}])
def test_a_recorded_design_that_cannot_be_is_refused(radio, otfs, keys):
    fields = {"core:datatype": "cf32_le", "core:dataset": "sent.cf32", "otfs:design": keys}
    Path("a.sigmf-meta").write_text(json.dumps({"global": fields}))
    otfs("receive", "a.sigmf-meta", "-o", "copy").refused("otfs:design", *keys)


@pytest.mark.parametrize("rate", ["n/a", None, -5])
def test_metadata_that_another_program_rewrote(radio, otfs, rate):
    fields = {"core:datatype": "cf32_le", "core:dataset": "sent.cf32", "core:sample_rate": rate}
    fields["otfs:design"] = {"doppler_bins": 16.0, "delay_bins": 128.0, "later_key": 1}
    Path("a.sigmf-meta").write_text(json.dumps({"global": fields}))
    run = otfs("receive", "a.sigmf-meta", "-o", "copy", "--json")
    assert (run.status, run.json["notes"]) == (0, [f"core:sample_rate is {rate!r}, and is ignored"])


def test_a_wav_has_the_plain_header_that_sdr_programs_need(radio):
    radio.run("send", "file", "-o", "a.wav")
    stored = Path("a.wav").read_bytes()
    fields = struct.unpack_from("<4sI4s4sI16x4sI", stored)
    assert fields == (b"RIFF", len(stored) - 8, b"WAVE", b"fmt ", 16, b"data", len(stored) - 44)
    with wave.open("a.wav") as file:
        assert file.getparams()[:4] == (2, 2, radio.rate_hz, len(radio.samples))


def test_a_wav_beyond_32_bit_sizes_becomes_rf64(radio, monkeypatch):
    monkeypatch.setattr(wav, "MAX_RIFF_BYTES", 1000)
    monkeypatch.setattr(writer, "_MOVED_BYTES", 50_000)
    radio.run("send", "file", "-o", "a.wav")
    assert Path("a.wav").read_bytes()[:4] == b"RF64"
    assert (wavfile.read("a.wav")[1] @ [1, 1j] / 32768 == radio.samples).all()
    assert arrives(radio, "a.wav")["notes"] == []


def test_a_wav_whose_header_claims_too_little_is_read_to_its_end(radio):
    radio.run("send", "file", "-o", "a.wav")
    stored = bytearray(Path("a.wav").read_bytes())
    struct.pack_into("<I", stored, 40, len(stored) // 8 * 4)
    Path("a.wav").write_bytes(stored)
    assert "wraps at 4 GiB" in arrives(radio, "a.wav")["notes"][0]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("gqrx_20261224_120000_2400000000_5000000_fc.raw", "cf32"),
        ("HackRF-20261224_120000-2_4GHz-5MSps-5MHz.complex16s", "cs8"),
    ],
)
def test_a_recorders_file_name_gives_type_and_rate(radio, name, kind):
    radio.run("send", "file", "-o", f"a.{kind}", "--rate", 5e6)
    Path(f"a.{kind}").rename(name)
    assert "5000000 Hz is taken from the file's name" in arrives(radio, name)["notes"][0]
    assert radio.run("receive", name, "-o", "other", "--rate", 4e6).status == 1
    radio.run("receive", name, "-o", "other", "--set", "spacing_hz=1e5").refused("file's name")


@pytest.mark.parametrize(("bits", "stored"), [(16, "<i2"), (24, "<i4")])
def test_an_sdrangel_recording(radio, bits, stored):
    radio.run("send", "file", "-o", "a.cf32", "--rate", 4e6)
    header = struct.pack("<IQQII", 4_000_000, 2_400_000_000, 0, bits, 0)
    values = (np.fromfile("a.cf32", "<f4") * 2 ** (bits - 2)).astype(stored).tobytes()
    Path("a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + values)
    assert arrives(radio, "a.sdriq")["notes"] == []
    Path("a.sdriq").write_bytes(header + bytes(4) + values)
    radio.run("receive", "a.sdriq", "-o", "copy").refused("damaged")


@pytest.mark.parametrize(
    ("kind", "stored"), [("uint16", "<u2"), ("int16be", ">i2"), ("float32be", ">f4")]
)
def test_unsigned_and_big_endian_samples(radio, kind, stored):
    radio.run("send", "file", "-o", "a.raw", "--format", kind)
    values = np.fromfile("a.raw", stored)
    assert np.corrcoef(values, radio.samples.view(np.float32))[0, 1] > 0.9999
    arrives(radio, "a.raw", "--format", kind)


@pytest.mark.parametrize("engine", ["fixed", "float"])
@pytest.mark.parametrize("scale", [1e-30, 2e-9, 5e8, 1e30])
def test_the_scale_of_single_precision_does_not_matter(radio, scale, engine):
    assert radio.receive(radio.frames(0) * scale, "--engine", engine).json["frames_passed"] == 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("send file -o a.cf32 --format cs16", "stands for float32, but --format made it int16"),
        ("send file -o a_2Msps.cf32", "--rate 3840000"),
        ("send file -o a.cf32 --set cfo_hz=1e4", "cfo_hz has no effect"),
        ("receive sent.cf32 -o copy --set cfo_hz=1e4", "cfo_hz has no effect"),
        ("receive sent.cf32 -o copy --set taps=5", "taps has no effect"),
    ],
)
def test_notes(radio, line, words):
    run = radio.run(*line.split())
    assert run.status == 0
    assert words in run.json["notes"][0]
    assert words in run.err


def test_a_file_that_is_not_there_is_told_from_those_that_are(radio, otfs):
    run = otfs("receive", "sent.cf32", "-o", "copy", "--file", "0123456789abcdef", *radio.flags)
    assert (run.status, radio.new_files()) == (1, set())
    assert f"none is of the file 0123456789abcdef, but of {radio.identity}" in run.out


def test_a_links_frames_give_advice_and_no_file(radio):
    frames = RadioTx(radio.design).send([Piece(b"datagram", 7, 0, LINK_SIZE)])
    run = radio.receive(np.concatenate([*frames]))
    assert (run.status, radio.new_files()) == (1, set())
    assert "this is a live link; use otfs link" in run.json["notes"][0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("send file -o a.cf32 --bits 12", "integers"),
        ("send file -o a.cs8 --bits 12", "--bits"),
        ("send file -o a.cs16 --bits 1", "--bits"),
        ("send file -o a.cs16 --rate 2e6", "2400000"),
        ("send file -o a.cs16 --rate nan", "--rate"),
        ("send file -o a.cs16 --shift 1e6", "outside the band"),
        ("send file -o a.cs16 --shift nan", "--shift"),
        ("send file -o a.wav --real --rate 8e6", "--shift"),
        ("send file -o a.sdriq", ".wav"),
        ("receive sent.cf32 -o copy --shift 3e6", "outside the band"),
    ],
)
def test_refusals(radio, line, words):
    radio.run(*line.split()).refused(words)
    assert radio.new_files() == set()
