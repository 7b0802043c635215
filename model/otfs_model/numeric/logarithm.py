"""log2 from a small table, addressed by the bits that follow the leading one."""

from functools import cache

import numpy as np

from .arrays import Ints

LOG_FRACTION = 5
"""A logarithm counts 32nds of an octave, which are 0.094 dB of power."""


@cache
def logarithm_table() -> Ints:
    """log2 x at the middle of each step of x from 1 to 2."""
    steps = 1 << LOG_FRACTION
    return np.asarray(np.rint(steps * np.log2(1 + (np.arange(steps) + 0.5) / steps)), np.int64)


def logarithm(value: Ints | int) -> Ints:
    """log2 of a whole number below 2^53. A zero counts as 1."""
    mantissa, exponent = np.frexp(np.maximum(value, 1))
    index = np.asarray((2 * mantissa - 1) * (1 << LOG_FRACTION), np.int64)
    return np.asarray((exponent - 1 << LOG_FRACTION) + logarithm_table()[index])
