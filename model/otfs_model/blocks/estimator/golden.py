"""The estimator for the pilot `word` in integers, stage by stage.

Complex words are `[axis, ..., lag]`. A stage that can saturate also says where it did. Sums of
products are exact, and are rounded once.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Complexes, Flags, Ints, split
from otfs_model.numeric.format import Format, rescale
from otfs_model.numeric.logarithm import LOG_FRACTION, logarithm

from .floating import deconvolver, spreading
from .shapes import shapes

MEAN_FRACTION = 28
"""A sum becomes a mean through its count's reciprocal, which has this many fraction bits."""

SPREADING = Format(24, 6, signed=False)

SNR_INDEX = Format(8, 3)
"""The address of `shrinkage_table`: an SNR in octaves."""

_MULTIPLIER_BITS = 18


class ShapeWords(NamedTuple):
    """`shapes.Shapes` in the format `shape`."""

    analysis: Ints
    means: Ints
    slopes: Ints


class ResponseWords(NamedTuple):
    """`floating.Response`: gains in the format `response`, and powers in `power_format`.

    `snr` is a `logarithm`, of the power in all the looks over the noise in one.
    """

    mean: Ints
    slope: Ints
    noise: int = 0
    error: int = 0
    saturations: int = 0
    snr: int = 0


