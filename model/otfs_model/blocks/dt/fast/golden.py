"""The fixed-point stages of `dt.stages`, written for the compiled model's SIMD vectors.

Tests compare the whole compiled detector with the golden model, not each stage separately.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from otfs_model.blocks.fft.fast import FftTables, compile_fft, fft_tables
from otfs_model.blocks.pmf.fast.golden import PmfTables, pmf_tables
from otfs_model.blocks.pmf.fast.golden import pmf_update as pmf_update
from otfs_model.blocks.pmf.fast.golden import settled as settled
from otfs_model.design import Design
from otfs_model.numeric.arrays import Ints
from otfs_model.numeric.compiling import inline
from otfs_model.numeric.narrowing import (
    Inversion,
    Narrowing,
    clip_unsigned,
    fit,
    narrowing,
    reciprocal,
    rounded,
    times,
)
from otfs_model.numeric.vector import Vector, look_up, splat, where

from .. import stages
from ..golden import Lags
from ..host import PHASE, PathSettings, doppler_format
from ..plans import to_doppler, to_time
from .schedule import Pair


class ColumnTables(NamedTuple):
    """The constants of the fixed-point kernel.

    Each `Narrowing` says how to requantise (round and saturate) the value of that name in
    `dt.stages`. Each `*_up` is a left shift that aligns binary points.
    """

    pmf: PmfTables
    to_doppler: FftTables
    to_time: FftTables
    phasors: Ints
    """For each angle, the cosine in the upper 32 bits and the sine in the lower 32."""
    doppler_up: int
    angle_drop: int
    no_prefix: bool
    gain: Narrowing
    interference: Narrowing
    weight: Inversion
    weighted: Narrowing
    combined: Narrowing
    strength: Narrowing
    load: Narrowing
    load_one: int
    mmse: Inversion
    equalised: Narrowing
    mean_mmse: Narrowing
    inverse: Inversion
    trust: int
    scale: Narrowing
    bias: Narrowing
    w: Narrowing
    spectrum: Narrowing
    own_up: int
    update_up: int
    z: Narrowing
    variance: Narrowing
    change: Narrowing
    residual_up: int
    residual: Narrowing


@lru_cache(maxsize=64)
def constants(design: Design) -> ColumnTables:
    """Return a design's constants. They are kernel arguments, so new ones need no recompiling."""
    formats = design.formats
    rows = stages.row_bits(design)
    load = stages.load_format(design)
    forward = to_doppler(design)
    inverse = to_time(design)
    bits = stages.phase_bits(design)
    own = formats.evidence.fraction + formats.mean.fraction
    update = formats.scale.fraction + formats.equalised.fraction

    index_bits = formats.reciprocal_index.width
    cos, sin = stages.phasor(design, np.arange(formats.angle.one))
    return ColumnTables(
        pmf=pmf_tables(design),
        to_doppler=fft_tables(forward),
        to_time=fft_tables(inverse),
        phasors=(cos << 32) + sin % (1 << 32),
        doppler_up=bits - doppler_format(design).width,
        angle_drop=bits - formats.angle.width,
        no_prefix=not design.pulse_shape.cyclic,
        gain=narrowing(formats.magnitude.fraction + formats.lag_gain.fraction, formats.lag_gain),
        interference=narrowing(formats.lag_power.fraction + formats.noise.fraction, formats.noise),
        weight=Inversion.of(formats.noise, formats.weight, index_bits),
        weighted=narrowing(formats.weight.fraction + formats.lag_gain.fraction, formats.weighted),
        combined=narrowing(
            formats.weighted.fraction + formats.time_sample.fraction, formats.combined
        ),
        strength=narrowing(formats.weighted.fraction + formats.lag_gain.fraction, formats.strength),
        load=narrowing(formats.noise.fraction + formats.strength.fraction, load),
        load_one=load.one,
        mmse=Inversion.of(load, formats.mmse, index_bits),
        equalised=narrowing(formats.mmse.fraction + formats.combined.fraction, formats.equalised),
        mean_mmse=narrowing(formats.mmse.fraction + rows, formats.mmse),
        inverse=Inversion.of(formats.mmse, formats.scale.grown(1), index_bits),
        trust=stages.trust_word(design),
        scale=narrowing(formats.scale.fraction + stages.TRUST.fraction, formats.scale),
        bias=narrowing(formats.mmse.fraction + formats.strength.fraction + rows, formats.strength),
        w=narrowing(formats.scale.fraction + formats.strength.fraction, formats.evidence),
        spectrum=narrowing(forward.fraction, forward.result),
        own_up=max(update - own, 0),
        update_up=max(own - update, 0),
        z=narrowing(max(own, update), formats.evidence),
        variance=narrowing(formats.spread.fraction + rows, formats.noise),
        change=narrowing(inverse.fraction, inverse.result),
        residual_up=formats.lag_gain.fraction,
        residual=narrowing(
            formats.time_sample.fraction + formats.lag_gain.fraction, formats.time_sample
        ),
    )


def path_words(design: Design, settings: PathSettings, lags: Lags) -> Ints:
    """Return each path's magnitude, phase and Doppler as `[path, field]`, sorted by delay."""
    phases = settings.phases << stages.phase_bits(design) - PHASE.width
    return np.stack([settings.magnitudes, phases, settings.dopplers], 1).astype(np.int64)[
        lags.order
    ]


