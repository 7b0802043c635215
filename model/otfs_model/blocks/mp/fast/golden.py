"""The fixed-point stages of `mp.stages`, written for the compiled model's SIMD vectors."""

import zlib

from otfs_model.blocks.pmf.fast.golden import pmf_update as pmf_update
from otfs_model.blocks.pmf.fast.golden import settled as settled
from otfs_model.design import Design
from otfs_model.numeric.compiling import inline
from otfs_model.numeric.narrowing import clip_unsigned, fit, limit, reciprocal, rounded, times
from otfs_model.numeric.vector import Triple, Vector

from .constants import EdgeTables, constants

USUAL = Design()
_USUAL_TABLES = tuple(constants(USUAL)[2:])
USUAL_NAME = zlib.crc32(repr(_USUAL_TABLES).encode())
"""A checksum of the default constants, so that a kernel cached with others is not reused."""


@inline
def usual(tables: EdgeTables) -> EdgeTables:
    """Return the frame's sigma_2 and damping with the constants of the default design, `USUAL`.

    The compiler then knows every shift: a shift by a constant is several times as fast, and a shift
    by 0 vanishes.
    """
    return EdgeTables(tables.sigma_2, tables.damping, *_USUAL_TABLES)  # type: ignore[arg-type]


@inline
def product(gain: Triple, i: Vector, q: Vector) -> tuple[Vector, Vector]:
    """Return the exact complex product of `gain` and `i + jq`."""
    return times(gain[0], i) - times(gain[1], q), times(gain[0], q) + times(gain[1], i)


@inline
def tap_gain(
    tables: EdgeTables, gain: Triple, phasor: tuple[Vector, Vector]
) -> tuple[Triple, Vector]:
    """Rotate a coefficient by the phasor of a tap that wraps, as `mp.stages.tap_gain` does."""
    exact = product(gain, phasor[0], phasor[1])
    i, i_over = fit(exact[0], tables.gain)
    q, q_over = fit(exact[1], tables.gain)
    return (i, q, gain[2]), i_over | q_over


@inline
def _weigh(
    tables: EdgeTables, correlation: Vector, own: Vector, precision: Vector
) -> tuple[Vector, Vector]:
    """Return one axis of `z = (correlation + own) * precision`, and a saturation flag."""
    matched, matched_over = fit(
        (correlation << tables.correlation_up) + (own << tables.own_up), tables.matched
    )
    z, z_over = fit(times(matched, precision), tables.z)
    return z, matched_over | z_over


@inline
def evidence(
    tables: EdgeTables, side: int, gain: Triple, message: Triple, total: Triple
) -> tuple[Triple, Vector]:
    """Return an edge's evidence (z I, z Q, w) and saturation flag, as `mp.stages.evidence`."""
    i, q, power = gain
    others = total[2] - clip_unsigned(times(power, message[2]), tables.interference)
    precision = reciprocal(tables.precision, max(others, 0))
    correlation = product((i, 0 - q, power), total[0], total[1])
    z_i, i_over = _weigh(tables, correlation[0], times(power, message[0]), precision)
    z_q, q_over = _weigh(tables, correlation[1], times(power, message[1]), precision)
    w = clip_unsigned(times(power, precision), tables.w) if side > 2 else 0 * power
    return (z_i, z_q, w), i_over | q_over


@inline
def extrinsic(tables: EdgeTables, side: int, whole: Triple, own: Triple) -> tuple[Triple, Vector]:
    """Subtract an edge's `own` evidence from its symbol's sum, as `mp.stages.extrinsic`."""
    i, i_over = limit(whole[0] - own[0], tables.z)
    q, q_over = limit(whole[1] - own[1], tables.z)
    w, w_over = limit(whole[2] - own[2] if side > 2 else 0 * own[2], tables.z)
    return (i, q, w), i_over | q_over | w_over


@inline
def _axis_spread(tables: EdgeTables, mean: Vector) -> Vector:
    return fit(tables.mean_one * tables.mean_one - times(mean, mean), tables.pmf.spread)[0]


@inline
def damping(tables: EdgeTables, old: Triple, new: Triple) -> Triple:
    """Mix the `new` message into the `old` one, as `mp.stages.damping` does."""
    factor = tables.damping
    i = new[0] - old[0]
    q = new[1] - old[1]
    step_i, step_q = rounded(times(factor, i), tables.step), rounded(times(factor, q), tables.step)
    if tables.derive_spread:
        i, q = old[0] + step_i, old[1] + step_q
        return i, q, _axis_spread(tables, i) + _axis_spread(tables, q)
    mixed = old[2] + rounded(times(factor, new[2] - old[2]), tables.step)
    between = rounded(times(step_i, i - step_i) + times(step_q, q - step_q), tables.pmf.spread)
    return old[0] + step_i, old[1] + step_q, limit(mixed + between, tables.pmf.spread)[0]


@inline
def share(tables: EdgeTables, gain: Triple, message: Triple) -> Triple:
    """Return an edge's terms of its observation's mean and variance, as `mp.stages.share`."""
    i, q = product(gain, message[0], message[1])
    return i, q, clip_unsigned(times(gain[2], message[2]), tables.interference)


@inline
def share_change(tables: EdgeTables, gain: Triple, old: Triple, new: Triple) -> Triple:
    """Return the change of an edge's `share` from `old` to `new`: `mp.stages.share_change`."""
    i, q, interference = share(tables, gain, (new[0] - old[0], new[1] - old[1], new[2]))
    return i, q, interference - clip_unsigned(times(gain[2], old[2]), tables.interference)


@inline
def totals(
    tables: EdgeTables, sample: tuple[Vector, Vector], sums: Triple
) -> tuple[Triple, Vector]:
    """Return an observation's residual and variance and a saturation flag: `mp.stages.totals`."""
    i, i_over = fit(
        (sample[0] << tables.sample_up) - (sums[0] << tables.signal_up), tables.residual
    )
    q, q_over = fit(
        (sample[1] << tables.sample_up) - (sums[1] << tables.signal_up), tables.residual
    )
    variance, variance_over = limit(sums[2] + tables.sigma_2, tables.interference)
    return (i, q, variance), i_over | q_over | variance_over
