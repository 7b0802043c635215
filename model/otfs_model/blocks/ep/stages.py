"""The stages of `ep` in integers. Each acts on any number of tones, samples or symbols at once.

Complex words are `[axis, ...]`. A stage that can saturate also says where it did, on either axis.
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
"""sigma_2 is never taken as less, which bounds the weights. Nine bits leave a third of it."""

STEP_BITS = 3
"""`feedback_table` has 2^3 steps in an octave."""

ROOT_FRACTION = 12
"""Of the root of a constellation's energy."""


class Levels(NamedTuple):
    """What a row pass is told: two variances in the format `tone_noise`, and `1 / bias`."""

    sigma_2: int
    variance: int
    step: int = 0


class Scales(NamedTuple):
    """What a column pass is told: w, z over a symbol, and the entry of `feedback_table`."""

    w: int
    z: int
    a: int
    b: int
    variance: int


def _fit(form: Format, exact: Ints, fraction: int) -> tuple[Ints, Flags]:
    words, saturated = form.fit(exact, fraction)
    return words, saturated[0] | saturated[1]


def _sum(form: Format, *terms: tuple[Ints, int]) -> tuple[Ints, Flags]:
    """Add words of several fraction lengths exactly, and narrow once."""
    finest = max(fraction for _, fraction in terms)
    return _fit(form, np.asarray(sum(words << finest - own for words, own in terms)), finest)


def _inverse(design: Design, value: Ints | int, source: Format, result: Format) -> Ints:
    return reciprocal(np.asarray(value), source, result, design.formats.reciprocal_index.width)


def mean_of(total: int, count: int) -> int:
    """A sum over a count that is a power of two."""
    return int(rescale(np.asarray(total), count.bit_length() - 1))


def noise_level(design: Design, power: int) -> int:
    """sigma_2 in the format `tone_noise`, from the estimator's `power_format`."""
    form = design.formats.tone_noise
    least = max(int(form.quantise(LEAST_NOISE)), 1)
    return max(int(form.clip(np.asarray(power), power_format(design).fraction)), least)


def turn_lags(design: Design, points: int, gains: Ints, turns: Ints) -> Ints:
    """`gains exp(-j2pi turns / points)`. In: `response`. Out: `turned_format`.

    With lag n turned by n r, an FFT of just the lags gives every few tones of a row, from tone r.
    """
    f = design.formats
    exact = complex_product(gains, phasor_table(log2(points), f.rotation)[:, turns])
    return turned_format(design).clip(exact, f.response.fraction + f.rotation.fraction)


def tone_power(design: Design, gain: Ints) -> Ints:
    """`|gain|^2`. In: `tone_gain`. Out: `tone_power`."""
    f = design.formats
    return f.tone_power.clip(gain[0] * gain[0] + gain[1] * gain[1], 2 * f.tone_gain.fraction)


def weight_of(design: Design, total: Ints) -> Ints:
    """`1 / total`. In: `tone_noise`. Out: `tone_weight`."""
    return _inverse(design, total, design.formats.tone_noise, design.formats.tone_weight)


def tone_weight(design: Design, levels: Levels, power: Ints, spill: Ints) -> tuple[Ints, Ints]:
    """`noise = sigma_2 + variance spill`, and `weight = 1 / (noise + variance power)`.

    In: `tone_power`. Out: `tone_noise` and `tone_weight`.
    """
    f = design.formats
    leaked, wanted = (rescale(levels.variance * x, f.tone_power.fraction) for x in (spill, power))
    noise = np.minimum(levels.sigma_2 + leaked, f.tone_noise.high)
    return noise, weight_of(design, np.minimum(noise + wanted, f.tone_noise.high))


def tone_bias(design: Design, weight: Ints, power: Ints) -> Ints:
    """`weight power`. In: `tone_weight` and `tone_power`. Out: `bias_format`."""
    f = design.formats
    return bias_format(design).clip(weight * power, f.tone_weight.fraction + f.tone_power.fraction)


def step_size(design: Design, bias: int) -> int:
    """1 over the mean `tone_bias` of the surveyed tones: it makes the correction unbiased."""
    return int(_inverse(design, bias, bias_format(design), STEP))


def echo(design: Design, gain: Ints, tones: Ints) -> tuple[Ints, Flags]:
    """`gain tones`. In: `tone_gain` and `tone`. Out: `tone`."""
    f = design.formats
    return _fit(f.tone, complex_product(gain, tones), f.tone_gain.fraction + f.tone.fraction)


@cache
def ramp_table(form: Format, columns: int) -> Ints:
    """The straight line along which a row's slope acts."""
    return form.quantise(ramp(columns))


def cancel_drift(design: Design, samples: Ints, drifting: Ints) -> tuple[Ints, Flags]:
    """`samples - ramp drifting`, along rows. In: `stored_sample` and `tone`. Out: `tone`."""
    f = design.formats
    tilted = -ramp_table(f.rotation, design.delay_bins) * drifting
    fraction = f.rotation.fraction + f.tone.fraction
    return _sum(f.tone, (samples, f.stored_sample.fraction), (tilted, fraction))


def cancel(design: Design, received: Ints, expected: Ints) -> tuple[Ints, Flags]:
    """`received - expected`. In and out: `tone`."""
    return _fit(design.formats.tone, received - expected, design.formats.tone.fraction)


def scaled_weight(design: Design, step: int, weight: Ints) -> Ints:
    """`step weight`. In and out: `tone_weight`."""
    form = design.formats.tone_weight
    return form.clip(weight * step, form.fraction + STEP.fraction)


