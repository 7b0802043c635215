"""The golden model's stages, on vectors."""

from .compiling import inline
from .constants import Constants, Narrowing
from .schedule import Triple
from .vector import Vector, leading_zeros, look_up, splat, where

_LOW_HALF = (1 << 32) - 1


@inline
def times(a: Vector, b: Vector) -> Vector:
    """The product of words that fit 32 bits. Saying so gets a faster instruction."""
    return (a << 32 >> 32) * (b << 32 >> 32)


@inline
def rounded(values: Vector, how: Narrowing) -> Vector:
    """`fixed.rescale`."""
    values = values << how.up
    return (values + ((1 << (how.drop - 1)) - 1) + ((values >> how.drop) & 1)) >> how.drop


@inline
def limit(values: Vector, how: Narrowing) -> tuple[Vector, Vector]:
    """Saturate, and say where that changed a value."""
    words = min(max(values, how.low), how.high)
    return words, words != values


@inline
def fit(values: Vector, how: Narrowing) -> tuple[Vector, Vector]:
    """`Format.fit`."""
    return limit(rounded(values, how), how)


@inline
def clip_unsigned(values: Vector, how: Narrowing) -> Vector:
    """`Format.clip`, for values that cannot be negative."""
    return min(rounded(values, how), how.high)


@inline
def product(a: Triple, i: Vector, q: Vector) -> tuple[Vector, Vector]:
    """The exact complex product of a gain and `i + jq`."""
    return times(a[0], i) - times(a[1], q), times(a[0], q) + times(a[1], i)


@inline
def tap_gain(c: Constants, gain: Triple, phasor: tuple[Vector, Vector]) -> tuple[Triple, Vector]:
    """`mp.stages.tap_gain`."""
    exact = product(gain, phasor[0], phasor[1])
    (i, i_over), (q, q_over) = fit(exact[0], c.gain), fit(exact[1], c.gain)
    return (i, q, gain[2]), i_over | q_over


@inline
def reciprocal(c: Constants, value: Vector) -> Vector:
    """`golden.reciprocal`, from a variance to a precision."""
    zeros = leading_zeros(max(value, 1))
    index = ((value << zeros) >> (63 - c.index_bits)) & ((1 << c.index_bits) - 1)
    mantissa = look_up(c.reciprocals, index)
    return clip_unsigned(mantissa << (zeros - (64 - c.variance_bits)), c.precision)


@inline
def _weigh(c: Constants, heard: Vector, own: Vector, precision: Vector) -> tuple[Vector, Vector]:
    matched, matched_over = fit((heard << c.heard_up) + (own << c.own_up), c.matched)
    z, z_over = fit(times(matched, precision), c.z)
    return z, matched_over | z_over


@inline
def evidence(
    c: Constants, side: int, gain: Triple, message: Triple, total: Triple
) -> tuple[Triple, Vector]:
    """`mp.stages.evidence`."""
    i, q, power = gain
    others = total[2] - clip_unsigned(times(power, message[2]), c.interference)
    precision = reciprocal(c, max(others, 0))
    heard = product((i, 0 - q, power), total[0], total[1])
    z_i, i_over = _weigh(c, heard[0], times(power, message[0]), precision)
    z_q, q_over = _weigh(c, heard[1], times(power, message[1]), precision)
    w = clip_unsigned(times(power, precision), c.w) if side > 2 else splat(0)
    return (z_i, z_q, w), i_over | q_over


@inline
def extrinsic(c: Constants, side: int, whole: Triple, own: Triple) -> tuple[Triple, Vector]:
    """`mp.stages.extrinsic`."""
    (i, i_over), (q, q_over) = limit(whole[0] - own[0], c.z), limit(whole[1] - own[1], c.z)
    w, w_over = limit(whole[2] - own[2] if side > 2 else splat(0), c.z)
    return (i, q, w), i_over | q_over | w_over


@inline
def _score(side: int, index: int, z: Vector, w: Vector) -> Vector:
    level = 2 * index + 1 - side
    return 2 * level * z - (level * level - 1) * w


@inline
def _weights(c: Constants, side: int, z: Vector, w: Vector) -> tuple[Vector, ...]:
    """The best level's index; and about it, the weights' tail and their first two moments."""
    top, best = _score(side, 0, z, w), splat(0)
    for index in range(1, side):
        score = _score(side, index, z, w)
        top, best = max(score, top), where(score > top, index, best)
    total = first = second = splat(0)
    for index in range(side):
        weight = look_up(c.exps, clip_unsigned(top - _score(side, index, z, w), c.gap))
        moment = times(index - best, weight)
        total, first, second = total + weight, first + moment, second + times(index - best, moment)
    return best, total - c.exp_one, first, second


@inline
def _axis_moments(c: Constants, side: int, z: Vector, w: Vector) -> tuple[Vector, Vector]:
    if side == 2:
        entry = look_up(c.two_levels, clip_unsigned(abs(z) << 2, c.gap))
        return where(z > 0, entry >> 32, 0 - (entry >> 32)), entry & _LOW_HALF

    best, tail, first, second = _weights(c, side, z, w)
    normaliser = look_up(c.normalisers, rounded(tail, c.address))
    offset = rounded(times(first, normaliser) << 1, c.offset)
    square = rounded(times(second, normaliser) << 2, c.second)
    mean = ((2 * best + (1 - side)) << c.mean_fraction) + offset
    return limit(mean, c.offset)[0], fit(square - times(offset, offset), c.spread)[0]


@inline
def pmf_update(c: Constants, side: int, rest: Triple) -> Triple:
    """`golden.pmf.pmf_update`."""
    i, q = _axis_moments(c, side, rest[0], rest[2]), _axis_moments(c, side, rest[1], rest[2])
    return i[0], q[0], min(i[1] + q[1], c.spread.high)


@inline
def settled(c: Constants, side: int, whole: Triple) -> Vector:
    """`golden.pmf.decision(...).settled`."""
    tails = _weights(c, side, whole[0], whole[2])[1] + _weights(c, side, whole[1], whole[2])[1]
    return tails <= c.settled_tail


@inline
def damping(c: Constants, old: Triple, new: Triple) -> Triple:
    """`mp.stages.damping`."""
    factor, i, q = splat(c.damping), new[0] - old[0], new[1] - old[1]
    step_i, step_q = rounded(times(factor, i), c.step), rounded(times(factor, q), c.step)
    mixed = old[2] + rounded(times(factor, new[2] - old[2]), c.step)
    between = rounded(times(step_i, i - step_i) + times(step_q, q - step_q), c.spread)
    return old[0] + step_i, old[1] + step_q, limit(mixed + between, c.spread)[0]


@inline
def share(c: Constants, gain: Triple, message: Triple) -> Triple:
    """`mp.stages.share`."""
    i, q = product(gain, message[0], message[1])
    return i, q, clip_unsigned(times(gain[2], message[2]), c.interference)


@inline
def totals(c: Constants, sample: tuple[Vector, Vector], sums: Triple) -> tuple[Triple, Vector]:
    """`mp.stages.totals`."""
    i, i_over = fit((sample[0] << c.sample_up) - (sums[0] << c.signal_up), c.residual)
    q, q_over = fit((sample[1] << c.sample_up) - (sums[1] << c.signal_up), c.residual)
    variance, variance_over = limit(sums[2] + c.sigma_2, c.interference)
    return (i, q, variance), i_over | q_over | variance_over
