"""Damage good files at random. A reader may accept the result or refuse it, and nothing else.

OTFS_FUZZ=FIRST:STOP chooses the seeds; `make fuzz` runs many.
"""

import io
import json
import os
import random
import re
import struct
import zipfile
import zlib

import numpy as np
import pytest

from otfs_model import (
    Capture,
    Design,
    InputError,
    Paths,
    load_capture,
    load_design,
    load_frame,
    read_paths,
    save_design,
)
from otfs_model.files.npy import read_array

SEEDS = range(*map(int, os.environ.get("OTFS_FUZZ", "0:150").split(":")))
WORDS = [struct.pack("<i", n) for n in (0, 1, 2, 5, 9, 14, 15, 17, -1, 2**31 - 1, 0x40005, 0x806)]
WORDS += [struct.pack("<d", n) for n in (np.nan, np.inf, 1.7e308, -1e300, 1e-300, 5e-324)]
TOKENS = [bytes([c]) for c in b"\n\r\t\0\xff ,;.\"'#=[]{}()-+ej9O"]
TOKENS += [b"nan", b"1e999", b"1e308", b"true", b"null", b"\xff\xfe", b"\\n", b"9" * 30]

pytestmark = pytest.mark.filterwarnings("error")


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at = rng.randrange(len(data) + 1)
        span = rng.choice([1, 2, 8, 40])
        match rng.randrange(12):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + span]
            case 2:
                data[at:at] = data[rng.randrange(len(data) + 1) :][:span]
            case 3 | 4 | 5:
                data[at : at + rng.randrange(2)] = rng.choice(TOKENS)
            case 6 | 7 | 8:
                word = rng.choice(WORDS)
                at -= at % len(word)
                data[at : at + len(word)] = word
            case _:
                data[at : at + 1] = rng.randbytes(1)
    return bytes(data)


def damage_then_compress(data, rng):
    """Damage a -v6 file's one struct beneath the checksum of -v7."""
    packed = zlib.compress(damage(data[128:], rng))
    return data[:128] + struct.pack("<II", 15, len(packed)) + packed


def damage_a_member(data, rng):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result, "w") as new:
        victim = rng.choice(old.namelist())
        for name in old.namelist():
            new.writestr(name, damage(old.read(name), rng) if name == victim else old.read(name))
    return result.getvalue()


def damage_a_number(data, rng):
    """Keep JSON well formed, so that the damage reaches what reads its fields."""
    others = b"0 1 7 40 -1 2.5 1e19 1e999 NaN null true [] {} 18446744073709551615".split()
    number = rng.choice(list(re.finditer(rb"(?<=: )[\d.]+", data)))
    return data[: number.start()] + rng.choice(others) + data[number.end() :]


def fuzz(request, path, read, spoil=damage):
    clean = path.read_bytes()
    refusals = 0
    read(path)
    for seed in SEEDS:
        path.write_bytes(spoil(clean, random.Random(seed)))
        replay = f"replay: OTFS_FUZZ={seed}:{seed + 1} pytest '{request.node.nodeid}'"
        try:
            read(path)
        except InputError as error:
            refusals += 1
            assert len(str(error).splitlines()) == 1, replay
        except Exception as error:
            error.add_note(replay)
            raise
    assert len(SEEDS) < 100 or refusals > len(SEEDS) // 20


@pytest.mark.parametrize("form", ["v6", "v7", "npz", "npz-compressed"])
def test_frame_files(request, save, variables, form):
    fuzz(request, save(form, variables), load_frame)


def test_a_compressed_struct(request, save, variables):
    path = save("v6", {"rx": {"title": "run 7", "inner": {"a": 1.0}} | variables})
    fuzz(request, path, load_frame, damage_then_compress)


def test_the_members_of_an_npz_file(request, save, variables):
    fuzz(request, save("npz", variables), load_frame, damage_a_member)


