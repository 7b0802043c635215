"""Tell from a recording's bytes which sample type they hold.

Samples of a radio are roughly Gaussian. So each reading of the bytes is scored by how many bits a
Gaussian model needs to describe them, and the true type is the one that needs the fewest. A wrong
type mixes up high and low bytes, and its values are then no more predictable than random ones.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numeric.arrays import Complexes, Reals

PROBE_BYTES = 1 << 14
"""The type is judged on this many bytes."""

WORD_BYTES = 16
"""The size of the largest I and Q pair, which is a whole number of pairs in every reading."""

# A reading must save this many bits per byte before it is believed over the one in use.
_CLEAR_SAVING = 0.08
# Bytes that no reading describes in fewer bits than this are not samples.
_RANDOM_BITS = 7.97
# This share of a Gaussian's values lies within 1.645 deviations.
_MOST, _MOST_DEVIATIONS = 0.9, 1.645
# The largest sample that the reader takes, by the bytes of a float. Its inverse is the smallest.
_LARGEST = {4: 1e30, 8: 1e140}
_TEXT = frozenset(range(32, 127)) | frozenset(b"\t\r\n")


class Reading(NamedTuple):
    """One way to read bytes: NumPy's `code` for a value, and the stored value that stands for 0.

    `format` is the value of `--format` that reads so, if there is one. `bits` is the length of a
    two's-complement value that fills only the low bits of its word.
    """

    description: str
    code: str
    format: str | None
    zero: float = 0.0
    bits: int | None = None

    def values(self, data: bytes) -> Reals:
        """Return I and Q in turn. A value that is not a finite number is 0."""
        size = np.dtype(self.code).itemsize
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(data, self.code, len(data) // (2 * size) * 2).astype(float)
            values[~(np.abs(values) < _LARGEST.get(size, math.inf))] = 0
        if self.bits:
            values -= (values >= 2 ** (self.bits - 1)) * 2**self.bits
        return np.asarray(values - self.zero)

    def samples(self, data: bytes, is_real: bool) -> Complexes:
        """Return the bytes as complex samples, which have Q = 0 if the values are one channel."""
        values = self.values(data)
        return values.astype(complex) if is_real else values.view(complex)

    def bits_per_byte(self, data: bytes) -> float:
        """Return the mean length of a code for `data` that takes its values to be Gaussian."""
        kind = np.dtype(self.code)
        values = self.values(data)
        is_float = kind.kind == "f"
        deviation = float(np.quantile(np.abs(values), _MOST)) / _MOST_DEVIATIONS
        if is_float and deviation < 1 / _LARGEST[kind.itemsize]:
            return math.inf
        deviation = deviation if is_float else max(deviation, 0.5)
        steps = np.abs(values) * float(np.finfo(kind).eps) * math.log(2) if is_float else 1.0
        with np.errstate(divide="ignore", over="ignore"):
            bits = np.log2(deviation * math.sqrt(2 * math.pi) / steps)
            bits = bits + (values / deviation) ** 2 / (2 * math.log(2))
        # An outlier is spelt out, at the cost of a few bits that say so.
        return float(np.minimum(bits, 8 * kind.itemsize + 4).mean()) / kind.itemsize


READINGS = (
    Reading("32-bit floats", "<f4", "float32"),
    Reading("64-bit floats", "<f8", "float64"),
    Reading("signed 16-bit integers", "<i2", "int16"),
    Reading("signed 8-bit integers", "|i1", "int8"),
    Reading("unsigned 8-bit integers", "|u1", "uint8", 127.5),
    Reading("unsigned 16-bit integers", "<u2", "uint16", 32767.5),
    Reading("16-bit integers in big-endian byte order", ">i2", "int16be"),
    Reading("32-bit floats in big-endian byte order", ">f4", "float32be"),
    Reading("64-bit floats in big-endian byte order", ">f8", None),
    Reading("signed 32-bit integers", "<i4", None),
    Reading("12-bit integers whose sign is not extended to 16 bits", "<u2", None, bits=12),
)


def reading_of(code: str | None) -> Reading | None:
    """Return the plain reading of values with NumPy's `code`, if there is one."""
    stored = (code or "").lstrip("<|=")
    return next((each for each in READINGS if each.code.lstrip("<|") == stored), None)


def without_silence(data: bytes) -> bytes:
    """Return the words of `data` that differ from the word before, as those of silence do not."""
    words = np.frombuffer(data, np.uint8, len(data) // WORD_BYTES * WORD_BYTES)
    words = words.reshape(-1, WORD_BYTES)
    return bytes(words[1:][(words[1:] != words[:-1]).any(1)].tobytes())


class TypeVerdict(NamedTuple):
    """A reading that is clearly `better` than the one in use, or that the bytes are not samples."""

    better: Reading | None = None
    is_not_samples: bool = False


def judge_type(data: bytes, in_use: Reading) -> TypeVerdict:
    """Compare the reading `in_use` with all others, on some bytes without silence."""
    bits = {reading: reading.bits_per_byte(data) for reading in READINGS}
    best = min(bits, key=bits.__getitem__)
    is_text = b"\n" in data and sum(byte in _TEXT for byte in data) > 0.98 * len(data)
    if is_text or bits[best] > _RANDOM_BITS:
        return TypeVerdict(is_not_samples=True)
    return TypeVerdict(best if bits[best] < bits[in_use] - _CLEAR_SAVING else None)
