"""Array types, and the integer form of complex numbers.

Fixed-point complex arrays are integer arrays with a leading axis of two: I, then Q.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.int64]
Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]


def split(values: Complexes) -> Reals:
    """Return complex values as a real array with a new leading axis: I at index 0, Q at 1."""
    return np.stack([values.real, values.imag])


def join(axes: Ints | Reals) -> Complexes:
    """Return the complex values of an array whose leading axis holds I, then Q."""
    values = np.empty(axes.shape[1:], complex)
    values.real, values.imag = axes
    return values


def complex_product(a: Ints, b: Ints) -> Ints:
    """Return the exact product of two integer complex arrays, each with I and Q on axis 0."""
    return np.stack([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]])


def conjugate(a: Ints) -> Ints:
    """Return the conjugate of an integer complex array that has I and Q on axis 0."""
    return np.stack([a[0], -a[1]])
