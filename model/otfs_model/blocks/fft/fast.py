"""The FFT of `fft.golden` for compiled code, in constant-geometry form.

Each butterfly stage pairs the two halves of the block and interleaves its results. That rotates the
bits of every value's index by one, so the next stage's pairs are again half a block apart. Every
butterfly loop therefore runs over half a block.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from otfs_model.numeric.arrays import Array, Ints
from otfs_model.numeric.compiling import inline
from otfs_model.numeric.format import Format

from . import golden
from .plan import FftPlan, TwiddlePlan, bit_reversal, log2


class FftTables(NamedTuple):
    """An `FftPlan` as arrays. Each row of `phasors` and `drops` serves one twiddle stage."""

    levels: int
    inverse: int
    phasors: Array
    """The twiddle factors, as `[twiddle stage, axis, place]`."""
    drops: Ints
    """The fraction bits to round away before and after the product."""
    order: Ints


def _phasors(plan: TwiddlePlan, points: int) -> Ints:
    """Return a stage's twiddle factors, in the order in which this FFT holds the values there."""
    whole = Format(2, 0)
    ones = np.stack([np.ones(points, np.int64), np.zeros(points, np.int64)])
    phasors = golden.twiddle(replace(plan, source=whole, operand=whole, result=plan.phasor), ones)
    place = np.arange(points)
    turns = log2(points // plan.block) + 2
    return phasors[:, (place >> turns | place << log2(points) - turns) % points]


@lru_cache(maxsize=64)
def fft_tables(plan: FftPlan) -> FftTables:
    """Return the twiddle factors, shifts and output order of a plan."""
    twiddles = [stage for stage in plan.stages if isinstance(stage, TwiddlePlan)]
    drops = [
        (
            x.source.fraction - x.operand.fraction,
            x.operand.fraction + x.phasor.fraction - x.result.fraction,
        )
        for x in twiddles
    ]
    return FftTables(
        levels=log2(plan.points),
        inverse=int(plan.inverse),
        phasors=np.array([_phasors(x, plan.points) for x in twiddles], np.int64).reshape(
            -1, 2, plan.points
        ),
        drops=np.array(drops, np.int64).reshape(-1, 2),
        order=golden.old_places(bit_reversal(plan.points)),
    )


@inline
def _butterflies(source: Array, result: Array, half: int, turn: int) -> None:
    a_i, a_q, b_i, b_q = source[0], source[1], source[0, half:], source[1, half:]
    out_i, out_q = result[0], result[1]
    for place in range(half):
        turned = place & turn
        i = b_i[place]
        q = b_q[place]
        i, q = q if turned else i, -i if turned else q
        out_i[2 * place], out_i[2 * place + 1] = a_i[place] + i, a_i[place] - i
        out_q[2 * place], out_q[2 * place + 1] = a_q[place] + q, a_q[place] - q


def compile_fft(rescale: Any) -> Any:
    """Build an inlinable FFT that rounds with the function `rescale(value, drop)`.

    The FFT transforms `block[axis, place]` in place, and leaves the final scaling to its caller.
    """

    @inline
    def fft(plan: FftTables, block: Array, spare: Array) -> None:
        points = 1 << plan.levels
        source, result = spare[0], spare[1]
        for axis in range(2):
            given, taken = block[axis], source[axis ^ plan.inverse]
            for place in range(points):
                taken[place] = given[place]
        for level in range(plan.levels):
            _butterflies(source, result, points >> 1, level & 1)
            source, result = result, source
            if level & 1 and level + 1 < plan.levels:
                before, after = plan.drops[level >> 1, 0], plan.drops[level >> 1, 1]
                cos, sin = plan.phasors[level >> 1, 0], plan.phasors[level >> 1, 1]
                real, imaginary = source[0], source[1]
                for place in range(points):
                    i, q = rescale(real[place], before), rescale(imaginary[place], before)
                    real[place] = rescale(i * cos[place] - q * sin[place], after)
                    imaginary[place] = rescale(i * sin[place] + q * cos[place], after)
        for axis in range(2):
            given, taken = source[axis ^ plan.inverse], block[axis]
            for place in range(points):
                taken[place] = given[np.uint64(plan.order[place])]

    return fft
