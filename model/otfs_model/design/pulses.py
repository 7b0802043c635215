"""The pulse shapes of OTFS, described by the properties on which other code depends."""

from typing import NamedTuple


class PulseShape(NamedTuple):
    """What a choice of the design key `pulse` implies.

    `in_time` is true if the frame exists as time samples. The paper's ideal pulses cannot be
    realised, so for them the channel multiplies the time-frequency grid instead. `cyclic` is true
    if a delay wraps around from the end of the frame to its start.
    """

    in_time: bool
    cyclic: bool

    @property
    def has_prefix(self) -> bool:
        """Whether a cyclic prefix precedes the frame on the air."""
        return self.in_time and self.cyclic


PULSES = {
    "ideal": PulseShape(in_time=False, cyclic=True),
    "rect": PulseShape(in_time=True, cyclic=False),
    "rect-cp": PulseShape(in_time=True, cyclic=True),
}
