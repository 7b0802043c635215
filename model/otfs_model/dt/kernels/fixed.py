"""The stages of `dt.stages`, on vectors. Each is tested equal to its namesake through the whole."""

from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from ...arrays import Ints
from ...design import Design
from ...fixed import Format
from ...golden.reciprocal import mantissa_format, reciprocal_table
from ...kernels import constants as shared
from ...kernels import fixed as common
from ...kernels.compiling import inline
from ...kernels.constants import Narrowing, narrowing
from ...kernels.fixed import clip_unsigned, fit, reciprocal, rounded, times
from ...kernels.vector import Vector, look_up, splat, where
from .. import stages
from ..golden import Lags
from ..host import PHASE, Settings, doppler_format
from ..transforms import to_doppler, to_time
from .fft import Transform, compile_fft, transform
from .schedule import Pair

pmf_update, settled = common.pmf_update, common.settled


class _Reciprocal(NamedTuple):
    """The part of `shared.Constants` that `reciprocal` reads, for other formats."""

    reciprocals: Ints
    index_bits: int
    variance_bits: int
    precision: Narrowing


class Constants(NamedTuple):
    """Each narrowing is named after the value that it makes in `dt.stages`."""

    pmf: shared.Constants
    to_doppler: Transform
    to_time: Transform
    circle: Ints
    """For each angle, the cosine above 32 bits of sine."""
    doppler_up: int
    angle_drop: int
    silent: bool
    gain: Narrowing
    interference: Narrowing
    weight: shared.Constants
    weighted: Narrowing
    combined: Narrowing
    strength: Narrowing
    load: Narrowing
    load_one: int
    mmse: shared.Constants
    equalised: Narrowing
    mean_mmse: Narrowing
    inverse: shared.Constants
    trust: int
    scale: Narrowing
    bias: Narrowing
    w: Narrowing
    spectrum: Narrowing
    own_up: int
    news_up: int
    z: Narrowing
    variance: Narrowing
    change: Narrowing
    residual_up: int
    residual: Narrowing


@lru_cache(maxsize=64)
def constants(design: Design) -> Constants:
    """A design's word lengths and tables. They are run-time values, so they compile nothing."""
    f, rows, load = design.formats, stages.row_bits(design), stages.load_format(design)
    there, back, bits = to_doppler(design), to_time(design), stages.phase_bits(design)
    own, news = f.evidence.fraction + f.mean.fraction, f.scale.fraction + f.equalised.fraction

    def inverse(source: Format, result: Format) -> shared.Constants:
        index = f.reciprocal_index.width
        fraction = mantissa_format(index).fraction + source.width - 1 - source.fraction
        how = _Reciprocal(reciprocal_table(index), index, source.width, narrowing(fraction, result))
        return cast(shared.Constants, how)

    cos, sin = stages.phasor(design, np.arange(f.angle.one))
    return Constants(
        pmf=shared.constants(design),
        to_doppler=transform(there),
        to_time=transform(back),
        circle=(cos << 32) + sin % (1 << 32),
        doppler_up=bits - doppler_format(design).width,
        angle_drop=bits - f.angle.width,
        silent=design.pulse == "rect",
        gain=narrowing(f.magnitude.fraction + f.lag_gain.fraction, f.lag_gain),
        interference=narrowing(f.lag_power.fraction + f.noise.fraction, f.noise),
        weight=inverse(f.noise, f.weight),
        weighted=narrowing(f.weight.fraction + f.lag_gain.fraction, f.weighted),
        combined=narrowing(f.weighted.fraction + f.time_sample.fraction, f.combined),
        strength=narrowing(f.weighted.fraction + f.lag_gain.fraction, f.strength),
        load=narrowing(f.noise.fraction + f.strength.fraction, load),
        load_one=load.one,
        mmse=inverse(load, f.mmse),
        equalised=narrowing(f.mmse.fraction + f.combined.fraction, f.equalised),
        mean_mmse=narrowing(f.mmse.fraction + rows, f.mmse),
        inverse=inverse(f.mmse, f.scale.grown(1)),
        trust=stages.trust_word(design),
        scale=narrowing(f.scale.fraction + stages.TRUST.fraction, f.scale),
        bias=narrowing(f.mmse.fraction + f.strength.fraction + rows, f.strength),
        w=narrowing(f.scale.fraction + f.strength.fraction, f.evidence),
        spectrum=narrowing(there.fraction, there.result),
        own_up=max(news - own, 0),
        news_up=max(own - news, 0),
        z=narrowing(max(own, news), f.evidence),
        variance=narrowing(f.spread.fraction + rows, f.noise),
        change=narrowing(back.fraction, back.result),
        residual_up=f.lag_gain.fraction,
        residual=narrowing(f.time_sample.fraction + f.lag_gain.fraction, f.time_sample),
    )


