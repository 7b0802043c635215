"""Fixed-point formats. Requantising always rounds to nearest, ties to even, then saturates."""

from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Ints, Reals


def rescale(values: Ints, drop: int) -> Ints:
    """Drop `drop` fraction bits, rounding ties to even. A negative `drop` appends zeros."""
    if drop <= 0:
        return values << -drop
    odd = (values >> drop) & 1
    return (values + (1 << (drop - 1)) - 1 + odd) >> drop


@dataclass(frozen=True)
class Format:
    """A fixed-point format of `width` bits, in which the integer n stands for n / 2**fraction."""

    width: int
    fraction: int
    signed: bool = True

    @property
    def low(self) -> int:
        """The smallest integer that the format can hold."""
        return -(1 << (self.width - 1)) if self.signed else 0

    @property
    def high(self) -> int:
        """The largest integer that the format can hold."""
        return (1 << (self.width - self.signed)) - 1

    @property
    def one(self) -> int:
        """The integer that stands for 1.0."""
        return 1 << self.fraction

    def grown(self, bits: int) -> "Format":
        """Return this format with `bits` more integer bits."""
        return Format(self.width + bits, self.fraction, self.signed)

    def fit(self, values: Ints, fraction: int) -> tuple[Ints, Flags]:
        """Round and saturate integers that have `fraction` fraction bits to this format.

        Returns the results, and a flag for each that says whether it saturated.
        """
        rounded = rescale(values, fraction - self.fraction)
        limited = np.minimum(np.maximum(rounded, self.low), self.high)
        return limited, limited != rounded

    def clip(self, values: Ints, fraction: int) -> Ints:
        """Round and saturate like `fit`, without its flags, where saturation is intended."""
        return self.fit(values, fraction)[0]

    def quantise(self, values: Reals | float) -> Ints:
        """Convert real numbers to the nearest integers of this format, with saturation."""
        scaled = np.rint(np.asarray(values) * 2.0**self.fraction)
        return np.asarray(np.clip(scaled, self.low, self.high), dtype=np.int64)

    def real(self, words: Ints) -> Reals:
        """Convert integers of this format to the real numbers that they stand for."""
        return np.ldexp(words, -self.fraction, dtype=np.float64)

    def __str__(self) -> str:
        """`s3.8` is a sign, three integer bits and eight fraction bits; `u` has no sign."""
        whole = self.width - self.fraction - self.signed
        return f"{'s' if self.signed else 'u'}{whole}.{self.fraction}"
