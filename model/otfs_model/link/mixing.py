"""Shift a stream of samples in frequency, and change its sample rate.

A stream is an iterable of blocks (`Pieces`), so one of any length fits in memory. Each block keeps
its precision: complex64 stays complex64.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import soxr
from numpy.typing import DTypeLike

from ..numeric.arrays import Array, Complexes, Reals

Pieces = Iterable[Complexes]


def axes(samples: Array) -> Array:
    """Return complex samples as real values, in which I and Q alternate."""
    return np.ascontiguousarray(samples).view(samples.real.dtype)


def phasors(cycles: Reals) -> Array:
    """Return `exp(j 2 pi cycles)` in single precision, in which NumPy's sine is vectorised."""
    radians = (cycles - np.rint(cycles)).astype(np.float32)
    radians *= math.tau
    result = np.empty(cycles.shape, np.complex64)
    result.real = np.cos(radians)
    result.imag = np.sin(radians)
    return result


def carrier(start: int, count: int, frequency: float, slope: float, dtype: DTypeLike) -> Complexes:
    """Return `exp(j 2 pi (frequency n + slope n^2 / 2))` for `count` indices n from `start`."""
    if slope:
        times = np.arange(count, dtype=float)
        first = (frequency + slope * start / 2) * start % 1
        return phasors((times * (slope / 2) + (frequency + slope * start)) * times + first)
    # Arranging the samples in a square lets two short tables of phasors generate them all.
    side = math.isqrt(count) + 1
    steps = np.arange(side)
    by_row = np.exp(1j * math.tau * (frequency * (start + side * steps) % 1)).astype(dtype)
    by_column = np.exp(1j * math.tau * frequency * steps).astype(dtype)
    return np.outer(by_row, by_column).ravel()[:count]


def mixed(pieces: Pieces, frequency: float, slope: float = 0.0) -> Iterator[Complexes]:
    """Shift a stream up by `frequency` cycles per sample, which grows by `slope` per sample."""
    if not frequency and not slope:
        yield from pieces
        return
    time = 0
    for piece in pieces:
        yield piece * carrier(time, len(piece), frequency, slope, piece.dtype)
        time += len(piece)


def resampled(pieces: Pieces, ratio: float) -> Iterator[Complexes]:
    """Resample a stream so that it has `ratio` times as many samples, without delaying it."""
    if ratio == 1:
        yield from pieces
        return
    stream = None
    for piece in pieces:
        if stream is None:
            dtype = piece.dtype
            stream = soxr.ResampleStream(1, ratio, 2, dtype=piece.real.dtype)
        pairs = stream.resample_chunk(axes(piece.astype(dtype, copy=False)).reshape(-1, 2))
        yield np.ascontiguousarray(pairs).view(dtype).ravel()
    if stream is not None:
        pairs = stream.resample_chunk(pairs[:0], last=True)
        yield np.ascontiguousarray(pairs).view(dtype).ravel()
