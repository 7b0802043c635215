"""The compiled fixed-point FFT, on integers that are held in doubles.

Rounding is then one instruction, and the loops vectorise. The result is exact only for plans whose
products all fit in a double's mantissa.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from otfs_model.numeric.arrays import Array, Ints, Reals
from otfs_model.numeric.compiling import inline, kernel, shared
from otfs_model.numeric.format import Format

from .fast import FftTables, compile_fft, fft_tables
from .plan import FftPlan


class RealNarrowing(NamedTuple):
    """A requantisation: multiply by `scale`, round, and saturate to `low..high`."""

    scale: float
    low: float
    high: float


class Transform(NamedTuple):
    """An FFT's tables, with each right shift given as a factor, and its final requantisation."""

    tables: FftTables
    result: RealNarrowing


def limits(form: Format, fraction: int) -> RealNarrowing:
    """Return the requantisation to `form` of values that have `fraction` fraction bits."""
    return RealNarrowing(2.0 ** (form.fraction - fraction), float(form.low), float(form.high))


@lru_cache(maxsize=64)
def transform_of(plan: FftPlan) -> Transform:
    """Convert an FFT plan to the form that the compiled kernels take."""
    tables = fft_tables(plan)
    scales: Array = 2.0**-tables.drops
    tables = tables._replace(phasors=tables.phasors.astype(float), drops=scales)
    return Transform(tables, limits(plan.result, plan.fraction))


@inline
def _rounded(value: float, scale: float) -> float:
    rounded: float = np.rint(value * scale)
    return rounded


_fft = compile_fft(_rounded)


@inline
def clipped(value: float, narrowing: RealNarrowing) -> float:
    """Round and saturate one value."""
    rounded = _rounded(value, narrowing.scale)
    rounded = rounded if rounded < narrowing.high else narrowing.high
    return rounded if rounded > narrowing.low else narrowing.low


@shared
def narrow_block(block: Reals, narrowing: RealNarrowing) -> int:
    """Requantise a block in place, and return how many values saturated in I or Q."""
    real = block[0]
    imaginary = block[1]
    saturations = 0
    for place in range(len(real)):
        i, q = real[place], imaginary[place]
        real[place], imaginary[place] = narrowed = clipped(i, narrowing), clipped(q, narrowing)
        is_over = narrowed[0] != _rounded(i, narrowing.scale)
        saturations += is_over | (narrowed[1] != _rounded(q, narrowing.scale))
    return saturations


@shared
def transformed(plan: Transform, block: Reals, spare: Reals) -> int:
    """Transform a block in place, and return the number of results that saturated."""
    _fft(plan.tables, block, spare)
    return narrow_block(block, plan.result)


@shared
def load_block(source: Ints, row: int, block: Reals) -> None:
    """Copy one row of `source[axis, row, place]` into `block`, and pad it with zeros."""
    for axis in range(2):
        given, taken = source[axis, row], block[axis]
        for place in range(len(given)):
            taken[place] = np.int32(given[place])
        for place in range(len(given), len(taken)):
            taken[place] = 0


@shared
def keep_block(block: Reals, result: Ints, row: int, first: int) -> None:
    """Copy `block` into one row of `result`, leaving out `first` values at each end."""
    for axis in range(2):
        given, taken = block[axis, first:], result[axis, row, first:]
        for place in range(len(given) - first):
            taken[place] = np.int32(given[place])


def _transform(plan: Transform, blocks: Ints, result: Ints, block: Reals, spare: Reals) -> int:
    saturations = 0
    for row in range(blocks.shape[1]):
        load_block(blocks, row, block)
        saturations += transformed(plan, block, spare)
        keep_block(block, result, row, 0)
    return saturations


_kernel = kernel(_transform, "fft_doubles")


def fft(plan: FftPlan, blocks: Ints) -> tuple[Ints, int]:
    """Return `golden.fft` of the zero-padded `blocks[axis, block, place]`, and its saturations."""
    # The kernel checks no bounds.
    if blocks.ndim != 3 or len(blocks) != 2 or blocks.shape[2] > plan.points:
        raise ValueError("the blocks do not fit the transform")
    result = np.empty((*blocks.shape[:2], plan.points), np.int64)
    shape = (2, plan.points)
    given = np.ascontiguousarray(blocks)
    return result, _kernel(
        transform_of(plan), given, result, np.empty(shape), np.empty((2, *shape))
    )