def coefficient_format(design: Design) -> Format:
    """A shape's coefficient, which gathers the root of N looks' power. It fits a multiplier."""
    form = design.formats.response.grown(design.doppler_bins.bit_length() // 2)
    excess = max(form.width - _MULTIPLIER_BITS, 0)
    return Format(form.width - excess, form.fraction - excess)


def power_format(design: Design) -> Format:
    """The mean of some coefficients' squared magnitudes."""
    form = coefficient_format(design)
    return Format(2 * form.width, 2 * form.fraction, signed=False)


@lru_cache(maxsize=16)
def shape_words(design: Design, window: int, looks: int | None = None) -> ShapeWords:
    """The tables for looks at the first `window` samples of each row."""
    return ShapeWords(*map(design.formats.shape.quantise, shapes(*design.shape, window, looks)))


def mean_factor(count: int) -> int:
    """`1 / count`, with `MEAN_FRACTION` fraction bits."""
    return round((1 << MEAN_FRACTION) / count)


def _scaled(value: int, factor: int, drop: int) -> int:
    """A rounded product, which may be too long for an array."""
    return int(rescale(np.array(value * factor, object), drop))


def deconvolver_words(design: Design, word: Complexes) -> tuple[Ints, int]:
    """`floating.deconvolver` as `[axis, sample, lag]`, and its fraction bits."""
    shape = design.formats.shape
    form = replace(shape, fraction=shape.fraction + len(word).bit_length() - 1)
    return form.quantise(split(deconvolver(word))), form.fraction


def snapshots(design: Design, word: Complexes, samples: Ints) -> tuple[Ints, Flags]:
    """The cyclic correlation of each row's first G samples with the word's inverse.

    In: `stored_sample`. Out: `response`.
    """
    f, (i, q) = design.formats, samples[..., : len(word)]
    (cos, sin), fraction = deconvolver_words(design, word)
    exact = np.stack([i @ cos - q @ sin, i @ sin + q @ cos])
    return f.response.fit(exact, f.stored_sample.fraction + fraction)


def project(design: Design, tables: ShapeWords, looks: Ints) -> tuple[Ints, Flags]:
    """Each lag's coefficient on every shape. In: `response`. Out: `coefficient_format`."""
    f = design.formats
    fraction = f.shape.fraction + f.response.fraction
    return coefficient_format(design).fit(tables.analysis @ looks, fraction)


def look_noise(total: int, count: int) -> int:
    """The noise of a look: the mean of the fast shapes' `count` powers. Out: `power_format`."""
    return _scaled(total, mean_factor(count), MEAN_FRACTION)


def profiles(coefficients: Ints, slow: int) -> tuple[int, Ints, Ints]:
    """The noise; and the sum of the power above it, by slow shape and by lag."""
    powers = (coefficients * coefficients).sum(0)
    noise = look_noise(int(powers[slow:].sum()), powers[slow:].size)
    by_shape, by_lag = (np.maximum((powers[:slow] - noise).sum(axis), 0) for axis in (1, 0))
    return noise, by_shape, by_lag


def shrinkage_table(design: Design) -> Ints:
    """`snr / (1 + snr)` for each word of `SNR_INDEX`, from the least."""
    octaves = SNR_INDEX.real(np.arange(SNR_INDEX.low, SNR_INDEX.high + 1))
    return design.formats.shrinkage.quantise(1 / (1 + 2.0**-octaves))


def shrinkage(design: Design, snr: Ints) -> Ints:
    """The Wiener factor. In: a `logarithm`. Out: `shrinkage`."""
    return shrinkage_table(design)[SNR_INDEX.clip(snr, LOG_FRACTION) - SNR_INDEX.low]


def shrink(design: Design, coefficients: Ints, factors: Ints) -> Ints:
    """The slow coefficients times their factors, which are at most 1."""
    return rescale(coefficients[:, : len(factors)] * factors, design.formats.shrinkage.fraction)


def synthesise(design: Design, table: Ints, kept: Ints) -> tuple[Ints, Flags]:
    """Each row's mean or slope. In: `coefficient_format`. Out: `response`."""
    f = design.formats
    return f.response.fit(table @ kept, f.shape.fraction + coefficient_format(design).fraction)


def estimate_error(design: Design, noise: int, factors: int, looks: int) -> int:
    """The power of the estimate's own error, from the sum of its factors. Out: `power_format`."""
    freedom = _scaled(factors, mean_factor(looks), MEAN_FRACTION)
    return _scaled(noise, freedom, design.formats.shrinkage.fraction)


def smooth(design: Design, tables: ShapeWords, looks: Ints) -> ResponseWords:
    """Each row's response, from noisy looks `[axis, look, lag]` at it.

    A coefficient's SNR is `by_shape by_lag / (noise sum(by_lag))`, a sum of four logarithms.
    """
    coefficients, wide = project(design, tables, looks)
    noise, by_shape, by_lag = profiles(coefficients, tables.means.shape[1])
    log_noise, log_signal = (int(logarithm(x)) for x in (noise, by_lag.sum()))
    logs = logarithm(by_shape)[:, None] + logarithm(by_lag)
    factors = shrinkage(design, logs - log_noise - log_signal)
    kept = shrink(design, coefficients, factors)
    (mean, high), (slope, steep) = (synthesise(design, table, kept) for table in tables[1:])
    error = estimate_error(design, noise, int(factors.sum()), looks.shape[1])
    saturations = sum(int(flags.any(0).sum()) for flags in (wide, high, steep))
    return ResponseWords(mean, slope, noise, error, saturations, log_signal - log_noise)


def estimate(design: Design, word: Complexes, samples: Ints) -> ResponseWords:
    """The response from the pilot alone. `samples` has N rows, or N + 1 with a closing word."""
    looks, saturated = snapshots(design, word, samples)
    found = smooth(design, shape_words(design, len(word), samples.shape[1]), looks)
    return found._replace(saturations=found.saturations + int(saturated.any(0).sum()))


def sample_noise(word: Complexes, noise: int) -> int:
    """The noise of one received sample, from that of a snapshot. In and out: `power_format`."""
    return _scaled(noise, int(SPREADING.quantise(spreading(word))), SPREADING.fraction)


def sample_snr(word: Complexes, looks: int, snr: int) -> int:
    """The SNR of the received samples, from the `snr` of their snapshots. Both are logarithms."""
    return snr - round(float(np.log2(looks * spreading(word))) * (1 << LOG_FRACTION))
