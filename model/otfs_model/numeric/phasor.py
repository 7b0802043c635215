"""The table of unit phasors around the circle. The hardware stores only its first quadrant."""

from functools import cache

import numpy as np

from .arrays import Ints, split
from .format import Format


@cache
def phasor_table(bits: int, form: Format) -> Ints:
    """Return `exp(-j2pi n / 2^bits)` for n from 0 to 2^bits - 1, quantised to the format `form`.

    The result is indexed `[axis, n]`, with I on axis 0 and Q on axis 1.
    """
    i, q = form.quantise(split(np.exp(-2j * np.pi * np.arange(1 << bits - 2) / (1 << bits))))
    return np.stack([np.concatenate([i, q, -i, -q]), np.concatenate([q, -i, -q, i])])