def test_npy(request, tmp_path):
    np.save(tmp_path / "grid.npy", np.ones((2, 3), np.complex64))
    fuzz(request, tmp_path / "grid.npy", read_array)


@pytest.mark.parametrize(
    "text",
    [
        "gain_re,gain_im,delay,doppler\n0.8,-0.1,0,1.25\n-0.3,0.4,3,-2\n",
        'Run 7\r\ngain;delay;doppler\r\n"0,8+0,1i";0;1,25\r\n;;\r\n-0,3;3;-2\r\n',
    ],
    ids=["commas", "semicolons"],
)
def test_csv(request, tmp_path, text):
    (tmp_path / "paths.csv").write_bytes(text.encode())
    fuzz(request, tmp_path / "paths.csv", read_paths)


def test_toml(request, tmp_path):
    save_design(Design(), tmp_path / "design.toml")
    fuzz(request, tmp_path / "design.toml", load_design)


def read_capture(path):
    capture = Capture(Paths([1], [0], [0]), 0.1, offset=0)
    return load_capture(path, capture, Design(doppler_bins=4, delay_bins=4))


def test_raw_captures(request, tmp_path):
    np.ones(40, "<f4").tofile(tmp_path / "air.cf32")
    fuzz(request, tmp_path / "air.cf32", read_capture)


def test_sigmf_metadata(request, record):
    fuzz(request, record(np.ones(40, "<f4"), "cf32_le"), read_capture)


def test_sigmf_segments(request, tmp_path):
    segments = [
        {"core:sample_start": 3, "core:header_bytes": 8, "core:frequency": 1e9},
        {"core:sample_start": 9, "core:global_index": 12, "core:header_bytes": 2},
        {"core:sample_start": 14, "core:frequency": 2e9, "core:sample_rate": 1e6},
    ]
    fields = {"datatype": "cu8", "offset": 3, "trailing_bytes": 4, "sample_rate": 6e4}
    metadata = {
        "global": {f"core:{name}": value for name, value in fields.items()},
        "captures": segments,
        "annotations": [{"core:sample_start": 3}],
    }
    (tmp_path / "air.sigmf-data").write_bytes(b"\x81" * 60)
    (tmp_path / "air.sigmf-meta").write_text(json.dumps(metadata))
    fuzz(request, tmp_path / "air.sigmf-meta", read_capture)
    (tmp_path / "air.sigmf-meta").write_text(json.dumps(metadata))
    fuzz(request, tmp_path / "air.sigmf-meta", read_capture, damage_a_number)


def test_a_sigmf_archive(request, record):
    path = record(np.ones(40, "<f4"), "cf32_le").with_name("packed.sigmf")
    path.write_bytes(path.read_bytes().rstrip(b"\0") + bytes(1024))
    fuzz(request, path, read_capture)


@pytest.mark.parametrize("form", ["RIFF", "RF64"])
def test_wav(request, tmp_path, form):
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, 96, 16, 0) if form == "RF64" else b""
    header = form.encode() + bytes(4) + b"WAVE" + sizes + b"fmt "
    header += struct.pack("<IHHIIHH4si", 16, 1, 2, 8000, 0, 6, 24, b"data", -1 if sizes else 96)
    (tmp_path / "air.wav").write_bytes(header + b"\1\0\0" * 32)
    fuzz(request, tmp_path / "air.wav", read_capture)


def test_a_numpy_capture(request, tmp_path):
    np.save(tmp_path / "air.npy", np.ones(20, np.complex64))
    fuzz(request, tmp_path / "air.npy", read_capture)


def test_an_sdrangel_capture(request, tmp_path):
    header = struct.pack("<IQQII", 48000, 0, 0, 16, 0)
    check = struct.pack("<I", zlib.crc32(header))
    (tmp_path / "air.sdriq").write_bytes(header + check + b"\1\0" * 40)
    fuzz(request, tmp_path / "air.sdriq", read_capture)
