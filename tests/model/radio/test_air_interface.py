"""The transmitter is what docs/radio/air-interface.md says. `stranger` follows that page alone."""

import math
import struct
import zlib

import numpy as np
import pytest

from otfs_model import MODES, Design, Ldpc
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.radio.modes import Mode
from otfs_model.radio.receiver import RadioRx
from otfs_model.radio.transmitter import Piece, RadioTx

STEPS = {4: 43521, 16: 87037, 64: 130555}
RATES = ("1/2", "2/3", "3/4", "5/6")


def random_bits(seed, count):
    b = [seed >> n & 1 for n in range(16)]
    while len(b) < count:
        b.append(b[-16] ^ b[-15] ^ b[-13] ^ b[-4])
    return np.array(b, np.uint8)


def scrambled(data, seed):
    bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
    return bits ^ random_bits(seed, len(bits))


def root_raised_cosine(t, beta=0.25):
    t = t + 1e-9
    top = np.sin(np.pi * t * (1 - beta)) + 4 * beta * t * np.cos(np.pi * t * (1 + beta))
    return top / (np.pi * t * (1 - (4 * beta * t) ** 2))


def stranger(number, payload, file, offset, size):
    half, code = number // 4 + 1, Ldpc(RATES[number % 4])
    capacity = 64 * 448 * 2 * half
    words = capacity // 1944
    fields = struct.pack("<BBHQQQ", 1, number, len(payload), file, offset, size)
    crc = zlib.crc32(fields)
    body = payload + struct.pack("<I", zlib.crc32(fields + payload))
    bits = [
        *scrambled(fields + struct.pack("<I", crc), 0xFFFF),
        *scrambled(body.ljust(words * code.k // 8 - 32, b"\0"), crc % 65536 | 1),
    ]
    coded = code.encode(np.pad(bits, (0, words * code.k - len(bits))).reshape(words, -1)).ravel()
    placed, index = np.zeros(capacity, int), np.arange(capacity)
    placed[index * STEPS[4**half] % capacity] = coded[index % len(coded)]
    gray = np.bitwise_xor.accumulate(placed.reshape(64, 448, 2, half), -1)
    levels = 2 * (gray @ 2 ** np.arange(half)[::-1]) + 1 - 2**half
    x = (levels[..., 0] - 1j * levels[..., 1]) / math.sqrt(2 * (4**half - 1) / 3)
    data = np.exp(2j * np.pi * np.outer(np.arange(64), np.arange(64)) / 64) @ x / 8
    c = np.exp(1j * np.pi * np.arange(32) ** 2 / 32)
    b = random_bits(0x4DE5, 2 * (544 + 12 * 256))
    p = 1j ** (b[0::2] + 2 * b[1::2])
    rows = [part for row in data for part in (c, row, c)]
    symbols = np.concatenate(
        [*[p[:32]] * 16, p[32:544], p[544 + 256 * number :][:256], c, *rows, c]
    )
    pulse = root_raised_cosine(np.arange(-16, 17) / 2)
    return np.convolve(np.kron(symbols, [1, 0]), 0.46 * pulse / np.linalg.norm(pulse))


def sent(mode, pieces, engine="fixed"):
    return np.concatenate([*RadioTx(Design("air", **mode_keys(mode)), engine).send(pieces)])


@pytest.mark.parametrize("number", [0, 6, 11])
def test_a_transmitter_built_from_the_page_gives_our_samples(number):
    piece = Piece(np.random.default_rng(number).bytes(3000), 0x0123456789ABCDEF, 70_000, 2**33)
    theirs = stranger(number, *piece)
    inside = np.maximum(np.abs(theirs.real), np.abs(theirs.imag)) < 0.999
    for engine, tolerance in (("float", 1e-6), ("fixed", 3 / 2048)):
        assert np.abs(sent(MODES[number], [piece], engine) - theirs)[inside].max() < tolerance
    (frame,) = RadioRx(Design("air")).receive([theirs])
    assert (frame.mode.name, frame.packet.payload) == (MODES[number], piece.payload)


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
