"""The golden model of each message-passing stage. The hardware stage has the same name.

Arguments and results are integers in the fixed-point formats of `widths.WORDS`; a complex value has
I and Q on its first axis. An edge joins a symbol to an observation y with the gain h. Its message
is the `mean` and the variance (`spread`) of the symbol's probability mass function (PMF). A stage
that can saturate also returns a flag for each edge or observation.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Flags, Ints, complex_product, conjugate, split
from otfs_model.numeric.format import Format, rescale
from otfs_model.numeric.reciprocal import reciprocal

from ..pmf.golden import Moments


class Gain(NamedTuple):
    """An edge's entry of the channel matrix H, and whether it saturated."""

    gain: Ints
    saturated: Flags


class Evidence(NamedTuple):
    """A symbol's log-likelihood terms: on each axis, QAM level a scores `2 a z - a^2 w`."""

    z: Ints
    w: Ints
    saturated: Flags


class Share(NamedTuple):
    """What one edge adds to its observation's mean (`signal`, exact) and variance."""

    signal: Ints
    interference: Ints


class Totals(NamedTuple):
    """An observation minus its expected value (`residual`), and that residual's variance."""

    residual: Ints
    variance: Ints
    saturated: Flags


@cache
def phasor_table(doppler_bins: int, phasor: Format) -> Ints:
    """Return exp(-j2pi k / N) for each of the N Doppler bins k, in the format `phasor`."""
    return phasor.quantise(split(np.exp(-2j * np.pi * np.arange(doppler_bins) / doppler_bins)))


def prior_spread(design: Design) -> int:
    """Return the variance of an unknown symbol, its energy Es, in the format `spread`."""
    return design.constellation.energy << design.formats.spread.fraction


def tap_power(design: Design, coefficient: Ints) -> Ints:
    """Return |coefficient|^2. It does not depend on phase, so a delay column shares one value."""
    formats = design.formats
    return formats.power.clip((coefficient**2).sum(0), 2 * formats.coefficient.fraction)


def tap_gain(design: Design, coefficient: Ints, turn: Ints) -> Gain:
    """Return an edge's gain, `coefficient * exp(-j2pi turn / N)`, for N Doppler bins.

    `turn` is the symbol's Doppler bin where the tap's delay wraps past the last column, else 0.
    """
    formats = design.formats
    product = complex_product(
        coefficient, phasor_table(design.doppler_bins, formats.phasor)[:, turn]
    )
    gain, saturated = formats.coefficient.fit(
        product, formats.coefficient.fraction + formats.phasor.fraction
    )
    return Gain(gain, saturated[0] | saturated[1])


def interference(design: Design, power: Ints, spread: Ints) -> Ints:
    """Return `power * spread`, the variance that one edge adds to its observation.

    Both `share` and `evidence` call this, so the value added to a total is subtracted exactly.
    """
    formats = design.formats
    return formats.variance.clip(power * spread, formats.power.fraction + formats.spread.fraction)


def evidence(
    design: Design,
    gain: Ints,
    power: Ints,
    mean: Ints,
    spread: Ints,
    residual: Ints,
    variance: Ints,
) -> Evidence:
    """Return an edge's evidence about its symbol: `z = conj(h) (y - mu) / var`, `w = |h|^2 / var`.

    h is `gain` and y the observation. mu and var are the mean and variance of everything in y but
    this symbol. The observation's `residual` and `variance` include the edge's own message (`mean`,
    `spread`), so it is taken out: `conj(h) (y - mu) = conj(h) residual + |h|^2 mean`. 4-QAM does
    not use w, and gets 0.
    """
    formats = design.formats
    others = np.maximum(variance - interference(design, power, spread), 0)
    precision = reciprocal(
        others, formats.variance, formats.precision, formats.reciprocal_index.width
    )

    correlation_fraction = formats.coefficient.fraction + formats.residual.fraction
    own_fraction = formats.power.fraction + formats.mean.fraction
    fraction = max(correlation_fraction, own_fraction)
    correlation = complex_product(conjugate(gain), residual) << (fraction - correlation_fraction)
    own = power * mean << (fraction - own_fraction)
    matched, matched_over = formats.matched.fit(correlation + own, fraction)

    z, z_over = formats.evidence.fit(
        matched * precision, formats.matched.fraction + formats.precision.fraction
    )
    w = formats.evidence.clip(
        power * precision, formats.power.fraction + formats.precision.fraction
    )
    over = matched_over | z_over
    return Evidence(z, w * (design.qam > 4), over[0] | over[1])


