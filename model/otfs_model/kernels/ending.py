"""What a compiled detector of either kind leaves when it stops."""

from typing import NamedTuple

from ..design import Design
from ..golden.outcome import Outcome
from ..golden.pmf import decision
from .schedule import Array


class Ending(NamedTuple):
    """The evidence behind the decisions: `z` is `[axis, k, l]`, and `w` is `[k, l]` or `[l]`."""

    z: Array
    w: Array
    iterations: int
    settled: int
    saturations: int

    def outcome(self, design: Design) -> Outcome:
        """The core's words, where the evidence is in fixed point."""
        decided = decision(design, self.z, self.w)
        return Outcome(decided.label, decided.llr, self.iterations, self.settled, self.saturations)