def path_words(design: Design, settings: Settings, lags: Lags) -> Ints:
    """`[path, field]` for `path_gain`, in order of delay."""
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
    (i, i_over), (q, q_over) = fit(i, how), fit(q, how)
    return (i, q), i_over | q_over


@inline
def path_gain(
    c: Constants, paths: Ints, path: int, column: int, row: int, time: Vector, early: Vector
) -> Pair:
    """`phase_accumulator`, and one term of `lag_gain`."""
    turns = (times(time, splat(paths[path, 2])) << c.doppler_up) + paths[path, 1]
    both = look_up(c.circle, (turns >> c.angle_drop) & (len(c.circle) - 1))
    magnitude = where(early & c.silent, 0, paths[path, 0])
    return times(magnitude, both >> 32), times(magnitude, both)


@inline
def lag_gain(c: Constants, i: Vector, q: Vector) -> tuple[Pair, Vector]:
    """The narrowing of `lag_gain`."""
    return _fit_pair(i, q, c.gain)


@inline
def interference(c: Constants, power: int, variance: Vector) -> Vector:
    """`interference`."""
    return rounded(variance * power, c.interference)


@inline
def lag_weight(c: Constants, others: Vector) -> Vector:
    """The reciprocal of `lag_weight`."""
    return reciprocal(c.weight, min(others, c.interference.high))


@inline
def combiner(c: Constants, weight: Vector, gain: Pair, residual: Pair) -> tuple[Pair, Vector]:
    """One lag's terms of `combiner`."""
    i, q = _fit_pair(times(weight, gain[0]), times(weight, gain[1]), c.weighted)[0]
    real = times(i, residual[0]) + times(q, residual[1])
    imaginary = times(i, residual[1]) - times(q, residual[0])
    return (real, imaginary), times(i, gain[0]) + times(q, gain[1])


@inline
def equaliser(
    c: Constants, combined: Pair, strength: Vector, variance: Vector
) -> tuple[Pair, Vector, Vector, Vector]:
    """`equaliser`."""
    (i, q), over = _fit_pair(combined[0], combined[1], c.combined)
    strength = fit(strength, c.strength)[0]
    mmse = reciprocal(c.mmse, rounded(times(variance, strength), c.load) + c.load_one)
    value, value_over = _fit_pair(times(mmse, i), times(mmse, q), c.equalised)
    return value, mmse, times(mmse, strength), over | value_over


@inline
def column_gains(c: Constants, mmse: Vector, passed: Vector) -> Pair:
    """`column_gains`, from the sums."""
    inverse = reciprocal(c.inverse, clip_unsigned(mmse, c.mean_mmse))
    scale = clip_unsigned(inverse * c.trust, c.scale)
    return scale, clip_unsigned(scale * clip_unsigned(passed, c.bias), c.w)


@inline
def evidence(
    c: Constants, spectrum: Pair, soft: Pair, scale: Vector, w: Vector
) -> tuple[Pair, Vector, Vector]:
    """The end of the FFT, and `evidence`, with the saturations of each."""
    (i, q), spectrum_over = _fit_pair(spectrum[0], spectrum[1], c.spectrum)
    real = (times(w, soft[0]) << c.own_up) + (times(scale, i) << c.news_up)
    imaginary = (times(w, soft[1]) << c.own_up) + (times(scale, q) << c.news_up)
    z, z_over = _fit_pair(real, imaginary, c.z)
    return z, spectrum_over, z_over


@inline
def column_variance(c: Constants, spread: Vector) -> Vector:
    """`column_variance`, from the sum."""
    return clip_unsigned(spread, c.variance)


@inline
def time_change(c: Constants, change: Pair) -> tuple[Pair, Vector]:
    """The end of the inverse FFT."""
    return _fit_pair(change[0], change[1], c.change)


@inline
def residual_update(c: Constants, residual: Pair, gain: Pair, change: Pair) -> tuple[Pair, Vector]:
    """`residual_update`."""
    i = (residual[0] << c.residual_up) - times(gain[0], change[0]) + times(gain[1], change[1])
    q = (residual[1] << c.residual_up) - times(gain[0], change[1]) - times(gain[1], change[0])
    return _fit_pair(i, q, c.residual)
