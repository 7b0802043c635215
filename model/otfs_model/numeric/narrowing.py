"""Rounding, saturation and reciprocals on SIMD vectors, for the compiled models.

Word lengths are run-time values, so that changing one needs no recompilation.
"""

from typing import NamedTuple

from .compiling import inline
from .format import Format
from .reciprocal import mantissa_format
from .vector import Vector, quotient, top_bit
from .vector import times as times


class Narrowing(NamedTuple):
    """The parameters of one narrowing: the rounding and saturation of a value to a format.

    The value is shifted left by `up` bits, its `drop` low bits are rounded off, and the result is
    saturated to `low..high`.
    """

    up: int
    drop: int
    low: int
    high: int

    def peak(self, largest: int) -> int:
        """Return a bound on the intermediate values, for inputs no greater than `largest`."""
        return (largest << self.up) + (1 << self.drop)


def narrowing(fraction: int, word: Format) -> Narrowing:
    """Return the `Narrowing` of integers with `fraction` fraction bits to the format `word`.

    It always drops at least one bit, after a left shift if need be, so rounding needs no branch.
    """
    drop = fraction - word.fraction
    return Narrowing(max(1 - drop, 0), max(drop, 1), word.low, word.high)


class Inversion(NamedTuple):
    """The parameters of `reciprocal` for one input format and one output format."""

    index_bits: int
    source_bits: int
    result: Narrowing

    @classmethod
    def of(cls, source: Format, result: Format, index_bits: int) -> "Inversion":
        """Return the parameters for an input in the format `source` and an output in `result`."""
        fraction = mantissa_format(index_bits).fraction + source.width - 1 - source.fraction
        how = narrowing(fraction, result)
        return cls(index_bits, source.width, how)


@inline
def rounded(values: Vector, how: Narrowing) -> Vector:
    """Round off the low bits of each lane, ties to even, as `format.rescale` does."""
    values = values << how.up
    odd = (values >> how.drop) & 1
    return (values + ((1 << (how.drop - 1)) - 1) + odd) >> how.drop


@inline
def limit(values: Vector, how: Narrowing) -> tuple[Vector, Vector]:
    """Saturate each lane to `how.low..how.high`, and also return which lanes saturated."""
    limited = min(max(values, how.low), how.high)
    return limited, limited != values


@inline
def fit(values: Vector, how: Narrowing) -> tuple[Vector, Vector]:
    """Round and saturate each lane, and also return which saturated, as `Format.fit` does."""
    return limit(rounded(values, how), how)


@inline
def clip_unsigned(values: Vector, how: Narrowing) -> Vector:
    """Round and saturate values that cannot be negative, as `Format.clip` does."""
    return min(rounded(values, how), how.high)


@inline
def reciprocal(how: Inversion, value: Vector) -> Vector:
    """Return 1 / value in each lane, equal in every bit to the golden `reciprocal.reciprocal`.

    The table entry is computed by a division, which is faster in SIMD than a look-up. With up to 10
    index bits, no quotient is close enough to a tie for float32's error to change its rounding.
    """
    steps = 1 << how.index_bits
    top = top_bit(max(value, 1))
    index = ((value << how.index_bits) >> top) & (steps - 1)
    mantissa = quotient(8 * steps * steps, 2 * index + (2 * steps + 1))
    return clip_unsigned(mantissa << (how.source_bits - 1 - top), how.result)
