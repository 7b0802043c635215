"""The `mp` datapath of each schedule, and its cycles. Tests compare them with simulation."""

from collections.abc import Callable, Mapping

from otfs_hdl.bus.registers import write_cycles
from otfs_hdl.lib.timing import specimen
from otfs_model import Design

from .detector import MpDetector
from .layered.detector import LayeredDetector

# Cycles through the shell's buffers and the read-out pipeline, which a frame crosses once.
_IN_AND_OUT = 9
# Register writes besides the tables: four settings and the commit.
_REGISTERS = 5

_DATAPATHS: Mapping[str, Callable[[Design], MpDetector | LayeredDetector]] = {
    "flooding": MpDetector,
    "layered": LayeredDetector,
}


def mp_datapath(design: Design) -> MpDetector | LayeredDetector:
    """Build the datapath that runs the design's schedule."""
    return _DATAPATHS[design.schedule](design)


def frame_cycles(design: Design, taps: int | None = None, iterations: int | None = None) -> int:
    """Return the clock cycles from the first write of a frame's settings to its last beat out.

    `taps` defaults to the most that the design holds, and `iterations` to its iteration limit.
    """
    taps = taps or design.taps
    iterations = iterations or design.iterations
    settings = write_cycles(_REGISTERS, taps, taps * design.delay_bins)
    detecting: int = specimen(mp_datapath, design).cycles(taps, iterations)
    return settings + 2 * design.symbols + detecting + _IN_AND_OUT
