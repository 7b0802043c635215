"""The floating-point PMF update of `pmf.floating`, written for SIMD vectors.

The functions match those of `pmf.fast.golden`, but take `confidence` (1 - gamma) in place of its
tables. `side` is the number of QAM levels per axis, and evidence is (z I, z Q, w).
"""

import math

from otfs_model.numeric.compiling import inline
from otfs_model.numeric.vector import Triple, Vector, shorten, splat, split_power, where, widen

# exp() of this is negligible, yet far above float32's subnormal numbers, which are slow.
_LEAST_EXPONENT = -60.0
_LN2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(9))


@inline
def _exp(x: Vector) -> Vector:
    """Return exp(x) for x <= 0, as a power of two times a Taylor series. It is good to 3e-10."""
    power, left = split_power(max(x, _LEAST_EXPONENT) * (1 / _LN2))
    r = left * _LN2
    t = _TAYLOR
    r2 = r * r
    low = (t[0] + t[1] * r) + (t[2] + t[3] * r) * r2
    high = (t[4] + t[5] * r) + (t[6] + t[7] * r + t[8] * r2) * r2
    return (low + high * (r2 * r2)) * power


@inline
def _axis(side: int, z: Vector, w: Vector) -> Triple:
    """Return the mean, the variance and the greatest probability of the PMF on one axis."""
    if side == 2:  # Nothing cancels here, so float32 serves, at twice the speed.
        short = shorten(z)
        tail = _exp(-4.0 * abs(short))
        likeliest = 1.0 / (1.0 + tail)
        size = (1.0 - tail) * likeliest
        spread = 4.0 * tail * likeliest * likeliest
        return widen(where(short > 0.0, size, 0.0 - size), z), widen(spread, z), widen(likeliest, z)

    top, best = splat(-math.inf), splat(0.0)
    for index in range(side):
        level = 2.0 * index + 1 - side
        score = 2 * level * z - level * level * w
        top, best = max(score, top), where(score > top, level, best)
    total = first = second = splat(0.0)
    for index in range(side):
        level = 2.0 * index + 1 - side
        weight = _exp(2 * level * z - level * level * w - top)
        step = level - best
        total = total + weight
        first = first + weight * step
        second = second + weight * step * step
    likeliest = 1.0 / total
    offset = first * likeliest
    return best + offset, second * likeliest - offset * offset, likeliest


@inline
def pmf_update(confidence: float, side: int, rest: Triple) -> Triple:
    """Return (mean I, mean Q, variance) of the symbol's PMF, given the evidence `rest`."""
    i, q = _axis(side, rest[0], rest[2]), _axis(side, rest[1], rest[2])
    return i[0], q[0], i[1] + q[1]


@inline
def settled(confidence: float, side: int, whole: Triple) -> Vector:
    """Return whether the likeliest QAM point has a probability of at least `confidence`."""
    return confidence <= _axis(side, whole[0], whole[2])[2] * _axis(side, whole[1], whole[2])[2]
