"""Square Gray-coded QAM with levels at the odd integers, labelled in MATLAB's order.

A label is the integer that a symbol's bits form. Its high half is the Gray code of the I level,
counted from the lowest level. Its low half is that of the Q level, counted from the highest.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from .arrays import Complexes, Ints, Reals, split

ORDERS = (4, 16, 64)

Scores = TypeVar("Scores", Ints, Reals)


@dataclass(frozen=True)
class Qam:
    """A square QAM constellation of `order` points."""

    order: int

    @property
    def bits(self) -> int:
        """The number of bits per symbol."""
        return self.order.bit_length() - 1

    @property
    def axis_bits(self) -> int:
        """The number of bits that each of I and Q carries."""
        return self.bits // 2

    @property
    def side(self) -> int:
        """The number of amplitude levels on each of I and Q."""
        return 1 << self.axis_bits

    @property
    def energy(self) -> int:
        """The mean symbol energy, Es."""
        return 2 * (self.order - 1) // 3

    @cached_property
    def levels(self) -> Ints:
        """The levels of one axis, ascending."""
        return np.arange(1 - self.side, self.side, 2)

    @cached_property
    def codes(self) -> Ints:
        """The Gray codes: `codes[axis, i]` is the bits of `levels[i]` on I (axis 0) or Q (1)."""
        index = np.arange(self.side)
        gray = index ^ (index >> 1)
        return np.stack([gray, gray[::-1]])

    @cached_property
    def points(self) -> Complexes:
        """The complex constellation points, indexed by label."""
        in_phase, quadrature = self.levels[np.argsort(self.codes)]
        return np.asarray(in_phase[:, None] + 1j * quadrature).ravel()

    def label(self, level_index: Ints) -> Ints:
        """Return the labels of points given as indices into `levels`, I and Q on axis 0."""
        high, low = self.codes[0, level_index[0]], self.codes[1, level_index[1]]
        return np.asarray(high << self.axis_bits | low)

    def nearest(self, symbols: Complexes) -> Ints:
        """Make hard decisions: return the label of the point nearest to each symbol."""
        index = np.rint((split(symbols) + self.side - 1) / 2)
        return self.label(np.clip(index, 0, self.side - 1).astype(np.int64))

    def bit_errors(self, sent: Complexes, detected: Complexes) -> int:
        """Count the bits that differ between the hard decisions on two arrays of symbols."""
        return int(np.bitwise_count(self.nearest(sent) ^ self.nearest(detected)).sum())

    def max_log_llr(self, scores: Scores) -> Scores:
        """Turn log-likelihoods `[level, axis, ...]` into max-log LLRs `[bit, ...]`.

        A bit's LLR, log P(0)/P(1), is the highest score of a level in which that bit is 0, minus
        the highest of a level in which it is 1. The most significant bit comes first.
        """
        llrs = []
        for axis in range(2):
            for bit in reversed(range(self.axis_bits)):
                is_one = (self.codes[axis] >> bit) & 1 == 1
                llrs.append(scores[~is_one, axis].max(0) - scores[is_one, axis].max(0))
        return np.stack(llrs)
