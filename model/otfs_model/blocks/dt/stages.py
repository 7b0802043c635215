"""The golden model of each delay-time stage. The hardware stage has the same name.

Arguments and results are integers in the fixed-point formats of `widths.WORDS`; a complex value has
I and Q on its first axis. A lag is one distinct path delay, and a column is the N samples or
symbols of one delay bin. A stage that can saturate also returns a flag for each sample.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Flags, Ints, complex_product, conjugate, split
from otfs_model.numeric.format import Format, rescale
from otfs_model.numeric.reciprocal import reciprocal

from .host import PHASE, doppler_format

TRUST = Format(7, 6, signed=False)
"""The format of the key `trust`, the factor that discounts evidence. It is fixed in hardware."""


class Narrowed(NamedTuple):
    """A requantised complex value, and whether its I or its Q saturated."""

    value: Ints
    saturated: Flags


class Weight(NamedTuple):
    """The exact variance of a lag's noise and interference (`others`), and its reciprocal."""

    others: Ints
    weight: Ints


class Sums(NamedTuple):
    """The exact sums over lags of `weight conj(gain) residual` and `weight |gain|^2`."""

    combined: Ints
    strength: Ints


class Equalised(NamedTuple):
    """An equalised sample, its MMSE factor, and the exact signal gain `mmse * strength`."""

    value: Ints
    mmse: Ints
    passed: Ints
    saturated: Flags


class ColumnGains(NamedTuple):
    """A column's two factors in the evidence `z = w soft + scale spectrum`."""

    scale: Ints
    w: Ints


def _narrowed(form: Format, exact: Ints, fraction: int) -> Narrowed:
    value, saturated = form.fit(exact, fraction)
    return Narrowed(value, saturated[0] | saturated[1])


def row_bits(design: Design) -> int:
    """Return log2(N). A column's sum is its mean, if read with this many more fraction bits."""
    return (design.doppler_bins - 1).bit_length()


def phase_bits(design: Design) -> int:
    """Return the word length of a phase accumulator, whose full range is one turn."""
    return max(doppler_format(design).width, PHASE.width)


def prior_variance(design: Design) -> int:
    """Return the variance of an unknown symbol, its energy Es, in the format `noise`."""
    return design.constellation.energy << design.formats.noise.fraction


def trust_word(design: Design) -> int:
    """Return the design's `trust`, quantised to the format `TRUST`."""
    return int(TRUST.quantise(design.trust))


