"""The stages of `ep` in integer arithmetic. Each works on whole arrays.

A complex array is `[axis, ...]`, where axis 0 is I and axis 1 is Q. "In" and "Out" name the
fixed-point formats of a stage's arguments and results. A stage that returns `Flags` marks each
value whose I or Q saturated.

`gain` and `drift` are the spectra of a row's mean impulse response and of its slope along the row.
`tones` is the spectrum of a row's working values, the estimates of its sent samples. `seen` is an
equalised symbol on the delay-Doppler grid.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.design.widths import PRECISION_BITS
from otfs_model.numeric.arrays import Flags, Ints, complex_product, conjugate
from otfs_model.numeric.format import Format, rescale
from otfs_model.numeric.phasor import phasor_table
from otfs_model.numeric.reciprocal import reciprocal

from ..estimator.golden import power_format
from ..estimator.shapes import ramp
from ..fft.plan import log2
from ..pmf import golden as pmf
from .plans import FEEDBACK, RATIO, STEP, bias_format, kept_format, symbol_format, turned_format
from .rules import feedback

LEAST_NOISE = 2.0**-13
"""The lower limit of the noise variance sigma_2, which keeps the equaliser's weights bounded.

The quantisation noise of 9-bit samples is a third of this.
"""

STEP_BITS = 3
"""`feedback_table` has 2^STEP_BITS entries per octave of noise variance."""

ROOT_FRACTION = 12
"""The number of fraction bits in the result of `energy_root`."""


class Levels(NamedTuple):
    """The scalar inputs of a row pass.

    `sigma_2` is the noise variance, and `variance` is the error variance of the working values.
    Both are in the format `tone_noise`. `step` is the result of `step_size`.
    """

    sigma_2: int
    variance: int
    step: int = 0


class Scales(NamedTuple):
    """The scalar inputs of a column pass.

    `w` is the reciprocal of a symbol's noise variance, in QAM levels. `z` is the factor that turns
    an equalised symbol into its `evidence`. `a`, `b` and `variance` are an entry of
    `feedback_table`.
    """

    w: int
    z: int
    a: int
    b: int
    variance: int


def _fit(form: Format, exact: Ints, fraction: int) -> tuple[Ints, Flags]:
    values, saturated = form.fit(exact, fraction)
    return values, saturated[0] | saturated[1]


def _sum(form: Format, *terms: tuple[Ints, int]) -> tuple[Ints, Flags]:
    """Add terms, each given with its number of fraction bits, exactly, and requantise once."""
    finest = max(fraction for _, fraction in terms)
    return _fit(form, np.asarray(sum(x << finest - own for x, own in terms)), finest)


def _inverse(design: Design, value: Ints | int, source: Format, result: Format) -> Ints:
    return reciprocal(np.asarray(value), source, result, design.formats.reciprocal_index.width)


def mean_of(total: int, count: int) -> int:
    """Return `total / count`, rounded. The count must be a power of two."""
    return int(rescale(np.asarray(total), count.bit_length() - 1))


def noise_level(design: Design, power: int) -> int:
    """Convert a noise variance from `power_format` to `tone_noise`, and apply `LEAST_NOISE`."""
    form = design.formats.tone_noise
    least = max(int(form.quantise(LEAST_NOISE)), 1)
    return max(int(form.clip(np.asarray(power), power_format(design).fraction)), least)


def turn_lags(design: Design, points: int, gains: Ints, phase_index: Ints) -> Ints:
    """Rotate the gain at each lag: `gains exp(-j2pi phase_index / points)`.

    If lag n has the phase index n r, a short FFT of the rotated lags gives evenly spaced
    subcarriers of the row, starting at subcarrier r.

    In: `response`.
    Out: `turned_format`.
    """
    formats = design.formats
    exact = complex_product(gains, phasor_table(log2(points), formats.rotation)[:, phase_index])
    return turned_format(design).clip(exact, formats.response.fraction + formats.rotation.fraction)


def tone_power(design: Design, gain: Ints) -> Ints:
    """Return a subcarrier's power gain, `|gain|^2`. In: `tone_gain`. Out: `tone_power`."""
    formats = design.formats
    return formats.tone_power.clip(
        gain[0] * gain[0] + gain[1] * gain[1], 2 * formats.tone_gain.fraction
    )


def weight_of(design: Design, total: Ints) -> Ints:
    """Return the reciprocal of the variance `total`. In: `tone_noise`. Out: `tone_weight`."""
    return _inverse(design, total, design.formats.tone_noise, design.formats.tone_weight)


