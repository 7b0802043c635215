"""The transmitter is what docs/radio/air-interface.md says. `stranger` follows that page alone."""

import hashlib
import itertools
import math
import re
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from otfs_model import MODES, Design, receive_file
from otfs_model.blocks.ldpc.tables import BASE_MATRICES
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.radio.modes import Mode
from otfs_model.radio.receiver import RadioRx
from otfs_model.radio.transmitter import Piece, RadioTx

PAGE = (Path(__file__).parents[3] / "docs/radio/air-interface.md").read_text(encoding="utf-8")
RATES = ("1/2", "2/3", "3/4", "5/6")


def random_bits(seed, count):
    b = [seed >> n & 1 for n in range(16)]
    while len(b) < count:
        b.append(b[-16] ^ b[-15] ^ b[-13] ^ b[-4])
    return np.array(b, np.uint8)


def scrambled(data, seed):
    bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
    return bits ^ random_bits(seed, len(bits))


def pulse():
    limits = re.search(r"g\(0\) = (\S+) and g\(1\) = g\(-1\) = (\S+)\. ", PAGE).groups()

    def g(t, a=0.25):
        if abs(t) in (0, 1):
            return float(limits[int(abs(t))])
        top = math.sin(math.pi * t * (1 - a)) + 4 * a * t * math.cos(math.pi * t * (1 + a))
        return top / (math.pi * t * (1 - (4 * a * t) ** 2))

    taps = np.array([g((i - 16) / 2) for i in range(33)])
    return 0.46 * taps / np.linalg.norm(taps)