@cache
def quarter_wave(angle: Format, gain: Format) -> Ints:
    """Tabulate cosine and sine at the middle of each angle step of the first quadrant.

    The result is `[cos/sin, step]`. Using the middle makes truncating a phase to an angle act as
    rounding, and lets the other quadrants mirror the table exactly.
    """
    turns = angle.real(np.arange(angle.one // 4)) + 0.5 / angle.one
    return gain.quantise(split(np.exp(2j * np.pi * turns)))


def phase_accumulator(design: Design, phase: Ints, doppler: Ints, time: Ints) -> Ints:
    """Return a path's angle, `phase + doppler time / NM` turns, at the sample `time`."""
    bits = phase_bits(design)
    total = (phase << bits - PHASE.width) + (doppler << bits - doppler_format(design).width) * time
    return np.asarray(total % (1 << bits) >> bits - design.formats.angle.width)


def phasor(design: Design, angle: Ints) -> Ints:
    """Return `exp(j2pi angle)` in the format `lag_gain`, from the quarter-wave table."""
    formats = design.formats
    quadrant, step = np.divmod(angle, formats.angle.one // 4)
    sizes = quarter_wave(formats.angle, formats.lag_gain)[:, np.where(quadrant % 2, ~step, step)]
    return np.asarray(np.array([[1, -1, -1, 1], [1, 1, -1, -1]])[:, quadrant] * sizes)


def lag_gain(design: Design, magnitude: Ints, angle: Ints, starts: Ints) -> Narrowed:
    """Return each lag's gain, the sum of `magnitude exp(j2pi angle)` over its paths.

    The arguments are `[path, ...]`, sorted by delay, and `starts` indexes each lag's first path.
    The result is `[I/Q, lag, ...]`.
    """
    formats = design.formats
    exact = np.add.reduceat(magnitude * phasor(design, angle), starts, axis=1)
    return _narrowed(
        formats.lag_gain, exact, formats.magnitude.fraction + formats.lag_gain.fraction
    )


def interference(design: Design, power: Ints, variance: Ints) -> Ints:
    """Return `power * variance`: what a column adds to a sample's variance through a lag.

    The same rounded value is added to a total and later subtracted, so totals do not drift.
    """
    return rescale(power * variance, design.formats.lag_power.fraction)


def lag_weight(design: Design, total: Ints, power: Ints, variance: Ints) -> Weight:
    """Return a lag's combining weight, `1 / (total - power variance)`.

    `total` is the variance of the received samples that the lag reaches. Subtracting the column's
    own part, the lag's `power` times the symbols' `variance`, leaves noise and interference.
    """
    formats = design.formats
    others = total - interference(design, power, variance)
    noise = formats.noise.clip(others, formats.noise.fraction)
    return Weight(
        others, reciprocal(noise, formats.noise, formats.weight, formats.reciprocal_index.width)
    )


def combiner(design: Design, weight: Ints, gain: Ints, residual: Ints) -> Sums:
    """Combine a column's echoes by maximal-ratio combining over the lags.

    `gain` and `residual` are `[I/Q, lag, ...]`, and `weight` comes from `lag_weight`.
    """
    formats = design.formats
    weighted = formats.weighted.clip(
        weight * gain, formats.weight.fraction + formats.lag_gain.fraction
    )
    combined = complex_product(conjugate(weighted), residual)
    return Sums(combined.sum(1), (weighted * gain).sum((0, 1)))


def equaliser(design: Design, combined: Ints, strength: Ints, variance: Ints) -> Equalised:
    """Multiply each combined sample by `mmse = 1 / (1 + variance strength)`.

    This evens out the fading along a column. `strength` is the sample's gain from `combiner`, and
    `variance` is that of the column's symbols.
    """
    formats = design.formats
    combined, over = _narrowed(
        formats.combined, combined, formats.weighted.fraction + formats.time_sample.fraction
    )
    strength = formats.strength.clip(
        strength, formats.weighted.fraction + formats.lag_gain.fraction
    )
    form = load_format(design)
    load = rescale(
        variance * strength, formats.noise.fraction + formats.strength.fraction - form.fraction
    )
    mmse = reciprocal(load + form.one, form, formats.mmse, formats.reciprocal_index.width)
    value, value_over = _narrowed(
        formats.equalised, mmse * combined, formats.mmse.fraction + formats.combined.fraction
    )
    return Equalised(value, mmse, mmse * strength, over | value_over)


def load_format(design: Design) -> Format:
    """Return a format that holds any `1 + variance strength`, finely enough to invert it."""
    formats = design.formats
    whole = (
        formats.noise.width
        - formats.noise.fraction
        + formats.strength.width
        - formats.strength.fraction
        + 1
    )
    fraction = formats.reciprocal_index.width + 1
    return Format(whole + fraction, fraction, signed=False)


def column_gains(design: Design, mmse: Ints, passed: Ints) -> ColumnGains:
    """Return a column's `scale = trust / mean(mmse)` and `w = scale mean(passed)`.

    `mmse` and `passed` come from `equaliser`, with the column's rows on the last axis.
    """
    formats = design.formats
    bits = row_bits(design)
    mean = formats.mmse.clip(mmse.sum(-1), formats.mmse.fraction + bits)
    inverse = reciprocal(mean, formats.mmse, formats.scale.grown(1), formats.reciprocal_index.width)
    scale = formats.scale.clip(
        inverse * trust_word(design), formats.scale.fraction + TRUST.fraction
    )
    bias = formats.strength.clip(
        passed.sum(-1), formats.mmse.fraction + formats.strength.fraction + bits
    )
    return ColumnGains(
        scale,
        formats.evidence.clip(scale * bias, formats.scale.fraction + formats.strength.fraction),
    )


def evidence(design: Design, spectrum: Ints, soft: Ints, scale: Ints, w: Ints) -> Narrowed:
    """Return each symbol's evidence, `z = w soft + scale spectrum`.

    `spectrum` is the FFT of the equalised residuals, from which the `soft` symbol has been
    cancelled. The first term puts that symbol back.
    """
    formats = design.formats
    own_fraction = formats.evidence.fraction + formats.mean.fraction
    update_fraction = formats.scale.fraction + formats.equalised.fraction
    fraction = max(own_fraction, update_fraction)
    own = w * soft << fraction - own_fraction
    update = scale * spectrum << fraction - update_fraction
    return _narrowed(formats.evidence, own + update, fraction)


def column_variance(design: Design, spread: Ints) -> Ints:
    """Return the mean of the symbols' variances, `spread`, along a column (the last axis)."""
    formats = design.formats
    return formats.noise.clip(spread.sum(-1), formats.spread.fraction + row_bits(design))


def residual_update(design: Design, residual: Ints, gain: Ints, change: Ints) -> Narrowed:
    """Return `residual - gain change`, which cancels a column's update from one echo.

    `change` is the change in the column's soft symbols, transformed to time samples.
    """
    formats = design.formats
    exact = (residual << formats.lag_gain.fraction) - complex_product(gain, change)
    return _narrowed(
        formats.time_sample, exact, formats.time_sample.fraction + formats.lag_gain.fraction
    )