def tone_weight(
    design: Design, levels: Levels, power: Ints, drift_power: Ints
) -> tuple[Ints, Ints]:
    """Return each subcarrier's noise-plus-interference variance, and its MMSE weight.

    They are `noise = sigma_2 + variance drift_power` and `weight = 1 / (noise + variance power)`.
    `power` and `drift_power` are the squared magnitudes of the channel's gain and drift on the
    subcarrier, and `sigma_2` and `variance` come from `levels`.

    In: `tone_power`.
    Out: `tone_noise` and `tone_weight`.
    """
    formats = design.formats
    leaked, wanted = (
        rescale(levels.variance * x, formats.tone_power.fraction) for x in (drift_power, power)
    )
    noise = np.minimum(levels.sigma_2 + leaked, formats.tone_noise.high)
    return noise, weight_of(design, np.minimum(noise + wanted, formats.tone_noise.high))


def tone_bias(design: Design, weight: Ints, power: Ints) -> Ints:
    """Return `weight power`, the gain of channel and equaliser together on a subcarrier.

    In: `tone_weight` and `tone_power`.
    Out: `bias_format`.
    """
    formats = design.formats
    return bias_format(design).clip(
        weight * power, formats.tone_weight.fraction + formats.tone_power.fraction
    )


def step_size(design: Design, bias: int) -> int:
    """Return `1 / bias`, the factor that makes the equaliser unbiased, in the format `STEP`.

    `bias` is the mean of `tone_bias` over the surveyed subcarriers.
    """
    return int(_inverse(design, bias, bias_format(design), STEP))


def echo(design: Design, gain: Ints, tones: Ints) -> tuple[Ints, Flags]:
    """Pass the spectrum `tones` through a channel: `gain tones`, on each subcarrier.

    In: `tone_gain` and `tone`.
    Out: `tone`.
    """
    formats = design.formats
    return _fit(
        formats.tone,
        complex_product(gain, tones),
        formats.tone_gain.fraction + formats.tone.fraction,
    )


@cache
def ramp_table(form: Format, columns: int) -> Ints:
    """Return `shapes.ramp`, the line that multiplies a row's slope, quantised to `form`."""
    return form.quantise(ramp(columns))


def cancel_drift(design: Design, samples: Ints, drifting: Ints) -> tuple[Ints, Flags]:
    """Remove the effect of the channel's change within a row: `samples - ramp drifting`.

    `drifting` is the row's working values filtered by the slope of the channel response, and `ramp`
    is `ramp_table`.

    In: `stored_sample` and `tone`.
    Out: `tone`.
    """
    formats = design.formats
    tilted = -ramp_table(formats.rotation, design.delay_bins) * drifting
    fraction = formats.rotation.fraction + formats.tone.fraction
    return _sum(formats.tone, (samples, formats.stored_sample.fraction), (tilted, fraction))


def cancel(design: Design, received: Ints, expected: Ints) -> tuple[Ints, Flags]:
    """Return the residual `received - expected`. In and out: `tone`."""
    return _fit(design.formats.tone, received - expected, design.formats.tone.fraction)


def scaled_weight(design: Design, step: int, weight: Ints) -> Ints:
    """Return the MMSE weight times the step size. In and out: `tone_weight`."""
    form = design.formats.tone_weight
    return form.clip(weight * step, form.fraction + STEP.fraction)


def equaliser(design: Design, step: int, weight: Ints, gain: Ints) -> tuple[Ints, Flags]:
    """Return each subcarrier's unbiased MMSE coefficient, `step weight conj(gain)`.

    In: `STEP`, `tone_weight` and `tone_gain`.
    Out: `equaliser`.
    """
    formats = design.formats
    fraction = formats.tone_weight.fraction + formats.tone_gain.fraction
    return _fit(formats.equaliser, scaled_weight(design, step, weight) * conjugate(gain), fraction)


def equalise(design: Design, taps: Ints, residual: Ints) -> tuple[Ints, Flags]:
    """Multiply each subcarrier's residual by its equaliser coefficient in `taps`.

    In: `equaliser` and `tone`.
    Out: `tone`.
    """
    formats = design.formats
    return _fit(
        formats.tone,
        complex_product(taps, residual),
        formats.equaliser.fraction + formats.tone.fraction,
    )


def noise_ratios(design: Design, weight: Ints, noise: Ints, residual: Ints) -> tuple[Ints, Ints]:
    """Return `weight noise` and `weight |residual|^2` for each subcarrier, in the format `RATIO`.

    The weight is the reciprocal of the residual's expected power. So the first result is the share
    of that power that is noise, and the second is the measured power over the expected power.
    """
    formats = design.formats
    power = formats.tone_noise.clip(
        residual[0] * residual[0] + residual[1] * residual[1], 2 * formats.tone.fraction
    )
    fraction = formats.tone_weight.fraction + formats.tone_noise.fraction
    return RATIO.clip(weight * noise, fraction), RATIO.clip(weight * power, fraction)


def correlate(design: Design, tones: Ints, residual: Ints) -> tuple[Ints, Flags]:
    """Return `conj(tones) residual`, the cross-spectrum of the working values and the residual.

    Its inverse FFT estimates the error of the row's channel response. In and out: `tone`.
    """
    formats = design.formats
    return _fit(
        formats.tone, complex_product(conjugate(tones), residual), 2 * formats.tone.fraction
    )


