"""The stages of `dt.floating`, written for SIMD vectors of float64.

`dt.stages` explains each stage. The saturation flags that are returned here are always false.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otfs_model.blocks.fft.fast import FftTables, compile_fft, fft_tables
from otfs_model.blocks.fft.plan import FftPlan
from otfs_model.blocks.pmf.fast.floating import pmf_update as pmf_update
from otfs_model.blocks.pmf.fast.floating import settled as settled
from otfs_model.design import Design
from otfs_model.numeric.arrays import Reals, split
from otfs_model.numeric.compiling import inline
from otfs_model.numeric.format import Format
from otfs_model.numeric.vector import LANES, Vector, load, splat, where

from ..floating import LagChannel
from .schedule import Pair

# A format with the precision of a float64, so that the FFT's phasors lose nothing.
_EXACT = Format(54, 52)


class ColumnNumbers(NamedTuple):
    """One frame's constants. `unitary` is the FFTs' scale, 1 / sqrt(N); `pmf` is 1 - gamma."""

    pmf: float
    to_doppler: FftTables
    to_time: FftTables
    sigma_2: float
    trust: float
    rows: int
    unitary: float


class PathTables(NamedTuple):
    """The tables of `dt.floating.LagChannel`, as `[path, axis, ...]` in order of delay."""

    by_column: Reals
    by_row: Reals


def constants(design: Design, channel: LagChannel) -> ColumnNumbers:
    """Return the kernel's constants and FFT tables for one frame."""
    rows = design.doppler_bins
    plain = FftPlan(rows, _EXACT, _EXACT, _EXACT, divisor=1)
    forward, inverse = (fft_tables(replace(plain, inverse=x)) for x in (False, True))
    phasors = _EXACT.real(forward.phasors)
    forward, inverse = forward._replace(phasors=phasors), inverse._replace(phasors=phasors)
    return ColumnNumbers(
        1 - design.gamma, forward, inverse, channel.sigma_2, design.trust, rows, rows**-0.5
    )


def path_tables(channel: LagChannel) -> PathTables:
    """Return the paths' gain tables, padded so that a whole vector can be read at any row."""
    order = np.argsort(channel.lag_of_path, kind="stable")
    by_row = np.pad(channel.by_row, ((0, 0), (0, LANES)))
    tables = (split(x[order]).swapaxes(0, 1) for x in (channel.by_column.T, by_row))
    return PathTables(*map(np.ascontiguousarray, tables))


@inline
def _exact(value: float, drop: int) -> float:
    return value


fft = compile_fft(_exact)


@inline
def path_gain(
    numbers: ColumnNumbers,
    paths: PathTables,
    path: int,
    column: int,
    row: int,
    time: Vector,
    early: Vector,
) -> Pair:
    """Return one path's complex gain for a vector of rows of `column`, starting at `row`."""
    table = paths.by_row
    at = 2 * path * table.shape[2] + row + 1
    span = table.shape[2]
    i = where(early, table[path, 0, 0], load(table, at))
    q = where(early, table[path, 1, 0], load(table, at + span))
    cos, sin = paths.by_column[path, 0, column], paths.by_column[path, 1, column]
    return i * cos - q * sin, i * sin + q * cos


@inline
def lag_gain(numbers: ColumnNumbers, i: Vector, q: Vector) -> tuple[Pair, Vector]:
    """Return the summed gain of a lag's paths unchanged: floating point needs no rounding."""
    return (i, q), splat(False)


@inline
def interference(numbers: ColumnNumbers, power: float, variance: Vector) -> Vector:
    """Return the variance that a column adds to received samples through one lag."""
    return variance * power


@inline
def lag_weight(numbers: ColumnNumbers, others: Vector) -> Vector:
    """Return a lag's combining weight: 1 / the variance of its noise and interference."""
    return 1.0 / max(others, numbers.sigma_2)


@inline
def combiner(
    numbers: ColumnNumbers, weight: Vector, gain: Pair, residual: Pair
) -> tuple[Pair, Vector]:
    """Return one lag's combining terms, `weight conj(gain) residual` and `weight |gain|^2`."""
    i, q = weight * gain[0], weight * gain[1]
    combined = i * residual[0] + q * residual[1], i * residual[1] - q * residual[0]
    return combined, i * gain[0] + q * gain[1]


@inline
def equaliser(
    numbers: ColumnNumbers, combined: Pair, strength: Vector, variance: Vector
) -> tuple[Pair, Vector, Vector, Vector]:
    """Return `mmse * combined`, `mmse = 1 / (1 + variance strength)` and `mmse * strength`."""
    mmse = 1.0 / (1.0 + variance * strength)
    return (mmse * combined[0], mmse * combined[1]), mmse, mmse * strength, splat(False)


@inline
def column_gains(numbers: ColumnNumbers, mmse: Vector, passed: Vector) -> Pair:
    """Return a column's `scale`, with the FFT's scale included, and its evidence weight w."""
    return numbers.trust * numbers.rows * numbers.unitary / mmse, numbers.trust * passed / mmse


@inline
def evidence(
    numbers: ColumnNumbers, spectrum: Pair, soft: Pair, scale: Vector, w: Vector
) -> tuple[Pair, Vector, Vector]:
    """Return the symbols' evidence `z = w soft + scale spectrum`, and two saturation flags."""
    z = w * soft[0] + scale * spectrum[0], w * soft[1] + scale * spectrum[1]
    return z, splat(False), splat(False)


@inline
def column_variance(numbers: ColumnNumbers, spread: Vector) -> Vector:
    """Return a column's mean symbol variance, given the sum `spread` over its rows."""
    return spread / numbers.rows


@inline
def time_change(numbers: ColumnNumbers, change: Pair) -> tuple[Pair, Vector]:
    """Scale the output of the inverse FFT so that the transform is unitary."""
    return (change[0] * numbers.unitary, change[1] * numbers.unitary), splat(False)


@inline
def residual_update(
    numbers: ColumnNumbers, residual: Pair, gain: Pair, change: Pair
) -> tuple[Pair, Vector]:
    """Cancel the soft symbols' `change` from an echo: return `residual - gain change`."""
    i = residual[0] - gain[0] * change[0] + gain[1] * change[1]
    q = residual[1] - gain[0] * change[1] - gain[1] * change[0]
    return (i, q), splat(False)
