"""The unique word's channel estimator, in single precision. `floating.py` is its reference.

Arrays are `[row, lag]` of complex64, with room after the last lag for whole vectors.
"""

import numpy as np

from otfs_model.numeric.arrays import Array, Complexes, Reals
from otfs_model.numeric.simd import rounded_up, simd_kernel
from otfs_model.numeric.simd.lanes import filled
from otfs_model.numeric.simd.memory import item, load, store

from .floating import Response, deconvolver
from .shapes import Shapes

# The floats that `_mix` sums side by side. Four registers hide the latency of an addition.
_WIDE = 32


@simd_kernel
def _mix(table: Array, values: Array, result: Array) -> None:
    """Compute `result = table[:, : len(values)] @ values`, for real arrays."""
    width = values.shape[1]
    for row in range(len(result)):
        for column in range(0, width, _WIDE):
            sums = filled(load(values, 0, _WIDE), 0)
            for index in range(len(values)):
                weight = item(table, row * table.shape[1] + index)
                sums += weight * load(values, index * width + column, _WIDE)
            store(result, row * width + column, sums)


@simd_kernel
def _shrink(
    coefficients: Array, slow: int, by_shape: Reals, by_lag: Reals
) -> tuple[float, float, float]:
    """Scale the slow shapes' coefficients by their Wiener factors, as `floating.shrinkage` gives.

    Return the noise variance, the sum of the factors, and the slow shapes' mean power.
    """
    lags = len(by_lag)
    for lag in range(lags):
        by_lag[lag] = 0.0
    noise = power = 0.0
    for shape in range(len(coefficients)):
        by_shape[shape] = 0.0
        for lag in range(lags):
            value = item(coefficients, shape * coefficients.shape[1] + lag)
            square = value.real * value.real + value.imag * value.imag
            by_shape[shape] += square / lags
            if shape < slow:
                by_lag[lag] += square / slow
        if shape < slow:
            power += by_shape[shape] / slow
        else:
            noise += by_shape[shape] / (len(coefficients) - slow)
    profile = factors = 0.0
    for lag in range(lags):
        by_lag[lag] = max(by_lag[lag] - noise, 0.0)
        profile += by_lag[lag] / lags
    for shape in range(slow):
        strength = max(by_shape[shape] - noise, 0.0) / profile if profile else 0.0
        for lag in range(lags):
            signal = strength * by_lag[lag]
            factor = signal / (signal + noise) if signal else 0.0
            coefficients[shape, lag] *= np.float32(factor)
            factors += factor
        for lag in range(lags, coefficients.shape[1]):
            coefficients[shape, lag] = 0
    return noise, factors, power


def lag_array(rows: int, lags: int) -> Array:
    """Return zeros `[row, lag]`, with room after the last lag for whole vectors."""
    return np.zeros((rows, rounded_up(lags, _WIDE // 2)), np.complex64)


class Deconvolver:
    """Takes the pilot snapshots of `rows` rows that start with the unique word `word`."""

    def __init__(self, word: Complexes, rows: int) -> None:
        lags = len(word)
        # As a real matrix, it has one row for the I of each sample and one for its Q.
        matrix = lag_array(2 * lags, lags)
        matrix[0::2, :lags] = deconvolver(word)
        matrix[1::2] = 1j * matrix[0::2]
        self._matrix = matrix.view(np.float32)
        self._snapshots = lag_array(rows, lags)

    def snapshots(self, samples: Array) -> Array:
        """Return the snapshots of complex64 rows, in an array that the next call overwrites."""
        _mix(samples.view(np.float32), self._matrix, self._snapshots.view(np.float32))
        return self._snapshots


class Smoother:
    """Smooths the pilot snapshots of `lags` lags with the shapes `tables`."""

    def __init__(self, tables: Shapes, lags: int) -> None:
        self._slow = tables.slow
        self._analysis = np.ascontiguousarray(tables.analysis, np.float32)
        self._synthesis = np.ascontiguousarray(np.vstack([tables.means, tables.slopes]), np.float32)
        self._coefficients = lag_array(len(tables.analysis), lags)
        self._by_shape = np.zeros(len(tables.analysis))
        self._by_lag = np.zeros(lags)

    def smooth(self, pilot_snapshots: Array) -> Response:
        """Estimate each row's response, as `floating.smooth` does."""
        count, width = pilot_snapshots.shape
        coefficients = self._coefficients.view(np.float32)
        _mix(self._analysis, pilot_snapshots.view(np.float32), coefficients)
        noise, factors, power = _shrink(
            self._coefficients, self._slow, self._by_shape, self._by_lag
        )
        rows = len(self._synthesis) // 2
        parts: Array = np.empty((2 * rows, width), np.complex64)
        _mix(self._synthesis, coefficients[: self._slow], parts.view(np.float32))
        signal = max(power - noise, 0) * self._slow * len(self._by_lag) / count
        return Response(parts[:rows], parts[rows:], noise, noise * factors / count, signal)
