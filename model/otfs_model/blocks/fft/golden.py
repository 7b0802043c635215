"""The golden model of the FFT, stage by stage in integers.

Arrays are `[axis, ..., place]`. Axis 0 is I and axis 1 is Q, and the blocks follow each other along
the last dimension.
"""

import numpy as np

from otfs_model.numeric.arrays import Flags, Ints, complex_product
from otfs_model.numeric.format import rescale

from .plan import ButterflyPlan, FftPlan, Order, TwiddlePlan, bit_reversal


def _quarter_turn(x: Ints) -> Ints:
    """Return `-j x`."""
    return np.stack([x[1], -x[0]])


def butterfly(plan: ButterflyPlan, x: Ints) -> Ints:
    """Replace each pair of runs a and b, of `plan.span` values each, by a + b and a - b.

    With `plan.turn`, every second run b is first multiplied by -j.
    """
    runs = x.reshape(2, -1, 2, plan.span)
    a, b = runs[:, :, 0], runs[:, :, 1].copy()
    if plan.turn:
        b[:, 1::2] = _quarter_turn(b[:, 1::2])
    return np.stack([a + b, a - b], axis=2).reshape(x.shape)


def quarter_wave(plan: TwiddlePlan) -> Ints:
    """Return the twiddle table, `gain exp(-j2pi e / block)` for e from 0 to block / 4 - 1."""
    angles = 2 * np.pi * np.arange(plan.block // 4) / plan.block
    return plan.phasor.quantise(plan.gain * np.stack([np.cos(angles), -np.sin(angles)]))


def twiddle(plan: TwiddlePlan, x: Ints) -> Ints:
    """Multiply each value by its twiddle factor, `gain exp(-j2pi e / block)`.

    For value n of a block's first, second, third and fourth quarter, e is 0, 2n, n and 3n.
    """
    first = quarter_wave(plan)
    wave = np.concatenate([first, _quarter_turn(first), -first], axis=1)
    phasors = wave[:, None, np.outer([0, 2, 1, 3], np.arange(plan.block // 4)).ravel()]
    operand = rescale(x, plan.source.fraction - plan.operand.fraction)
    product = complex_product(operand.reshape(2, -1, plan.block), phasors)
    drop = plan.operand.fraction + plan.phasor.fraction - plan.result.fraction
    return rescale(product, drop).reshape(x.shape)


def old_places(order: Order) -> Ints:
    """Return the input index of each value of a block that is permuted by `order`."""
    new_bits = np.arange(1 << len(order))[:, None] >> np.arange(len(order)) & 1
    return np.asarray(new_bits @ (1 << np.array(order)))


def reorder(order: Order, x: Ints, prefix: int = 0) -> Ints:
    """Permute each block by `order`, and put a cyclic prefix of `prefix` values before it."""
    size = 1 << len(order)
    places = old_places(order)[np.arange(-prefix, size) % size]
    return x.reshape(*x.shape[:-1], -1, size)[..., places].reshape(*x.shape[:-1], -1)


def fft(plan: FftPlan, x: Ints) -> tuple[Ints, Flags]:
    """Transform each block. Return the results in natural order, and which of them saturated."""
    # Exchanging I and Q before and after a forward transform makes it the inverse.
    axes = slice(None, None, -1 if plan.inverse else 1)
    x = x[axes]
    for stage in plan.stages:
        x = butterfly(stage, x) if isinstance(stage, ButterflyPlan) else twiddle(stage, x)
    values, saturated = plan.result.fit(reorder(bit_reversal(plan.points), x[axes]), plan.fraction)
    return values, np.asarray(saturated.any(0))