def equaliser(design: Design, step: int, weight: Ints, gain: Ints) -> tuple[Ints, Flags]:
    """`step weight conj(gain)`. Out: `equaliser`."""
    f = design.formats
    fraction = f.tone_weight.fraction + f.tone_gain.fraction
    return _fit(f.equaliser, scaled_weight(design, step, weight) * conjugate(gain), fraction)


def equalise(design: Design, taps: Ints, left: Ints) -> tuple[Ints, Flags]:
    """`taps left`. In: `equaliser` and `tone`. Out: `tone`."""
    f = design.formats
    return _fit(f.tone, complex_product(taps, left), f.equaliser.fraction + f.tone.fraction)


def noise_ratios(design: Design, weight: Ints, noise: Ints, left: Ints) -> tuple[Ints, Ints]:
    """`weight noise` and `weight |left|^2`. Out: `RATIO`."""
    f = design.formats
    power = f.tone_noise.clip(left[0] * left[0] + left[1] * left[1], 2 * f.tone.fraction)
    fraction = f.tone_weight.fraction + f.tone_noise.fraction
    return RATIO.clip(weight * noise, fraction), RATIO.clip(weight * power, fraction)


def correlate(design: Design, tones: Ints, left: Ints) -> tuple[Ints, Flags]:
    """`conj(tones) left`, whose inverse transform is the response's error. In and out: `tone`."""
    f = design.formats
    return _fit(f.tone, complex_product(conjugate(tones), left), 2 * f.tone.fraction)


def look_factor(design: Design, points: int) -> tuple[int, int]:
    """`1 / sqrt(points)` as a word, and the fraction bits of its product with a tone."""
    halvings = 7 + (log2(points) + 1) // 2
    return round(2**halvings / points**0.5), design.formats.tone.fraction + halvings


def renewed_look(design: Design, points: int, mean: Ints, error: Ints) -> tuple[Ints, Flags]:
    """`mean + error / sqrt(points)`: a row's look at its own response.

    In: `response` and `tone`. Out: `response`.
    """
    form, (factor, fraction) = design.formats.response, look_factor(design, points)
    return _sum(form, (mean, form.fraction), (error * factor, fraction))


def correct(design: Design, working: Ints, correction: Ints) -> tuple[Ints, Flags]:
    """`working + correction`. In: `working` and `tone`. Out: `working`."""
    f = design.formats
    return _sum(f.working, (working, f.working.fraction), (correction, f.tone.fraction))


def symbol_noise(design: Design, step: int, noise_ratio: int, excess: int) -> int:
    """`step noise_ratio max(excess, 1)`, from the means of `noise_ratios`. Out: `tone_noise`."""
    form = design.formats.tone_noise
    noise = form.clip(np.asarray(step * noise_ratio), STEP.fraction + RATIO.fraction)
    return max(int(form.clip(noise * max(excess, RATIO.one), form.fraction + RATIO.fraction)), 1)


@cache
def feedback_table(design: Design) -> Ints:
    """a, b and the next variance, as `[octave, step, entry]`: eight steps an octave of noise."""
    form, steps = design.formats.tone_noise, 1 << STEP_BITS
    octaves = 2.0 ** (np.arange(form.width) - form.fraction)
    noises = np.outer(octaves, 1 + (np.arange(steps) + 0.5) / steps)
    a, b, variance = feedback(design.constellation, noises)
    return np.stack([FEEDBACK.quantise(a), FEEDBACK.quantise(b), form.quantise(variance)], -1)


def precision_format(design: Design) -> Format:
    """w, the reciprocal of a symbol's noise in QAM levels."""
    fraction = design.formats.evidence.fraction
    return Format(PRECISION_BITS + fraction, fraction, signed=False)


def energy_root(design: Design) -> int:
    """What takes a symbol of power 1 to QAM levels."""
    return round(math.sqrt(design.constellation.energy) * (1 << ROOT_FRACTION))


def column_scales(design: Design, noise: int) -> Scales:
    """All that follows from the symbols' noise: once an iteration."""
    scaled, form = noise * design.constellation.energy, design.formats.tone_noise.grown(6)
    w = max(int(_inverse(design, scaled, form, precision_format(design))), 1)
    octave = noise.bit_length() - 1
    entry = feedback_table(design)[octave, (noise << STEP_BITS >> octave) - (1 << STEP_BITS)]
    return Scales(w, w * energy_root(design), *map(int, entry))


def evidence(design: Design, scales: Scales, seen: Ints) -> Ints:
    """z, the symbol in QAM levels times w. In: `symbol_format`. Out: `evidence`."""
    form = design.formats.evidence
    fraction = symbol_format(design).fraction + form.fraction + ROOT_FRACTION
    return form.clip(seen * scales.z, fraction)


def extrinsic(design: Design, scales: Scales, seen: Ints) -> tuple[Ints, Flags]:
    """`a mean - b seen`, where the mean is the PMF's. In and out: `symbol_format`."""
    form = symbol_format(design)
    mean = pmf.pmf_update(design, evidence(design, scales, seen), np.asarray(scales.w)).mean
    return _sum(
        form,
        (scales.a * mean, FEEDBACK.fraction + design.formats.mean.fraction),
        (-scales.b * seen, FEEDBACK.fraction + form.fraction),
    )


def kept(design: Design, seen: Ints) -> Ints:
    """In: `symbol_format`. Out: `kept_format`."""
    form = kept_format(design)
    return form.clip(seen, form.fraction)


def decision(design: Design, scales: Scales, seen: Ints) -> pmf.Decision:
    """Each symbol's label and LLRs. In: `kept_format`."""
    return pmf.decision(design, evidence(design, scales, seen), np.asarray(scales.w))
