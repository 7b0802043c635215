"""The stages of `mp.floating`, written for the SIMD vectors of the compiled model.

The arithmetic is float64, but messages are stored as float32, which rounds each by 1e-7. The totals
are summed from the rounded messages, so an edge still subtracts exactly what it added.

A gain is (I, Q, |h|^2) and a message is (mean I, mean Q, variance). Stages that can saturate in
fixed point return a saturation flag here too, which is always false.
"""

from typing import NamedTuple

from otfs_model.blocks.pmf.fast.floating import pmf_update as pmf_update
from otfs_model.blocks.pmf.fast.floating import settled as settled
from otfs_model.numeric.compiling import inline
from otfs_model.numeric.vector import Triple, Vector, splat


class EdgeNumbers(NamedTuple):
    """One frame's constants. `prior` is the symbol energy Es; `pmf` is 1 - gamma."""

    prior: float
    sigma_2: float
    damping: float
    pmf: float


@inline
def tap_gain(
    numbers: EdgeNumbers, gain: Triple, phasor: tuple[Vector, Vector]
) -> tuple[Triple, Vector]:
    """Multiply a tap's coefficient by the `phasor` that applies where its delay wraps."""
    i, q, power = gain
    return (i * phasor[0] - q * phasor[1], i * phasor[1] + q * phasor[0], power), splat(False)


@inline
def evidence(
    numbers: EdgeNumbers, side: int, gain: Triple, message: Triple, total: Triple
) -> tuple[Triple, Vector]:
    """Return an edge's evidence, `z = conj(h) (y - mu) / var` and `w = |h|^2 / var`.

    h is the edge's gain and y its observation. mu and var are the mean and variance of the noise
    and all other symbols in y. 4-QAM (`side` 2) does not use w, and gets 0.
    """
    i, q, power = gain
    precision = 1.0 / max(total[2] - power * message[2], numbers.sigma_2)
    z_i = (i * total[0] + q * total[1] + power * message[0]) * precision
    z_q = (i * total[1] - q * total[0] + power * message[1]) * precision
    return (z_i, z_q, power * precision if side > 2 else splat(0.0)), splat(False)


@inline
def extrinsic(numbers: EdgeNumbers, side: int, whole: Triple, own: Triple) -> tuple[Triple, Vector]:
    """Subtract one edge's `own` evidence from `whole`, the sum over its symbol's edges."""
    return (whole[0] - own[0], whole[1] - own[1], whole[2] - own[2]), splat(False)


@inline
def damping(numbers: EdgeNumbers, old: Triple, new: Triple) -> Triple:
    """Return the mean and variance of the mixture `damping * new + (1 - damping) * old`."""
    i, q = new[0] - old[0], new[1] - old[1]
    spread = new[2] - old[2] + (1 - numbers.damping) * (i * i + q * q)
    return (
        old[0] + numbers.damping * i,
        old[1] + numbers.damping * q,
        old[2] + numbers.damping * spread,
    )


@inline
def share(numbers: EdgeNumbers, gain: Triple, message: Triple) -> Triple:
    """Return what an edge adds to its observation's mean (`h mean`) and variance."""
    i, q, power = gain
    return i * message[0] - q * message[1], i * message[1] + q * message[0], power * message[2]


@inline
def share_change(numbers: EdgeNumbers, gain: Triple, old: Triple, new: Triple) -> Triple:
    """Return an edge's `share` with its `new` message, minus that with its `old` one."""
    return share(numbers, gain, (new[0] - old[0], new[1] - old[1], new[2] - old[2]))


@inline
def totals(
    numbers: EdgeNumbers, sample: tuple[Vector, Vector], sums: Triple
) -> tuple[Triple, Vector]:
    """Return an observation's residual and variance, given the `sums` of its edges' shares."""
    return (sample[0] - sums[0], sample[1] - sums[1], sums[2] + numbers.sigma_2), splat(False)
