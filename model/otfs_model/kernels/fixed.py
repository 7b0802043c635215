"""The golden model's stages, on vectors."""

from .constants import Constants, Narrowing
from .schedule import Triple
from .vector import Vector, inline, leading_zeros, look_up, splat, where

_LOW_HALF = (1 << 32) - 1


@inline
def _times(a: Vector, b: Vector) -> Vector:
    """The product of words that fit 32 bits. Saying so gets a faster instruction."""
    return (a << 32 >> 32) * (b << 32 >> 32)


@inline
def _round(values: Vector, how: Narrowing) -> Vector:
    values = values << how.up
    return (values + ((1 << (how.drop - 1)) - 1) + ((values >> how.drop) & 1)) >> how.drop


@inline
def _limit(values: Vector, how: Narrowing) -> tuple[Vector, Vector]:
    words = min(max(values, how.low), how.high)
    return words, words != values


@inline
def _fit(values: Vector, how: Narrowing) -> tuple[Vector, Vector]:
    return _limit(_round(values, how), how)


@inline
def _clip_unsigned(values: Vector, how: Narrowing) -> Vector:
    """For values that cannot be negative."""
    return min(_round(values, how), how.high)


@inline
def _product(a: Triple, i: Vector, q: Vector) -> tuple[Vector, Vector]:
    return _times(a[0], i) - _times(a[1], q), _times(a[0], q) + _times(a[1], i)


@inline
def tap_gain(c: Constants, gain: Triple, phasor: tuple[Vector, Vector]) -> tuple[Triple, Vector]:
    """`mp.stages.tap_gain`."""
    exact = _product(gain, phasor[0], phasor[1])
    (i, i_over), (q, q_over) = _fit(exact[0], c.gain), _fit(exact[1], c.gain)
    return (i, q, gain[2]), i_over | q_over


@inline
def _reciprocal(c: Constants, value: Vector) -> Vector:
    zeros = leading_zeros(max(value, 1))
    index = ((value << zeros) >> (63 - c.index_bits)) & ((1 << c.index_bits) - 1)
    mantissa = look_up(c.reciprocals, index)
    return _clip_unsigned(mantissa << (zeros - (64 - c.variance_bits)), c.precision)


@inline
def _weigh(c: Constants, heard: Vector, own: Vector, precision: Vector) -> tuple[Vector, Vector]:
    matched, matched_over = _fit((heard << c.heard_up) + (own << c.own_up), c.matched)
    z, z_over = _fit(_times(matched, precision), c.z)
    return z, matched_over | z_over


@inline
def evidence(
    c: Constants, side: int, gain: Triple, message: Triple, total: Triple
) -> tuple[Triple, Vector]:
    """`mp.stages.evidence`."""
    i, q, power = gain
    others = total[2] - _clip_unsigned(_times(power, message[2]), c.interference)
    precision = _reciprocal(c, max(others, 0))
    heard = _product((i, 0 - q, power), total[0], total[1])
    z_i, i_over = _weigh(c, heard[0], _times(power, message[0]), precision)
    z_q, q_over = _weigh(c, heard[1], _times(power, message[1]), precision)
    w = _clip_unsigned(_times(power, precision), c.w) if side > 2 else splat(0)
    return (z_i, z_q, w), i_over | q_over


@inline
def extrinsic(c: Constants, side: int, whole: Triple, own: Triple) -> tuple[Triple, Vector]:
    """`mp.stages.extrinsic`."""
    (i, i_over), (q, q_over) = _limit(whole[0] - own[0], c.z), _limit(whole[1] - own[1], c.z)
    w, w_over = _limit(whole[2] - own[2] if side > 2 else splat(0), c.z)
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
        weight = look_up(c.exps, _clip_unsigned(top - _score(side, index, z, w), c.gap))
        moment = _times(index - best, weight)
        total, first, second = total + weight, first + moment, second + _times(index - best, moment)
    return best, total - c.exp_one, first, second


@inline
def _axis_moments(c: Constants, side: int, z: Vector, w: Vector) -> tuple[Vector, Vector]:
    if side == 2:
        entry = look_up(c.two_levels, _clip_unsigned(abs(z) << 2, c.gap))
        return where(z > 0, entry >> 32, 0 - (entry >> 32)), entry & _LOW_HALF

    best, tail, first, second = _weights(c, side, z, w)
    normaliser = look_up(c.normalisers, _round(tail, c.address))
    offset = _round(_times(first, normaliser) << 1, c.offset)
    square = _round(_times(second, normaliser) << 2, c.second)
    mean = ((2 * best + (1 - side)) << c.mean_fraction) + offset
    return _limit(mean, c.offset)[0], _fit(square - _times(offset, offset), c.spread)[0]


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
    step_i, step_q = _round(_times(factor, i), c.step), _round(_times(factor, q), c.step)
    mixed = old[2] + _round(_times(factor, new[2] - old[2]), c.step)
    between = _round(_times(step_i, i - step_i) + _times(step_q, q - step_q), c.spread)
    return old[0] + step_i, old[1] + step_q, _limit(mixed + between, c.spread)[0]


@inline
def share(c: Constants, gain: Triple, message: Triple) -> Triple:
    """`mp.stages.share`."""
    i, q = _product(gain, message[0], message[1])
    return i, q, _clip_unsigned(_times(gain[2], message[2]), c.interference)


@inline
def totals(c: Constants, sample: tuple[Vector, Vector], sums: Triple) -> tuple[Triple, Vector]:
    """`mp.stages.totals`."""
    i, i_over = _fit((sample[0] << c.sample_up) - (sums[0] << c.signal_up), c.residual)
    q, q_over = _fit((sample[1] << c.sample_up) - (sums[1] << c.signal_up), c.residual)
    variance, variance_over = _limit(sums[2] + c.sigma_2, c.interference)
    return (i, q, variance), i_over | q_over | variance_over
