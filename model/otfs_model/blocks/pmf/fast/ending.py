"""The result of running the compiled `mp` or `dt` kernel on one frame."""

from typing import NamedTuple

from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.numeric.arrays import Array

from ..golden import decision


class Ending(NamedTuple):
    """The evidence from which to decide a frame's symbols, with the run's status counts.

    `z` is `[I/Q, k, l]`. `w` is `[k, l]` for `mp`, and `[l]` for `dt`.
    """

    z: Array
    w: Array
    iterations: int
    settled: int
    saturations: int

    def outcome(self, design: Design) -> Outcome:
        """Return the labels, LLRs and status that the core outputs. z and w must be integers."""
        decided = decision(design, self.z, self.w)
        return Outcome(decided.label, decided.llr, self.iterations, self.settled, self.saturations)
