"""The golden model of log2, from a small table addressed by the bits after the leading one."""

from functools import cache

import numpy as np

from .arrays import Ints

LOG_FRACTION = 5
"""Fraction bits of a logarithm. One step is 1/32 of an octave, or 0.094 dB of power."""


@cache
def logarithm_table() -> Ints:
    """Return log2(x), in units of 1/32, at the middle of each of 32 equal steps from 1 to 2."""
    steps = 1 << LOG_FRACTION
    return np.asarray(np.rint(steps * np.log2(1 + (np.arange(steps) + 0.5) / steps)), np.int64)


def logarithm(value: Ints | int) -> Ints:
    """Return log2 of integers below 2^53, in units of 1/32. An input of 0 is treated as 1."""
    mantissa, exponent = np.frexp(np.maximum(value, 1))
    index = np.asarray((2 * mantissa - 1) * (1 << LOG_FRACTION), np.int64)
    return np.asarray((exponent - 1 << LOG_FRACTION) + logarithm_table()[index])
