"""A table of phasors round the circle, of which hardware stores the first quarter."""

from functools import cache

import numpy as np

from .arrays import Ints, split
from .format import Format


@cache
def phasor_table(bits: int, form: Format) -> Ints:
    """`exp(-j2pi n / 2^bits)`, as `[axis, n]`."""
    i, q = form.quantise(split(np.exp(-2j * np.pi * np.arange(1 << bits - 2) / (1 << bits))))
    return np.stack([np.concatenate([i, q, -i, -q]), np.concatenate([q, -i, -q, i])])
