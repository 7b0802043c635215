"""The row pass of `ep` for cyclic rows, as numba loops on integers that are held in doubles."""

from typing import NamedTuple

import numpy as np

from otfs_model.blocks.fft.doubles import (
    RealNarrowing,
    Transform,
    clipped,
    keep_block,
    load_block,
    narrow_block,
    transformed,
)
from otfs_model.numeric.arrays import Ints, Reals
from otfs_model.numeric.compiling import inline, kernel, shared


class RowConstants(NamedTuple):
    """The constants of a row pass. Each requantisation is named after its golden stage."""

    sent_tones: Transform
    tones: Transform
    samples: Transform
    echo: RealNarrowing
    cancel_drift: RealNarrowing
    cancel: RealNarrowing
    tone_power: RealNarrowing
    tone_noise: RealNarrowing
    equaliser: RealNarrowing
    equalise: RealNarrowing
    residual_power: RealNarrowing
    ratio: RealNarrowing
    correlate: RealNarrowing
    correct: RealNarrowing
    sample_scale: float
    working_scale: float
    ramp: Reals
    guard: int
    index_bits: int


class RowLevels(NamedTuple):
    """The inputs that change from one row pass to the next.

    The two tables replace a reciprocal. They are indexed by the exponent and the leading mantissa
    bits of a subcarrier's total variance.
    """

    sigma_2: float
    variance: float
    weights: Reals
    scaled_weights: Reals


class RowScratch(NamedTuple):
    """Work arrays for one row. `total_bits` is the memory of `totals`, viewed as integers."""

    blocks: Reals
    spare: Reals
    lines: Reals
    totals: Reals
    total_bits: Ints


@shared
def _product(a: Reals, sign: float, b: Reals, result: Reals, narrowing: RealNarrowing) -> int:
    """Set `result` to `a b`, or to `conj(a) b` if `sign` is -1. Return the saturation count."""
    a_i = a[0]
    a_q = a[1]
    b_i = b[0]
    b_q = b[1]
    real = result[0]
    imaginary = result[1]
    for place in range(len(real)):
        real[place] = a_i[place] * b_i[place] - sign * a_q[place] * b_q[place]
    for place in range(len(real)):
        imaginary[place] = a_i[place] * b_q[place] + sign * a_q[place] * b_i[place]
    return narrow_block(result, narrowing)


@inline
def _power(block: Reals, place: int, narrowing: RealNarrowing) -> float:
    return clipped(block[0, place] * block[0, place] + block[1, place] * block[1, place], narrowing)


@inline
def _weigh(
    constants: RowConstants, levels: RowLevels, gain: Reals, drift: Reals, scratch: RowScratch
) -> None:
    """Fill `scratch.lines` with each subcarrier's noise, weight and scaled weight."""
    noises = scratch.lines[0]
    weights = scratch.lines[1]
    scaled = scratch.lines[2]
    totals = scratch.totals
    for place in range(len(totals)):
        leaked = clipped(
            levels.variance * _power(drift, place, constants.tone_power), constants.tone_noise
        )
        noises[place] = min(levels.sigma_2 + leaked, constants.tone_noise.high)
    for place in range(len(totals)):
        wanted = clipped(
            levels.variance * _power(gain, place, constants.tone_power), constants.tone_noise
        )
        totals[place] = min(noises[place] + wanted, constants.tone_noise.high)
    for place in range(len(totals)):
        # A double holds its exponent, biased by 1023, right above its 52 mantissa bits.
        key = np.uint64(
            (scratch.total_bits[place] >> 52 - constants.index_bits)
            - (1023 << constants.index_bits)
        )
        weights[place] = levels.weights[key]
        scaled[place] = levels.scaled_weights[key]


def _row_pass(
    constants: RowConstants,
    levels: RowLevels,
    stores: tuple[Ints, Ints, Ints, Ints, Ints],
    scratch: RowScratch,
) -> tuple[int, int, int]:
    """Update the working values in place. Return both `noise_ratios` sums and the saturations."""
    samples, working, gains, drifts, correlation = stores
    gain = scratch.blocks[0]
    drift = scratch.blocks[1]
    tones = scratch.blocks[2]
    residual = scratch.blocks[3]
    block = scratch.blocks[4]
    other = scratch.blocks[5]
    noises = scratch.lines[0]
    weights = scratch.lines[1]
    scaled = scratch.lines[2]
    points = len(noises)
    noise_sum = 0
    excess_sum = 0
    saturations = 0
    for row in range(samples.shape[1]):
        load_block(gains, row, gain)
        load_block(drifts, row, drift)
        load_block(working, row, tones)
        saturations += transformed(constants.sent_tones, tones, scratch.spare)
        saturations += _product(drift, 1.0, tones, block, constants.echo)
        saturations += transformed(constants.samples, block, scratch.spare)
        load_block(samples, row, residual)
        for axis in range(2):
            rest = residual[axis]
            drifting = block[axis]
            for place in range(points):
                rest[place] = (
                    rest[place] * constants.sample_scale - constants.ramp[place] * drifting[place]
                )
        saturations += narrow_block(residual, constants.cancel_drift)
        saturations += transformed(constants.tones, residual, scratch.spare)
        saturations += _product(gain, 1.0, tones, block, constants.echo)
        for axis in range(2):
            rest = residual[axis]
            steady = block[axis]
            for place in range(points):
                rest[place] -= steady[place]
        saturations += narrow_block(residual, constants.cancel)

        _weigh(constants, levels, gain, drift, scratch)
        for place in range(points):
            noise_sum += int(np.int32(clipped(weights[place] * noises[place], constants.ratio)))
            power = _power(residual, place, constants.residual_power)
            excess_sum += int(np.int32(clipped(weights[place] * power, constants.ratio)))
        if correlation.size:
            saturations += _product(tones, -1.0, residual, block, constants.correlate)
            keep_block(block, correlation, row, 0)

        for axis in range(2):
            taps = other[axis]
            gains_of_axis = gain[axis]
            sign = 1.0 - 2 * axis
            for place in range(points):
                taps[place] = sign * scaled[place] * gains_of_axis[place]
        saturations += narrow_block(other, constants.equaliser)
        saturations += _product(other, 1.0, residual, block, constants.equalise)
        saturations += transformed(constants.samples, block, scratch.spare)
        load_block(working, row, other)
        for axis in range(2):
            total = block[axis]
            old = other[axis]
            for place in range(points):
                total[place] += old[place] * constants.working_scale
            for place in range(constants.guard):
                total[place] = total[points - 1 - place] = 0
        saturations += narrow_block(block, constants.correct)
        keep_block(block, working, row, constants.guard)
    return noise_sum, excess_sum, saturations


row_pass = kernel(_row_pass, "ep_row_pass")