def variable_sum(z: Ints, w: Ints) -> tuple[Ints, Ints]:
    """Sum each symbol's evidence z and w exactly over its taps, the first axis."""
    return z.sum(0), w.sum(0)


def extrinsic(design: Design, total_z: Ints, total_w: Ints, z: Ints, w: Ints) -> Evidence:
    """Return the evidence from a symbol's other edges: its exact total minus this edge's own."""
    word = design.formats.evidence
    rest_z, z_over = word.fit(total_z - z, word.fraction)
    rest_w, w_over = word.fit(total_w - w, word.fraction)
    return Evidence(rest_z, rest_w, z_over.any(0) | w_over)


def axis_spread(design: Design, mean: Ints) -> Ints:
    """Return `1 - mean^2`, the variance of one 4-QAM axis, whose levels are -1 and 1."""
    formats = design.formats
    return formats.spread.clip(formats.mean.one**2 - mean**2, 2 * formats.mean.fraction)


def damping(
    design: Design, factor: Ints, mean: Ints, spread: Ints, new_mean: Ints, new_spread: Ints
) -> Moments:
    """Return the mean and variance of the mixture `factor * new PMF + (1 - factor) * old PMF`.

    With `change = new_mean - mean`, the mean moves by `step = factor * change`. The variance is the
    same mix of the two variances, plus `factor (1 - factor) |change|^2 = step (change - step)`. For
    4-QAM it equals `2 - |mean|^2` apart from rounding, and the key `derive_spread` uses that.
    """
    formats = design.formats
    change = new_mean - mean
    step = rescale(factor * change, formats.damping.fraction)
    if design.derive_spread:
        return Moments(mean + step, axis_spread(design, mean + step).sum(0))
    mixed = spread + rescale(factor * (new_spread - spread), formats.damping.fraction)
    between = rescale(
        (step * (change - step)).sum(0), 2 * formats.mean.fraction - formats.spread.fraction
    )
    return Moments(mean + step, formats.spread.clip(mixed + between, formats.spread.fraction))


def share(design: Design, gain: Ints, power: Ints, mean: Ints, spread: Ints) -> Share:
    """Return an edge's terms of its observation's mean and variance: `h mean`, `|h|^2 spread`."""
    return Share(complex_product(gain, mean), interference(design, power, spread))


def share_change(
    design: Design,
    gain: Ints,
    power: Ints,
    mean: Ints,
    spread: Ints,
    new_mean: Ints,
    new_spread: Ints,
) -> Share:
    """Return an edge's `share` with its new message, minus that with its old one.

    The layered schedule adds this to the observation's sums. It is exact, so those sums always
    equal the sums of the present shares, however many changes they have taken.
    """
    old = share(design, gain, power, mean, spread)
    new = share(design, gain, power, new_mean, new_spread)
    return Share(new.signal - old.signal, new.interference - old.interference)


def totals(design: Design, sample: Ints, signal: Ints, interference: Ints, sigma_2: Ints) -> Totals:
    """Return an observation's residual, `sample - signal`, and its variance.

    The variance is `sigma_2 + interference`. `signal` and `interference` are the exact sums of
    `share` over the observation's edges, so nothing saturates before this stage.
    """
    formats = design.formats
    signal_fraction = formats.coefficient.fraction + formats.mean.fraction
    fraction = max(formats.sample.fraction, signal_fraction)
    rest = (sample << (fraction - formats.sample.fraction)) - (
        signal << (fraction - signal_fraction)
    )
    residual, residual_over = formats.residual.fit(rest, fraction)
    variance, variance_over = formats.variance.fit(
        interference + sigma_2, formats.variance.fraction
    )
    return Totals(residual, variance, residual_over.any(0) | variance_over)
