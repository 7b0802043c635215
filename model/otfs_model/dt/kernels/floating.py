"""The stages of `dt.floating`, on vectors of float64."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Reals, split
from ...design import Design
from ...fft.plan import FftPlan
from ...fixed import Format
from ...kernels import floating as common
from ...kernels.compiling import inline
from ...kernels.vector import LANES, Vector, load, splat, where
from ..floating import Channel
from .fft import Transform, compile_fft, transform
from .schedule import Pair

pmf_update, settled = common.pmf_update, common.settled

# As fine as a float64.
_EXACT = Format(54, 52)


class Constants(NamedTuple):
    """The FFTs are plain sums, which `unitary` scales."""

    pmf: common.Constants
    to_doppler: Transform
    to_time: Transform
    sigma_2: float
    trust: float
    rows: int
    unitary: float


class Paths(NamedTuple):
    """The tables of `dt.floating.Channel`, as `[path, axis, ...]` in order of delay."""

    by_column: Reals
    by_row: Reals


def constants(design: Design, channel: Channel) -> Constants:
    """The numbers of one frame."""
    rows = design.doppler_bins
    plain = FftPlan(rows, _EXACT, _EXACT, _EXACT, divisor=1)
    there, back = (transform(replace(plain, inverse=x)) for x in (False, True))
    phasors = _EXACT.real(there.phasors)
    pmf = common.Constants(float(design.constellation.energy), 0.0, 1.0, 1 - design.gamma)
    there, back = there._replace(phasors=phasors), back._replace(phasors=phasors)
    return Constants(pmf, there, back, channel.sigma_2, design.trust, rows, rows**-0.5)


def path_tables(channel: Channel) -> Paths:
    """A channel's tables, with room to read a whole vector at any row."""
    order = np.argsort(channel.lag_of_path, kind="stable")
    by_row = np.pad(channel.by_row, ((0, 0), (0, LANES)))
    tables = (split(x[order]).swapaxes(0, 1) for x in (channel.by_column.T, by_row))
    return Paths(*map(np.ascontiguousarray, tables))


@inline
def _exact(value: float, drop: int) -> float:
    return value


fft = compile_fft(_exact)


@inline
def path_gain(
    c: Constants, paths: Paths, path: int, column: int, row: int, time: Vector, early: Vector
) -> Pair:
    """One path's gain in some rows of a column."""
    table = paths.by_row
    at, span = 2 * path * table.shape[2] + row + 1, table.shape[2]
    i = where(early, table[path, 0, 0], load(table, at))
    q = where(early, table[path, 1, 0], load(table, at + span))
    cos, sin = paths.by_column[path, 0, column], paths.by_column[path, 1, column]
    return i * cos - q * sin, i * sin + q * cos


@inline
def lag_gain(c: Constants, i: Vector, q: Vector) -> tuple[Pair, Vector]:
    """The sum of a lag's paths, as it is."""
    return (i, q), splat(False)


@inline
def interference(c: Constants, power: float, variance: Vector) -> Vector:
    """What a column adds to the variance that one lag hears."""
    return variance * power


@inline
def lag_weight(c: Constants, others: Vector) -> Vector:
    """1 / the variance of all else that a lag hears."""
    return 1.0 / max(others, c.sigma_2)


@inline
def combiner(c: Constants, weight: Vector, gain: Pair, residual: Pair) -> tuple[Pair, Vector]:
    """`weight conj(gain) residual` and `weight |gain|^2`."""
    i, q = weight * gain[0], weight * gain[1]
    combined = i * residual[0] + q * residual[1], i * residual[1] - q * residual[0]
    return combined, i * gain[0] + q * gain[1]


@inline
def equaliser(
    c: Constants, combined: Pair, strength: Vector, variance: Vector
) -> tuple[Pair, Vector, Vector, Vector]:
    """A sample after its MMSE factor, that factor, and the share of signal that passed."""
    mmse = 1.0 / (1.0 + variance * strength)
    return (mmse * combined[0], mmse * combined[1]), mmse, mmse * strength, splat(False)


@inline
def column_gains(c: Constants, mmse: Vector, passed: Vector) -> Pair:
    """A column's scale, with the FFT's in it, and its w."""
    return c.trust * c.rows * c.unitary / mmse, c.trust * passed / mmse


@inline
def evidence(
    c: Constants, spectrum: Pair, soft: Pair, scale: Vector, w: Vector
) -> tuple[Pair, Vector, Vector]:
    """`z = w soft + scale spectrum`."""
    z = w * soft[0] + scale * spectrum[0], w * soft[1] + scale * spectrum[1]
    return z, splat(False), splat(False)


@inline
def column_variance(c: Constants, spread: Vector) -> Vector:
    """The mean, from the sum."""
    return spread / c.rows


@inline
def time_change(c: Constants, change: Pair) -> tuple[Pair, Vector]:
    """The scale of the inverse FFT."""
    return (change[0] * c.unitary, change[1] * c.unitary), splat(False)


@inline
def residual_update(c: Constants, residual: Pair, gain: Pair, change: Pair) -> tuple[Pair, Vector]:
    """`residual - gain change`."""
    i = residual[0] - gain[0] * change[0] + gain[1] * change[1]
    q = residual[1] - gain[0] * change[1] - gain[1] * change[0]
    return (i, q), splat(False)
