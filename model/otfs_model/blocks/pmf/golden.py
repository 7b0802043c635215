"""The golden model of the PMF update: a symbol's mean, variance, label and LLRs.

The input is the symbol's evidence, a complex z and a real w. On each axis, the probability mass
function (PMF) of the QAM level a is proportional to `exp(2 a z - a^2 w)`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Flags, Ints
from otfs_model.numeric.format import Format, rescale


class Moments(NamedTuple):
    """A PMF's complex mean and its variance, in the formats `mean` and `spread`."""

    mean: Ints
    spread: Ints


class Decision(NamedTuple):
    """The likeliest label, the LLRs as `[bit, ...]`, and whether the symbol is settled."""

    label: Ints
    llr: Ints
    settled: Flags


@cache
def exp_table(index: Format, value: Format) -> Ints:
    """Tabulate exp(-gap) in the format `value`, for every gap in the format `index`.

    The last entry is 0, because all larger gaps saturate to it.
    """
    table = value.quantise(np.exp(-index.real(np.arange(index.high + 1))))
    table[-1] = 0
    return table


def normaliser_format(design: Design) -> Format:
    """Return the fixed-point format of the entries of `normaliser_table`."""
    fraction = design.formats.reciprocal_index.width + design.constellation.axis_bits + 1
    return Format(fraction + 1, fraction, signed=False)


@cache
def normaliser_table(design: Design) -> Ints:
    """Tabulate `1 / (1 + tail)`, which scales an axis's weights to probabilities.

    The likeliest level has the weight 1, and the tail is the total weight of the other levels.
    """
    step = design.formats.reciprocal_index
    tails = step.real(np.arange((design.constellation.side - 1) * step.one + 1))
    return normaliser_format(design).quantise(1 / (1 + tails))


def settled_tail(design: Design) -> int:
    """Return the largest sum of the I and Q tails for which a symbol counts as settled.

    An axis's tail is the weight of its other levels when the likeliest has the weight 1. With tails
    a and b, the likeliest point has a probability of at least 1 - gamma if `(1 + a)(1 + b) <= 1 /
    (1 - gamma)`. The test neglects the product ab, about gamma^2 / 4 at most.
    """
    return int(design.gamma / (1 - design.gamma) * design.formats.exp_value.one)


def level_scores(design: Design, z: Ints, w: Ints) -> Ints:
    """Return the log-likelihood `2 a z - (a^2 - 1) w` of each level a, as `[level, axis, ...]`.

    Only differences between scores matter. Adding w to each means that 4-QAM needs no w.
    """
    levels = design.constellation.levels.reshape(-1, *[1] * z.ndim)
    return 2 * levels * z - (levels**2 - 1) * w


def level_weights(design: Design, scores: Ints) -> Ints:
    """Return each level's unnormalised probability, exp(score - best score), by table."""
    formats = design.formats
    gap = formats.exp_index.clip(scores.max(0) - scores, formats.evidence.fraction)
    return exp_table(formats.exp_index, formats.exp_value)[gap]


def axis_moments(design: Design, weights: Ints, best: Ints) -> Moments:
    """Return each axis's mean and variance, from the levels' weights and the best's index.

    Moments are taken about the best level, so a confident PMF is exact whatever the tables' error.
    """
    formats = design.formats
    qam = design.constellation
    steps = np.arange(qam.side).reshape(-1, *[1] * best.ndim) - best
    tail = weights.sum(0) - formats.exp_value.one
    address = rescale(tail, formats.exp_value.fraction - formats.reciprocal_index.fraction)
    normaliser = normaliser_table(design)[address]

    fraction = formats.exp_value.fraction + normaliser_format(design).fraction
    offset = rescale(2 * (steps * weights).sum(0) * normaliser, fraction - formats.mean.fraction)
    second = rescale(
        4 * (steps**2 * weights).sum(0) * normaliser, fraction - 2 * formats.mean.fraction
    )
    return Moments(
        mean=formats.mean.clip(
            (qam.levels[best] << formats.mean.fraction) + offset, formats.mean.fraction
        ),
        spread=formats.spread.clip(second - offset**2, 2 * formats.mean.fraction),
    )


def pmf_update(design: Design, z: Ints, w: Ints) -> Moments:
    """Return the mean and variance of each symbol's PMF, given its evidence z and w."""
    formats = design.formats
    scores = level_scores(design, z, w)
    mean, spread = axis_moments(design, level_weights(design, scores), scores.argmax(0))
    return Moments(mean, formats.spread.clip(spread.sum(0), formats.spread.fraction))


def decision(design: Design, z: Ints, w: Ints) -> Decision:
    """Decide each symbol from its evidence z and w. A tie goes to the lower level."""
    formats = design.formats
    qam = design.constellation
    scores = level_scores(design, z, w)
    tails = level_weights(design, scores).sum((0, 1)) - 2 * formats.exp_value.one
    return Decision(
        label=qam.label(scores.argmax(0)),
        llr=formats.llr.clip(qam.max_log_llr(scores), formats.evidence.fraction),
        settled=tails <= settled_tail(design),
    )
