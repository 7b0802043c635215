"""A design's word lengths and tables, as the numbers that the fixed-point kernel reads.

They are run-time values, so that trying another word length compiles nothing.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..design import Design
from ..fixed import Format
from ..golden import pmf
from ..golden.reciprocal import mantissa_format, reciprocal_table
from ..mp.stages import prior_spread


class Narrowing(NamedTuple):
    """Append `up` zeros, round `drop` bits away, and saturate to `low..high`."""

    up: int
    drop: int
    low: int
    high: int


class Constants(NamedTuple):
    """Each narrowing is named after the value that it makes in `mp.stages` or `golden.pmf`."""

    sigma_2: int
    damping: int
    prior: int
    gain: Narrowing
    interference: Narrowing
    precision: Narrowing
    matched: Narrowing
    z: Narrowing
    w: Narrowing
    gap: Narrowing
    address: Narrowing
    offset: Narrowing
    second: Narrowing
    spread: Narrowing
    step: Narrowing
    residual: Narrowing
    heard_up: int
    own_up: int
    sample_up: int
    signal_up: int
    variance_bits: int
    index_bits: int
    mean_fraction: int
    exp_one: int
    settled_tail: int
    reciprocals: Ints
    exps: Ints
    normalisers: Ints
    two_levels: Ints


def narrowing(fraction: int, word: Format) -> Narrowing:
    """At least one bit is always dropped, so that rounding needs no branch."""
    drop = fraction - word.fraction
    return Narrowing(max(1 - drop, 0), max(drop, 1), word.low, word.high)


def _two_levels(design: Design) -> Ints:
    """An axis of 4-QAM has one gap, so its moments are a table: the mean above 32 bits of spread.

    The table is for a best level of +1. Rounding is symmetric, so -1 only turns the mean's sign.
    """
    f = design.formats
    tails = pmf.exp_table(f.exp_index, f.exp_value)
    weights = np.stack([tails, np.full_like(tails, f.exp_value.one)])
    mean, spread = pmf.axis_moments(design, weights, np.ones_like(tails))
    return (mean << 32) + spread


@lru_cache(maxsize=64)
def constants(design: Design) -> Constants:
    """The constants of a design. `sigma_2` and `damping` are left for each frame to set."""
    f = design.formats
    heard, own = f.coefficient.fraction + f.residual.fraction, f.power.fraction + f.mean.fraction
    signal = f.coefficient.fraction + f.mean.fraction
    matched, rest = max(heard, own), max(f.sample.fraction, signal)
    index_bits = f.reciprocal_index.width
    inverse = mantissa_format(index_bits).fraction + f.variance.width - 1 - f.variance.fraction
    moment = f.exp_value.fraction + pmf.normaliser_format(design).fraction
    square = 2 * f.mean.fraction
    return Constants(
        sigma_2=0,
        damping=0,
        prior=prior_spread(design),
        gain=narrowing(f.coefficient.fraction + f.phasor.fraction, f.coefficient),
        interference=narrowing(f.power.fraction + f.spread.fraction, f.variance),
        precision=narrowing(inverse, f.precision),
        matched=narrowing(matched, f.matched),
        z=narrowing(f.matched.fraction + f.precision.fraction, f.evidence),
        w=narrowing(f.power.fraction + f.precision.fraction, f.evidence),
        gap=narrowing(f.evidence.fraction, f.exp_index),
        address=narrowing(f.exp_value.fraction, f.reciprocal_index),
        offset=narrowing(moment, f.mean),
        second=narrowing(moment - f.mean.fraction, f.mean),
        spread=narrowing(square, f.spread),
        step=narrowing(f.damping.fraction + f.mean.fraction, f.mean),
        residual=narrowing(rest, f.residual),
        heard_up=matched - heard,
        own_up=matched - own,
        sample_up=rest - f.sample.fraction,
        signal_up=rest - signal,
        variance_bits=f.variance.width,
        index_bits=index_bits,
        mean_fraction=f.mean.fraction,
        exp_one=f.exp_value.one,
        settled_tail=pmf.settled_tail(design),
        reciprocals=reciprocal_table(index_bits),
        exps=pmf.exp_table(f.exp_index, f.exp_value),
        normalisers=pmf.normaliser_table(design),
        two_levels=_two_levels(design) if design.qam == 4 else np.zeros(0, np.int64),
    )