def snapshot_factor(design: Design, points: int) -> tuple[int, int]:
    """Return `1 / sqrt(points)` quantised, and the fraction bits of its product with a `tone`."""
    halvings = 7 + (log2(points) + 1) // 2
    return round(2**halvings / points**0.5), design.formats.tone.fraction + halvings


def reestimated_snapshot(
    design: Design, points: int, mean: Ints, error: Ints
) -> tuple[Ints, Flags]:
    """Return a row's snapshot of its impulse response for re-estimation.

    The snapshot is `mean + error / sqrt(points)`, where `mean` is the current estimate and `error`
    is the inverse FFT of `correlate`.

    In: `response` and `tone`.
    Out: `response`.
    """
    form = design.formats.response
    factor, fraction = snapshot_factor(design, points)
    return _sum(form, (mean, form.fraction), (error * factor, fraction))


def correct(design: Design, working: Ints, correction: Ints) -> tuple[Ints, Flags]:
    """Add the equalised residual to the working values. In: `working`, `tone`. Out: `working`."""
    formats = design.formats
    return _sum(
        formats.working, (working, formats.working.fraction), (correction, formats.tone.fraction)
    )


def symbol_noise(design: Design, step: int, noise_ratio: int, excess: int) -> int:
    """Return the noise variance of the equalised symbols, in the format `tone_noise`.

    It is `step noise_ratio max(excess, 1)`, where `noise_ratio` and `excess` are the frame's means
    of the two `noise_ratios`. The result is at least 1 LSB.
    """
    form = design.formats.tone_noise
    noise = form.clip(np.asarray(step * noise_ratio), STEP.fraction + RATIO.fraction)
    return max(int(form.clip(noise * max(excess, RATIO.one), form.fraction + RATIO.fraction)), 1)


@cache
def feedback_table(design: Design) -> Ints:
    """Tabulate `rules.feedback` against the symbols' noise variance, in eight steps per octave.

    The result is `[octave, step, value]`. The three values are a, b and the next error variance.
    """
    form = design.formats.tone_noise
    steps = 1 << STEP_BITS
    octaves = 2.0 ** (np.arange(form.width) - form.fraction)
    noises = np.outer(octaves, 1 + (np.arange(steps) + 0.5) / steps)
    a, b, variance = feedback(design.constellation, noises)
    return np.stack([FEEDBACK.quantise(a), FEEDBACK.quantise(b), form.quantise(variance)], -1)


def precision_format(design: Design) -> Format:
    """Return the format of w, the reciprocal of a symbol's noise variance in QAM levels."""
    fraction = design.formats.evidence.fraction
    return Format(PRECISION_BITS + fraction, fraction, signed=False)


def energy_root(design: Design) -> int:
    """Return the factor that scales a symbol of power 1 to the QAM levels (odd integers)."""
    return round(math.sqrt(design.constellation.energy) * (1 << ROOT_FRACTION))


def column_scales(design: Design, noise: int) -> Scales:
    """Derive a column pass's `Scales` from `noise`, the equalised symbols' noise variance."""
    scaled = noise * design.constellation.energy
    form = design.formats.tone_noise.grown(6)
    w = max(int(_inverse(design, scaled, form, precision_format(design))), 1)
    octave = noise.bit_length() - 1
    entry = feedback_table(design)[octave, (noise << STEP_BITS >> octave) - (1 << STEP_BITS)]
    return Scales(w, w * energy_root(design), *map(int, entry))


def evidence(design: Design, scales: Scales, seen: Ints) -> Ints:
    """Return the PMF unit's input z: the equalised symbol `seen` in QAM levels, times w.

    In: `symbol_format`.
    Out: `evidence`.
    """
    form = design.formats.evidence
    fraction = symbol_format(design).fraction + form.fraction + ROOT_FRACTION
    return form.clip(seen * scales.z, fraction)


def extrinsic(design: Design, scales: Scales, seen: Ints) -> tuple[Ints, Flags]:
    """Return each symbol's extrinsic estimate, `a mean - b seen`.

    `mean` is the symbol's posterior mean, given its equalised value `seen`. a and b come from
    `scales`. In and out: `symbol_format`.
    """
    form = symbol_format(design)
    mean = pmf.pmf_update(design, evidence(design, scales, seen), np.asarray(scales.w)).mean
    return _sum(
        form,
        (scales.a * mean, FEEDBACK.fraction + design.formats.mean.fraction),
        (-scales.b * seen, FEEDBACK.fraction + form.fraction),
    )


def kept(design: Design, seen: Ints) -> Ints:
    """Saturate equalised symbols from `symbol_format` to `kept_format`, for storage."""
    form = kept_format(design)
    return form.clip(seen, form.fraction)


def decision(design: Design, scales: Scales, seen: Ints) -> pmf.Decision:
    """Return the label and LLRs of each equalised symbol in `seen`. In: `kept_format`."""
    return pmf.decision(design, evidence(design, scales, seen), np.asarray(scales.w))
