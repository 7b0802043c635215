"""The clock cycles that a frame takes in the modem's cores. Tests compare them with simulation."""

from otfs_hdl.lib.timing import specimen
from otfs_model import Design

from ..mp import timing as mp_timing
from .receiver import Front
from .streaming import Transform, Transmitter

# Each of the bus shell's three buffers adds a cycle.
_SHELL = 3


def transform_cycles(design: Design, core: str) -> int:
    """Return the cycles from a transform core's first input beat to its last output beat."""
    return design.symbols + _SHELL + int(specimen(Transform, design, core).latency)


def transmitter_cycles(design: Design) -> int:
    """Return the cycles from the transmitter's first label in to its last sample out."""
    return design.symbols + _SHELL + int(specimen(Transmitter, design).latency)


def front_cycles(design: Design) -> int:
    """Return the cycles that the receiver takes in addition to those of its detector."""
    return design.prefix_samples + int(specimen(Front, design).latency)


def receiver_cycles(design: Design) -> int:
    """Return the most cycles from the receiver's first register write to its last output beat."""
    return front_cycles(design) + mp_timing.frame_cycles(design)
