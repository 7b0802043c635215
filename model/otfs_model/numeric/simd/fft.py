"""An FFT that transforms `LANES` signals at once, one in each lane, in place and unscaled.

No lane meets another, so the butterflies need no shuffles. `forward` leaves its spectrum in
bit-reversed order and `inverse` takes it so, which costs nothing where bins are treated one by one.
The length is that of the table from `twiddles`: a power of two, 4 or more.
"""

import numpy as np

from ..arrays import Array, Ints
from ..compiling import inline, shared
from .lanes import Lanes, conj, times_j
from .memory import get, put, spread

_HALF_ROOT = 0.5**0.5

_Four = tuple[Lanes, Lanes, Lanes, Lanes]


def twiddles(size: int) -> Array:
    """Return the table that the transforms of `size` points need."""
    return np.asarray(np.exp(-2j * np.pi * np.arange(size) / size), np.complex64)


def bit_reversed(size: int) -> Ints:
    """Return the place of each bin in a spectrum of `size` bins. The order is its own inverse."""
    return np.arange(size).reshape([2] * (size.bit_length() - 1)).T.ravel()


@inline
def _split(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> _Four:
    """Return the DFT of four points, in bit-reversed order."""
    even, odd = a + c, b + d
    near, far = a - c, times_j(b - d)
    return even + odd, even - odd, near - far, near + far


@inline
def _merge(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> _Four:
    """Undo `_split`, but for a factor of 4."""
    even, odd = a + b, a - b
    near, far = c + d, times_j(c - d)
    return even + near, odd + far, even - near, odd - far


@inline
def _get_four(data: Array, at: int, step: int) -> _Four:
    return get(data, at), get(data, at + step), get(data, at + 2 * step), get(data, at + 3 * step)


@inline
def _put_four(data: Array, at: int, step: int, values: _Four) -> None:
    put(data, at, values[0])
    put(data, at + step, values[1])
    put(data, at + 2 * step, values[2])
    put(data, at + 3 * step, values[3])


@shared
def forward(data: Array, first: int, table: Array) -> None:
    """Transform the slots from `first` on, by decimation in frequency with a radix of 4."""
    end = first + len(table)
    span = len(table)
    stride = 1
    while span > 8:
        step = span >> 2
        start = first
        while start < end:
            for k in range(step):
                a, b, c, d = _get_four(data, start + k, step)
                a, b, c, d = _split(a, b, c, d)
                b *= spread(table, 2 * k * stride)
                c *= spread(table, k * stride)
                d *= spread(table, 3 * k * stride)
                _put_four(data, start + k, step, (a, b, c, d))
            start += span
        span = step
        stride *= 4
    for at in range(first, end, span):
        a, b, c, d = _get_four(data, at, 1)
        if span == 8:
            e, f, g, h = _get_four(data, at + 4, 1)
            _put_four(data, at, 1, _split(a + e, b + f, c + g, d + h))
            b -= f
            h -= d
            b = (b - times_j(b)) * _HALF_ROOT
            h = (h + times_j(h)) * _HALF_ROOT
            _put_four(data, at + 4, 1, _split(a - e, b, times_j(g - c), h))
        else:
            _put_four(data, at, 1, _split(a, b, c, d))


@shared
def inverse(data: Array, first: int, table: Array) -> None:
    """Undo `forward` stage by stage, but for a factor of the length."""
    end = first + len(table)
    span = len(table)
    stride = 1
    while span > 8:
        span >>= 2
        stride *= 4
    for at in range(first, end, span):
        a, b, c, d = _get_four(data, at, 1)
        a, b, c, d = _merge(a, b, c, d)
        if span == 8:
            e, f, g, h = _get_four(data, at + 4, 1)
            e, f, g, h = _merge(e, f, g, h)
            f = (f + times_j(f)) * _HALF_ROOT
            g = times_j(g)
            h = (times_j(h) - h) * _HALF_ROOT
            _put_four(data, at, 1, (a + e, b + f, c + g, d + h))
            _put_four(data, at + 4, 1, (a - e, b - f, c - g, d - h))
        else:
            _put_four(data, at, 1, (a, b, c, d))
    while stride > 1:
        step = span
        span *= 4
        stride >>= 2
        start = first
        while start < end:
            for k in range(step):
                a, b, c, d = _get_four(data, start + k, step)
                b *= conj(spread(table, 2 * k * stride))
                c *= conj(spread(table, k * stride))
                d *= conj(spread(table, 3 * k * stride))
                _put_four(data, start + k, step, _merge(a, b, c, d))
            start += span
