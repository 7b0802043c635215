"""The golden model of 1 / x, from a small table addressed by the bits after the leading one."""

from functools import cache

import numpy as np

from .arrays import Ints
from .format import Format


def mantissa_format(index_bits: int) -> Format:
    """Return the format of an entry of the reciprocal table with `index_bits` address bits.

    An entry has two bits more than the address, so its own rounding adds little to the error.
    """
    return Format(index_bits + 2, index_bits + 2, signed=False)


@cache
def reciprocal_table(index_bits: int) -> Ints:
    """Return 1 / x at the middle of each of 2^index_bits equal steps of x from 1 to 2."""
    steps = 1 << index_bits
    return mantissa_format(index_bits).quantise(1 / (1 + (np.arange(steps) + 0.5) / steps))


def reciprocal(value: Ints, source: Format, result: Format, index_bits: int) -> Ints:
    """Return 1 / value, rounded and saturated to the format `result`.

    `value` is in the unsigned format `source`, and 0 is treated as one least significant bit. The
    `index_bits` bits after its leading one address the table.
    """
    top = source.width - 1
    zeros = top + 1 - np.frexp(np.maximum(value, 1))[1].astype(np.int64)
    index = ((value << zeros << index_bits) >> top) & ((1 << index_bits) - 1)
    fraction = mantissa_format(index_bits).fraction + top - source.fraction
    return result.clip(reciprocal_table(index_bits)[index] << zeros, fraction)
