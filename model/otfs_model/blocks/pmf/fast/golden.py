"""The fixed-point PMF update of `pmf.golden`, written for SIMD vectors.

`side` is the number of QAM levels per axis, and evidence is (z I, z Q, w).
"""

from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Ints
from otfs_model.numeric.compiling import inline
from otfs_model.numeric.narrowing import (
    Narrowing,
    clip_unsigned,
    fit,
    limit,
    narrowing,
    rounded,
    times,
)
from otfs_model.numeric.vector import Triple, Vector, look_up, where

from .. import golden


class PmfTables(NamedTuple):
    """The lookup tables and constants of the fixed-point PMF update.

    Each `Narrowing` says how to round and saturate the value of that name in `pmf.golden`.
    """

    gap: Narrowing
    address: Narrowing
    offset: Narrowing
    second: Narrowing
    spread: Narrowing
    mean_fraction: int
    spread_bits: int
    exp_one: int
    settled_tail: int
    exps: Ints
    normalisers: Ints
    two_levels: Ints


def _two_levels(design: Design) -> Ints:
    """Tabulate the moments of a 4-QAM axis against the gap between its two levels' scores.

    An entry has the mean in its upper bits and the variance in its lower bits. The table assumes
    that +1 is the likelier level. Rounding is symmetric, so -1 only negates the mean.
    """
    formats = design.formats
    tails = golden.exp_table(formats.exp_index, formats.exp_value)
    weights = np.stack([tails, np.full_like(tails, formats.exp_value.one)])
    mean, spread = golden.axis_moments(design, weights, np.ones_like(tails))
    return (mean << formats.spread.width) + spread


def pmf_tables(design: Design) -> PmfTables:
    """Return the lookup tables and constants of a design's PMF update."""
    formats = design.formats
    moment = formats.exp_value.fraction + golden.normaliser_format(design).fraction
    return PmfTables(
        gap=narrowing(formats.evidence.fraction, formats.exp_index),
        address=narrowing(formats.exp_value.fraction, formats.reciprocal_index),
        offset=narrowing(moment, formats.mean),
        second=narrowing(moment - formats.mean.fraction, formats.mean),
        spread=narrowing(2 * formats.mean.fraction, formats.spread),
        mean_fraction=formats.mean.fraction,
        spread_bits=formats.spread.width,
        exp_one=formats.exp_value.one,
        settled_tail=golden.settled_tail(design),
        exps=golden.exp_table(formats.exp_index, formats.exp_value),
        normalisers=golden.normaliser_table(design),
        two_levels=_two_levels(design) if design.qam == 4 else np.zeros(0, np.int64),
    )


@inline
def _score(side: int, index: int, z: Vector, w: Vector) -> Vector:
    level = 2 * index + 1 - side
    return 2 * level * z - (level * level - 1) * w


@inline
def _weights(tables: PmfTables, side: int, z: Vector, w: Vector) -> tuple[Vector, ...]:
    """Return the likeliest level's index, and three sums of the levels' weights.

    They are the weight of all other levels, and the first and second moments about that index.
    """
    top, best = _score(side, 0, z, w), 0 * z
    for index in range(1, side):
        score = _score(side, index, z, w)
        top, best = max(score, top), where(score > top, index, best)
    total = first = second = 0 * z
    for index in range(side):
        weight = look_up(tables.exps, clip_unsigned(top - _score(side, index, z, w), tables.gap))
        moment = times(index - best, weight)
        total = total + weight
        first = first + moment
        second = second + times(index - best, moment)
    return best, total - tables.exp_one, first, second


@inline
def _axis_moments(tables: PmfTables, side: int, z: Vector, w: Vector) -> tuple[Vector, Vector]:
    if side == 2:
        entry = look_up(tables.two_levels, clip_unsigned(abs(z) << 2, tables.gap))
        size = entry >> tables.spread_bits
        return where(z > 0, size, 0 - size), entry & tables.spread.high

    best, tail, first, second = _weights(tables, side, z, w)
    normaliser = look_up(tables.normalisers, rounded(tail, tables.address))
    offset = rounded(times(first, normaliser) << 1, tables.offset)
    square = rounded(times(second, normaliser) << 2, tables.second)
    mean = ((2 * best + (1 - side)) << tables.mean_fraction) + offset
    return limit(mean, tables.offset)[0], fit(square - times(offset, offset), tables.spread)[0]


@inline
def pmf_update(tables: PmfTables, side: int, rest: Triple) -> Triple:
    """Return (mean I, mean Q, variance) of the symbol's PMF, as `pmf.golden.pmf_update`."""
    i, q = (
        _axis_moments(tables, side, rest[0], rest[2]),
        _axis_moments(tables, side, rest[1], rest[2]),
    )
    return i[0], q[0], min(i[1] + q[1], tables.spread.high)


@inline
def settled(tables: PmfTables, side: int, whole: Triple) -> Vector:
    """Return whether each symbol is settled, by the test of `pmf.golden.decision`."""
    tails = (
        _weights(tables, side, whole[0], whole[2])[1]
        + _weights(tables, side, whole[1], whole[2])[1]
    )
    return tails <= tables.settled_tail
