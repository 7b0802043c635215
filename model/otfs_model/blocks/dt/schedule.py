"""The order in which columns are visited, how many may overlap, and when the detector stops."""

import math
from functools import cache

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Ints

MAX_IN_FLIGHT = 7
"""The most columns that the hardware's pipeline can hold at once."""


def reach(design: Design) -> int:
    """Return the longest path delay, in samples, that the design accepts."""
    return min(design.max_delay, design.delay_bins - 1)


def _disjoint_columns(columns: int, longest: int, step: int) -> int:
    """Count the successive columns, `step` apart, whose echoes cannot overlap."""
    count = 1
    while count < MAX_IN_FLIGHT and longest < count * step % columns < columns - longest:
        count += 1
    return count


@cache
def _stride(columns: int, longest: int) -> int:
    steps = [step for step in range(1, max(columns, 2)) if math.gcd(step, columns) == 1]
    return max(steps, key=lambda step: _disjoint_columns(columns, longest, step))


def stride(design: Design) -> int:
    """Return the step, modulo M, from one visited column to the next.

    It is the smallest step that visits every column and maximises `independent_columns`.
    """
    return _stride(design.delay_bins, reach(design))


def independent_columns(design: Design) -> int:
    """Return how many successive columns share no received sample, on any channel.

    Column c has echoes in the columns c to c + reach. So this many can be worked on at once,
    with the same result as one after another.
    """
    return _disjoint_columns(design.delay_bins, reach(design), stride(design))


def column_order(design: Design) -> Ints:
    """Return the delay columns in the order in which an iteration visits them."""
    return np.arange(design.delay_bins) * stride(design) % design.delay_bins


def is_last(design: Design, settled: list[int], limit: int) -> bool:
    """Return whether the next iteration is the last, given each earlier one's settled count.

    The last iteration stores results in place of soft symbols, so it has to be known beforehand.
    """
    return len(settled) + 1 >= limit or settled[-1:] == [design.symbols]
