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


class Resampler:
    """Resamples a stream so that it has `ratio` times as many samples, without delaying it."""

    def __init__(self, ratio: float) -> None:
        self._ratio = ratio
        self._stream: soxr.ResampleStream | None = None
        self._empty: Complexes = np.zeros(0, np.complex64)

    def push(self, piece: Complexes, is_last: bool = False) -> Complexes:
        """Take more samples, and return those that are ready, in the first piece's precision."""
        if self._stream is None:
            self._stream = soxr.ResampleStream(1, self._ratio, 2, dtype=piece.real.dtype)
            self._empty = np.zeros(0, piece.dtype)
        pairs = axes(piece.astype(self._empty.dtype, copy=False)).reshape(-1, 2)
        pairs = self._stream.resample_chunk(pairs, is_last)
        return np.ascontiguousarray(pairs).view(self._empty.dtype).ravel()

    def finish(self) -> Complexes:
        """Return the samples that it still holds, at the end of the stream."""
        return self.push(self._empty, is_last=True)


def resampled(pieces: Pieces, ratio: float) -> Iterator[Complexes]:
    """Yield a stream with `ratio` times as many samples."""
    if ratio == 1:
        yield from pieces
        return
    resampler = Resampler(ratio)
    yield from map(resampler.push, pieces)
    yield resampler.finish()
