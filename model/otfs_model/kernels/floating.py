"""The stages of `mp.floating`, on vectors.

The arithmetic is float64. Only the stored messages are float32: that rounds each by 1e-7, and as
the totals are summed from the rounded values, an edge still takes out exactly what it put in.
"""

import math
from typing import NamedTuple

from .compiling import inline
from .schedule import Triple
from .vector import Vector, reinterpret, splat, where

# Far below any variance that counts, and far above float32's slow, subnormal numbers.
_LEAST_EXPONENT = -60.0
# Adding this leaves the nearest integer in a float64's low bits.
_ROUNDER = 1.5 * 2.0**52
_LN2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(9))


class Constants(NamedTuple):
    """`prior` is Es, and `confidence` is 1 - gamma."""

    prior: float
    sigma_2: float
    damping: float
    confidence: float


@inline
def _exp(x: Vector) -> Vector:
    """exp(x) for x <= 0, within 3e-10 of its value: 2**n times a series in what is left."""
    x = max(x, _LEAST_EXPONENT)
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    t, r2 = _TAYLOR, r * r
    low = (t[0] + t[1] * r) + (t[2] + t[3] * r) * r2
    high = (t[4] + t[5] * r) + (t[6] + t[7] * r + t[8] * r2) * r2
    return reinterpret(reinterpret(low + high * (r2 * r2)) + (reinterpret(rounded) << 52))


@inline
def tap_gain(c: Constants, gain: Triple, phasor: tuple[Vector, Vector]) -> tuple[Triple, Vector]:
    """A coefficient times the phase of a tap that wraps."""
    i, q, power = gain
    return (i * phasor[0] - q * phasor[1], i * phasor[1] + q * phasor[0], power), splat(False)


@inline
def evidence(
    c: Constants, side: int, gain: Triple, message: Triple, total: Triple
) -> tuple[Triple, Vector]:
    """`z = conj(h) (y - mu) / var` and `w = |h|^2 / var`. 4-QAM has no use for w."""
    i, q, power = gain
    precision = 1.0 / max(total[2] - power * message[2], c.sigma_2)
    z_i = (i * total[0] + q * total[1] + power * message[0]) * precision
    z_q = (i * total[1] - q * total[0] + power * message[1]) * precision
    return (z_i, z_q, power * precision if side > 2 else splat(0.0)), splat(False)


@inline
def extrinsic(c: Constants, side: int, whole: Triple, own: Triple) -> tuple[Triple, Vector]:
    """A symbol's total of evidence, less one edge's own."""
    return (whole[0] - own[0], whole[1] - own[1], whole[2] - own[2]), splat(False)


@inline
def _axis(side: int, z: Vector, w: Vector) -> Triple:
    """The mean, the variance and the greatest probability on one axis."""
    if side == 2:
        tail = _exp(-4.0 * abs(z))
        likeliest = 1.0 / (1.0 + tail)
        size = (1.0 - tail) * likeliest
        return where(z > 0.0, size, 0.0 - size), 4.0 * tail * likeliest * likeliest, likeliest

    top, best = splat(-math.inf), splat(0.0)
    for index in range(side):
        level = 2.0 * index + 1 - side
        score = 2 * level * z - level * level * w
        top, best = max(score, top), where(score > top, level, best)
    total = first = second = splat(0.0)
    for index in range(side):
        level = 2.0 * index + 1 - side
        weight, step = _exp(2 * level * z - level * level * w - top), level - best
        total, first, second = total + weight, first + weight * step, second + weight * step * step
    likeliest = 1.0 / total
    offset = first * likeliest
    return best + offset, second * likeliest - offset * offset, likeliest


@inline
def pmf_update(c: Constants, side: int, rest: Triple) -> Triple:
    """The moments of the PMF that some evidence gives."""
    i, q = _axis(side, rest[0], rest[2]), _axis(side, rest[1], rest[2])
    return i[0], q[0], i[1] + q[1]


@inline
def settled(c: Constants, side: int, whole: Triple) -> Vector:
    """Whether the likeliest point has a probability of 1 - gamma."""
    return c.confidence <= _axis(side, whole[0], whole[2])[2] * _axis(side, whole[1], whole[2])[2]


@inline
def damping(c: Constants, old: Triple, new: Triple) -> Triple:
    """The moments of `damping * new PMF + (1 - damping) * old PMF`."""
    i, q = new[0] - old[0], new[1] - old[1]
    spread = new[2] - old[2] + (1 - c.damping) * (i * i + q * q)
    return old[0] + c.damping * i, old[1] + c.damping * q, old[2] + c.damping * spread


@inline
def share(c: Constants, gain: Triple, message: Triple) -> Triple:
    """`h * mean` and `|h|^2 * spread`."""
    i, q, power = gain
    return i * message[0] - q * message[1], i * message[1] + q * message[0], power * message[2]


@inline
def totals(c: Constants, sample: tuple[Vector, Vector], sums: Triple) -> tuple[Triple, Vector]:
    """`y - sum(h mean)` and `sigma_2 + sum(|h|^2 spread)`."""
    return (sample[0] - sums[0], sample[1] - sums[1], sums[2] + c.sigma_2), splat(False)