@inline
def _rescale(value: Vector, drop: int) -> Vector:
    return rounded(value, Narrowing(max(1 - drop, 0), max(drop, 1), 0, 0))


fft = compile_fft(_rescale)


@inline
def _fit_pair(i: Vector, q: Vector, how: Narrowing) -> tuple[Pair, Vector]:
    i, i_over = fit(i, how)
    q, q_over = fit(q, how)
    return (i, q), i_over | q_over


@inline
def path_gain(
    tables: ColumnTables, paths: Ints, path: int, column: int, row: int, time: Vector, early: Vector
) -> Pair:
    """Return one path's exact complex gain for the samples sent at `time`.

    `early` marks samples sent before the frame, whose gain is 0 if there is no prefix.
    """
    turns = (times(time, splat(paths[path, 2])) << tables.doppler_up) + paths[path, 1]
    both = look_up(tables.phasors, (turns >> tables.angle_drop) & (len(tables.phasors) - 1))
    magnitude = where(early & tables.no_prefix, 0, paths[path, 0])
    return times(magnitude, both >> 32), times(magnitude, both)


@inline
def lag_gain(tables: ColumnTables, i: Vector, q: Vector) -> tuple[Pair, Vector]:
    """Requantise the exact sum of a lag's path gains, and flag any saturation."""
    return _fit_pair(i, q, tables.gain)


@inline
def interference(tables: ColumnTables, power: int, variance: Vector) -> Vector:
    """Return the variance that a column adds to received samples through one lag."""
    return rounded(variance * power, tables.interference)


@inline
def lag_weight(tables: ColumnTables, others: Vector) -> Vector:
    """Return a lag's combining weight, 1 / `others`, its noise and interference variance."""
    return reciprocal(tables.weight, min(others, tables.interference.high))


@inline
def combiner(
    tables: ColumnTables, weight: Vector, gain: Pair, residual: Pair
) -> tuple[Pair, Vector]:
    """Return one lag's combining terms, `weight conj(gain) residual` and `weight |gain|^2`."""
    i, q = _fit_pair(times(weight, gain[0]), times(weight, gain[1]), tables.weighted)[0]
    real = times(i, residual[0]) + times(q, residual[1])
    imaginary = times(i, residual[1]) - times(q, residual[0])
    return (real, imaginary), times(i, gain[0]) + times(q, gain[1])


@inline
def equaliser(
    tables: ColumnTables, combined: Pair, strength: Vector, variance: Vector
) -> tuple[Pair, Vector, Vector, Vector]:
    """Apply the MMSE factor to a combined sample, as `dt.stages.equaliser` does."""
    (i, q), over = _fit_pair(combined[0], combined[1], tables.combined)
    strength = fit(strength, tables.strength)[0]
    mmse = reciprocal(
        tables.mmse, rounded(times(variance, strength), tables.load) + tables.load_one
    )
    value, value_over = _fit_pair(times(mmse, i), times(mmse, q), tables.equalised)
    return value, mmse, times(mmse, strength), over | value_over


@inline
def column_gains(tables: ColumnTables, mmse: Vector, passed: Vector) -> Pair:
    """Return a column's `scale` and w, given the sums of `mmse` and `passed` over its rows."""
    inverse = reciprocal(tables.inverse, clip_unsigned(mmse, tables.mean_mmse))
    scale = clip_unsigned(inverse * tables.trust, tables.scale)
    return scale, clip_unsigned(scale * clip_unsigned(passed, tables.bias), tables.w)


@inline
def evidence(
    tables: ColumnTables, spectrum: Pair, soft: Pair, scale: Vector, w: Vector
) -> tuple[Pair, Vector, Vector]:
    """Requantise the FFT's output and return `z = w soft + scale spectrum`.

    The two flags say whether the spectrum and z saturated.
    """
    (i, q), spectrum_over = _fit_pair(spectrum[0], spectrum[1], tables.spectrum)
    real = (times(w, soft[0]) << tables.own_up) + (times(scale, i) << tables.update_up)
    imaginary = (times(w, soft[1]) << tables.own_up) + (times(scale, q) << tables.update_up)
    z, z_over = _fit_pair(real, imaginary, tables.z)
    return z, spectrum_over, z_over


@inline
def column_variance(tables: ColumnTables, spread: Vector) -> Vector:
    """Return a column's mean symbol variance, given the sum `spread` over its rows."""
    return clip_unsigned(spread, tables.variance)


@inline
def time_change(tables: ColumnTables, change: Pair) -> tuple[Pair, Vector]:
    """Requantise the output of the inverse FFT, and flag any saturation."""
    return _fit_pair(change[0], change[1], tables.change)


@inline
def residual_update(
    tables: ColumnTables, residual: Pair, gain: Pair, change: Pair
) -> tuple[Pair, Vector]:
    """Return `residual - gain change`, requantised, and a saturation flag."""
    i = (residual[0] << tables.residual_up) - times(gain[0], change[0]) + times(gain[1], change[1])
    q = (residual[1] << tables.residual_up) - times(gain[0], change[1]) - times(gain[1], change[0])
    return _fit_pair(i, q, tables.residual)
