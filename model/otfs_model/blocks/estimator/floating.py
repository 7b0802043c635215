"""The estimator for the pilot `word`, in floating point.

It assumes no paths. The first G samples of each row are a snapshot of the impulse response; each
lag's snapshots are smoothed over the frame, and give every row's mean response and slope.
"""

from typing import NamedTuple

import numpy as np

from otfs_model.numeric.arrays import Complexes, Reals

from .shapes import Shapes


class Response(NamedTuple):
    """The gain at sample q of a row is `mean + slope * ramp[q]`. Both are `[row, lag]`.

    `noise` is the variance of one look at one lag. `error` is the power of the estimate's own
    error, and `power` that of the response, both over all lags.
    """

    mean: Complexes
    slope: Complexes
    noise: float = 0.0
    error: float = 0.0
    power: float = 0.0


def deconvolver(word: Complexes) -> Complexes:
    """The matrix `[sample, lag]` that undoes a cyclic convolution with the word."""
    places = np.arange(len(word))
    return np.asarray(np.fft.ifft(1 / np.fft.fft(word))[places - places[:, None]])


def spreading(word: Complexes) -> float:
    """The noise of a sample over that of a snapshot's lag: G, for a flat word of power 1."""
    return float(1 / np.mean(np.abs(np.fft.fft(word)) ** -2.0))


def snapshots(samples: Complexes, word: Complexes) -> Complexes:
    """The impulse response at the start of each row, as `[row, lag]`."""
    return np.asarray(np.fft.ifft(np.fft.fft(samples[:, : len(word)]) / np.fft.fft(word)))


def mixed(table: Reals, values: Complexes) -> Complexes:
    """`table @ values`, without BLAS, whose threads would compete with a study's workers."""
    pairs = np.ascontiguousarray(values).view(np.float64)
    return np.asarray(np.einsum("ab,bc->ac", table, pairs, order="C").view(np.complex128))


def shrinkage(powers: Reals, noise: float) -> Reals:
    """The Wiener factor of each coefficient `[shape, lag]`.

    Its signal power is taken as a profile over the shapes times a profile over the lags.
    """
    by_shape, by_lag = (np.maximum(powers.mean(axis) - noise, 0) for axis in (1, 0))
    signal = np.outer(by_shape, by_lag / (by_lag.mean() or 1.0))
    return np.asarray(signal / np.maximum(signal + noise, np.finfo(float).tiny))


def smooth(tables: Shapes, looks: Complexes) -> Response:
    """Each row's response, from noisy looks `[look, lag]` at it."""
    slow, fast = np.split(mixed(tables.analysis, looks), [tables.slow])
    noise = float(np.mean(np.abs(fast) ** 2))
    factors = shrinkage(np.abs(slow) ** 2, noise)
    kept, error = slow * factors, noise * float(factors.sum()) / len(looks)
    power = max(float(np.sum(np.abs(slow) ** 2 - noise)), 0) / len(looks)
    return Response(mixed(tables.means, kept), mixed(tables.slopes, kept), noise, error, power)
