"""The golden model of the channel estimator for the unique word, stage by stage in integers.

`floating.py` describes the method, and `shapes.py` the basis that it projects on. Complex arrays
are `[axis, ..., lag]`. "In" and "Out" name fixed-point formats. A stage that can saturate also
returns flags that say where. Sums of products are exact, and are rounded once.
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
"""The fraction bits of `1 / count`, by which a sum is multiplied to give its mean."""

SPREADING = Format(24, 6, signed=False)
"""The format of the unique word's processing gain, `floating.spreading`."""

SNR_INDEX = Format(8, 3)
"""The format of an address of `shrinkage_table`, which is the base-2 logarithm of an SNR."""

_MULTIPLIER_BITS = 18


class ShapeTables(NamedTuple):
    """The tables of `shapes.Shapes`, quantised to the format `shape`."""

    analysis: Ints
    means: Ints
    slopes: Ints


class ResponseWords(NamedTuple):
    """A `floating.Response` in integers: gains in the format `response`, powers in `power_format`.

    `snr` is the `logarithm` of the signal energy in all pilot snapshots over the noise variance of
    one snapshot at one lag.
    """

    mean: Ints
    slope: Ints
    noise: int = 0
    error: int = 0
    saturations: int = 0
    snr: int = 0


def coefficient_format(design: Design) -> Format:
    """Return the format of a projection coefficient.

    A coefficient can be about sqrt(N) times as large as the N snapshots that it sums, so it has
    more integer bits. Fraction bits are dropped where needed to fit an 18-bit multiplier.
    """
    form = design.formats.response.grown(design.doppler_bins.bit_length() // 2)
    excess = max(form.width - _MULTIPLIER_BITS, 0)
    return Format(form.width - excess, form.fraction - excess)


def power_format(design: Design) -> Format:
    """Return the format of a coefficient's squared magnitude, and of a mean of such powers."""
    form = coefficient_format(design)
    return Format(2 * form.width, 2 * form.fraction, signed=False)


@lru_cache(maxsize=16)
def shape_tables(design: Design, window: int, snapshot_count: int | None = None) -> ShapeTables:
    """Return the quantised tables for snapshots taken over the first `window` samples of a row."""
    return ShapeTables(
        *map(design.formats.shape.quantise, shapes(*design.shape, window, snapshot_count))
    )


def mean_factor(count: int) -> int:
    """Return `1 / count` with `MEAN_FRACTION` fraction bits."""
    return round((1 << MEAN_FRACTION) / count)


def _scaled(value: int, factor: int, drop: int) -> int:
    """Return `value * factor` with `drop` bits rounded off. The product may exceed 64 bits."""
    return int(rescale(np.array(value * factor, object), drop))


def deconvolver_table(design: Design, word: Complexes) -> tuple[Ints, int]:
    """Return `floating.deconvolver` quantised, as `[axis, sample, lag]`, and its fraction bits."""
    shape = design.formats.shape
    form = replace(shape, fraction=shape.fraction + len(word).bit_length() - 1)
    return form.quantise(split(deconvolver(word))), form.fraction


def snapshots(design: Design, word: Complexes, samples: Ints) -> tuple[Ints, Flags]:
    """Return each row's pilot snapshot, a raw estimate of its impulse response.

    The row's first G samples are cyclically deconvolved with `word`, the unique word of G samples.

    In: `stored_sample`.
    Out: `response`.
    """
    formats = design.formats
    i, q = samples[..., : len(word)]
    (cos, sin), fraction = deconvolver_table(design, word)
    exact = np.stack([i @ cos - q @ sin, i @ sin + q @ cos])
    return formats.response.fit(exact, formats.stored_sample.fraction + fraction)


def project(design: Design, tables: ShapeTables, pilot_snapshots: Ints) -> tuple[Ints, Flags]:
    """Project each lag's snapshots on every shape. In: `response`. Out: `coefficient_format`."""
    formats = design.formats
    fraction = formats.shape.fraction + formats.response.fraction
    return coefficient_format(design).fit(tables.analysis @ pilot_snapshots, fraction)


def snapshot_noise(total: int, count: int) -> int:
    """Return the noise variance of a snapshot, `total / count`, in `power_format`.

    `total` sums the powers of the `count` coefficients of the fast shapes, which hold only noise.
    """
    return _scaled(total, mean_factor(count), MEAN_FRACTION)


def profiles(coefficients: Ints, slow: int) -> tuple[int, Ints, Ints]:
    """Return the noise variance, and the signal power summed by slow shape and by lag.

    The first `slow` shapes hold the signal. The noise is measured on the others, and is subtracted
    from each coefficient's power.
    """
    powers = (coefficients * coefficients).sum(0)
    noise = snapshot_noise(int(powers[slow:].sum()), powers[slow:].size)
    by_shape, by_lag = (np.maximum((powers[:slow] - noise).sum(axis), 0) for axis in (1, 0))
    return noise, by_shape, by_lag


def shrinkage_table(design: Design) -> Ints:
    """Tabulate the Wiener factor `snr / (1 + snr)` for each value of `SNR_INDEX`, lowest first."""
    octaves = SNR_INDEX.real(np.arange(SNR_INDEX.low, SNR_INDEX.high + 1))
    return design.formats.shrinkage.quantise(1 / (1 + 2.0**-octaves))


def shrinkage(design: Design, snr: Ints) -> Ints:
    """Return the Wiener factor, in the format `shrinkage`, for the `logarithm` of an SNR."""
    return shrinkage_table(design)[SNR_INDEX.clip(snr, LOG_FRACTION) - SNR_INDEX.low]


def shrink(design: Design, coefficients: Ints, factors: Ints) -> Ints:
    """Multiply the coefficients of the slow shapes by their Wiener factors, which are at most 1."""
    return rescale(coefficients[:, : len(factors)] * factors, design.formats.shrinkage.fraction)


def synthesise(design: Design, table: Ints, kept: Ints) -> tuple[Ints, Flags]:
    """Turn the shrunk coefficients `kept` into each row's mean or slope, as `table` selects.

    In: `coefficient_format`.
    Out: `response`.
    """
    formats = design.formats
    return formats.response.fit(
        table @ kept, formats.shape.fraction + coefficient_format(design).fraction
    )


def estimate_error(design: Design, noise: int, factors: int, snapshot_count: int) -> int:
    """Return the power of the estimation error, `noise factors / snapshot_count`.

    `factors` is the sum of all Wiener factors. `noise` and the result are in `power_format`.
    """
    freedom = _scaled(factors, mean_factor(snapshot_count), MEAN_FRACTION)
    return _scaled(noise, freedom, design.formats.shrinkage.fraction)


def smooth(design: Design, tables: ShapeTables, pilot_snapshots: Ints) -> ResponseWords:
    """Estimate each row's response by Wiener smoothing of `pilot_snapshots[axis, row, lag]`.

    With the results of `profiles`, a coefficient's SNR is `by_shape by_lag / (noise sum(by_lag))`.
    It is computed from four logarithms, which avoids a division.
    """
    coefficients, wide = project(design, tables, pilot_snapshots)
    noise, by_shape, by_lag = profiles(coefficients, tables.means.shape[1])
    log_noise, log_signal = (int(logarithm(x)) for x in (noise, by_lag.sum()))
    logs = logarithm(by_shape)[:, None] + logarithm(by_lag)
    factors = shrinkage(design, logs - log_noise - log_signal)
    kept = shrink(design, coefficients, factors)
    (mean, high), (slope, steep) = (synthesise(design, table, kept) for table in tables[1:])
    error = estimate_error(design, noise, int(factors.sum()), pilot_snapshots.shape[1])
    saturations = sum(int(flags.any(0).sum()) for flags in (wide, high, steep))
    return ResponseWords(mean, slope, noise, error, saturations, log_signal - log_noise)


def estimate(design: Design, word: Complexes, samples: Ints) -> ResponseWords:
    """Estimate the channel response from the unique words in `samples[axis, row, column]`.

    There are N rows, or N + 1 if the unique word after the frame was received too.
    """
    pilot_snapshots, saturated = snapshots(design, word, samples)
    found = smooth(design, shape_tables(design, len(word), samples.shape[1]), pilot_snapshots)
    return found._replace(saturations=found.saturations + int(saturated.any(0).sum()))


def sample_noise(word: Complexes, noise: int) -> int:
    """Return a received sample's noise variance from a snapshot's. Both are in `power_format`."""
    return _scaled(noise, int(SPREADING.quantise(spreading(word))), SPREADING.fraction)


def sample_snr(word: Complexes, snapshot_count: int, snr: int) -> int:
    """Return the received samples' SNR from `ResponseWords.snr`. Both are logarithms."""
    return snr - round(float(np.log2(snapshot_count * spreading(word))) * (1 << LOG_FRACTION))