def encoded(messages, rate, length):
    """The page has the matrices of 1944 bits, and sends the reader to the standard for the rest."""
    on_page = re.search(rf"Rate {rate}:\n\n((?:    .*\n)+)", PAGE)[1]
    text = on_page if length == 1944 else BASE_MATRICES[length, rate]
    matrix = [line.split() for line in text.strip().splitlines()]
    blocks = list(messages.reshape(len(messages), -1, length // 24).swapaxes(0, 1))

    def checks(row):
        terms = zip(row, blocks, strict=False)
        return sum(np.roll(block, -int(s), 1) for s, block in terms if s != "-") % 2

    blocks.append(sum(map(checks, matrix)) % 2)
    for row in matrix[:-1]:
        blocks.append(checks(row))
    assert not checks(matrix[-1]).any()
    return np.hstack(blocks)


def step_of(rows, row_bits):
    r = 1.324717957244746
    least = math.floor(rows / r) * row_bits + math.floor(row_bits / r**2)
    return next(x for x in itertools.count(least) if math.gcd(x, rows * row_bits) == 1)


def stranger(number, payload, file, offset, size, grid=(64, 512, 32)):
    """Return every step of one frame, up to its `samples`."""
    rows, columns, guard = grid
    half, rate = number // 4 + 1, RATES[number % 4]
    width = columns - 2 * guard
    capacity = rows * width * 2 * half
    length = max(n for n in (648, 1296, 1944) if n <= 2 * rows * width)
    words, k = capacity // length, length * int(rate[0]) // int(rate[2])

    fields = struct.pack("<BBHQQQ", 1, number, len(payload), file, offset, size)
    crc = zlib.crc32(fields)
    header = fields + struct.pack("<I", crc)
    body = payload + struct.pack("<I", zlib.crc32(fields + payload))
    padded = body.ljust(words * k // 8 - 32, b"\0")
    bits = np.concatenate([scrambled(header, 0xFFFF), scrambled(padded, crc % 65536 | 1)])
    coded = encoded(np.pad(bits, (0, words * k - len(bits))).reshape(words, -1), rate, length)

    placed, index = np.zeros(capacity, int), np.arange(capacity)
    placed[index * step_of(rows, capacity // rows) % capacity] = coded.ravel()[index % coded.size]
    gray = np.bitwise_xor.accumulate(placed.reshape(rows, width, 2, half), -1)
    levels = 2 * (gray @ 2 ** np.arange(half)[::-1]) + 1 - 2**half
    points = levels[..., 0] - 1j * levels[..., 1]
    inverse_dft = np.exp(2j * np.pi * np.outer(np.arange(rows), np.arange(rows)) / rows)
    data = inverse_dft @ points / math.sqrt(2 * (4**half - 1) / 3 * rows)

    n = np.arange(guard)
    c = np.exp(1j * np.pi * n * (n + guard % 2) / guard)
    b = random_bits(0x4DE5, 2 * (544 + 12 * 256))
    turns = b[0::2] + 2 * b[1::2]
    p = 1j**turns
    between = [part for row in data for part in (c, row, c)]
    symbols = np.concatenate(
        [*[p[:32]] * 16, p[32:544], p[544 + 256 * number :][:256], c, *between, c]
    )
    return SimpleNamespace(
        header=header,
        body=body,
        bits=bits,
        parity=coded[0, k:],
        placed=placed,
        points=points,
        data=data,
        turns=turns,
        samples=np.convolve(np.kron(symbols, [1, 0]), pulse()),
    )


def sent(mode, pieces, engine="fixed", **keys):
    return np.concatenate([*RadioTx(Design("air", **mode_keys(mode), **keys), engine).send(pieces)])


def assert_same_unless_clipped(ours, theirs, tolerance):
    inside = np.maximum(np.abs(theirs.real), np.abs(theirs.imag)) < 0.999
    assert np.abs(ours - theirs)[inside].max() < tolerance


@pytest.mark.parametrize("number", [0, 5, 6, 11])
def test_a_transmitter_built_from_the_page_gives_our_samples(number):
    piece = Piece(np.random.default_rng(number).bytes(3000), 0x0123456789ABCDEF, 70_000, 2**33)
    theirs = stranger(number, *piece).samples
    for engine, tolerance in (("float", 3e-6), ("fixed", 3 / 2048)):
        assert_same_unless_clipped(sent(MODES[number], [piece], engine), theirs, tolerance)
    (frame,) = RadioRx(Design("air")).receive([theirs])
    assert (frame.mode.name, frame.packet.payload) == (MODES[number], piece.payload)


@pytest.mark.parametrize(
    ("number", "grid"),
    [
        (3, (32, 256, 16)),
        (4, (8, 128, 8)),
        (9, (16, 64, 16)),
        (2, (16, 128, 11)),
        (10, (8, 1024, 64)),
    ],
)
def test_the_rules_for_other_grids_give_our_samples(number, grid):
    piece = Piece(b"OTFS", 5, 0, 4)
    keys = dict(zip(("doppler_bins", "delay_bins", "guard"), grid, strict=True))
    ours = sent(MODES[number], [piece], "float", **keys)
    assert_same_unless_clipped(ours, stranger(number, *piece, grid).samples, 3e-6)


def test_the_pages_steps_and_sizes_follow_from_its_rules():
    assert f"| step | {' | '.join(f'{step_of(64, 448 * b):,}' for b in (2, 4, 6))} |" in PAGE
    assert f"| {step_of(64, 448 * 2):,} | {step_of(32, 224 * 2):,} |" in PAGE
    for mode in (Mode(Design("air"), name) for name in MODES):
        words = mode.code.codewords
        cells = f"{words} | {mode.code.message_bits // words} | {mode.payload:,}"
        assert f"| {mode.number} | `{mode.name}` | {cells} |" in PAGE
    for columns in (64, 128, 256, 2048):
        assert Design("air", delay_bins=columns).guard == max(columns // 16, 8)


def vector():
    """Return the samples of the page's test vector, and its table."""
    file = int.from_bytes(hashlib.blake2b(b"OTFS", digest_size=8).digest(), "big")
    frame = stranger(6, b"OTFS", file, 0, 4)

    def digits(values):
        return "".join(map(str, values))

    def numbers(values, places=4):
        return ", ".join(f"{x.real:z.{places}f}{x.imag:+z.{places}f}j" for x in values)

    rows = {
        "Identity, as printed": f"{file:016x}",
        "Header, bytes 0 to 15": frame.header[:16].hex(" "),
        "Header, bytes 16 to 31": frame.header[16:].hex(" "),
        "Payload and its CRC": frame.body.hex(" "),
        "Scrambled packet, bits 0 to 31": digits(frame.bits[:32]),
        "Scrambled packet, bits 256 to 287": digits(frame.bits[256:288]),
        "First codeword, parity bits 0 to 31": digits(frame.parity[:32]),
        "Places 0 to 31": digits(frame.placed[:32]),
        "x[0, 0] to x[0, 3], times sqrt(10)": numbers(frame.points[0, :4], 0),
        "d[1, 0] and d[1, 1]": numbers(frame.data[1, :2]),
        "p[0] to p[31], as powers of j": digits(frame.turns[:32]),
        "Number of samples": len(frame.samples),
        "y[16] and y[17]": numbers(frame.samples[16:18]),
        "y[3000] and y[3001]": numbers(frame.samples[3000:3002]),
        "y[68000] and y[68001]": numbers(frame.samples[68000:68002]),
    }
    lines = (f"| {name} | `{value}` |\n" for name, value in rows.items())
    return frame.samples, "| | value |\n| --- | --- |\n" + "".join(lines)


def test_the_pages_vector_is_what_the_command_sends(otfs, tmp_path, monkeypatch):
    samples, table = vector()
    assert table in PAGE
    monkeypatch.chdir(tmp_path)
    Path("four-bytes.txt").write_bytes(b"OTFS")
    assert otfs(*re.search(r"otfs (send four-bytes.*)", PAGE)[1].split()).status == 0
    assert_same_unless_clipped(np.fromfile("vector.cf32", np.complex64), samples, 3e-6)


def test_a_strangers_recording_with_its_own_identity_arrives_whole(tmp_path):
    samples = stranger(4, b"hello", 77, 0, 5, (32, 256, 16)).samples
    samples.astype(np.complex64).tofile(tmp_path / "theirs.cf32")
    result = receive_file(tmp_path / "theirs.cf32", tmp_path / "out", Design("narrow"))
    assert result.complete
    assert (tmp_path / "out").read_bytes() == b"hello"


def test_the_fixed_engine_gives_twelve_bit_words():
    words = sent("64-5/6", [Piece(b"abc", 1, 0, 3)]).view(float) * 2048
    assert (words == np.rint(words)).all()
    assert -2048 <= words.min() < -1024 < 1024 < words.max() <= 2047


@pytest.mark.parametrize("mode", ["4-1/2", "64-5/6"])
@pytest.mark.parametrize("fill", [0, 255])
def test_a_plain_file_leaks_little_and_has_no_high_peak(mode, fill):
    room = Mode(Design("air"), mode).payload
    samples = sent(mode, [Piece(bytes([fill]) * room, 7, n * room, 8 * room) for n in range(8)])
    power, spectrum = np.abs(samples) ** 2, np.abs(np.fft.fft(samples)) ** 2
    is_outside = np.abs(np.fft.fftfreq(len(samples), 1 / 15.36e6)) > 5.3e6
    assert 10 * np.log10(spectrum[is_outside].sum() / spectrum.sum()) <= -40
    assert 10 * np.log10(power.max() / power.mean()) <= 13
    # The peak is low by the scrambler's doing, and not because much is clipped.
    assert np.mean(np.abs(samples.view(float)) > 0.999) < 1e-4


@pytest.mark.parametrize(
    ("mode", "least"), [("4-1/2", 6.2), ("16-3/4", 18.6), ("64-3/4", 28.2), ("64-5/6", 31.3)]
)
def test_megabits_of_file_a_second(mode, least):
    assert 8 * Mode(Design("air"), mode).payload / (34_112 / 7.68e6) >= least * 1e6
