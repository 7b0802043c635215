"""How many clocks a frame takes. Tests hold these sums to simulation."""

from otfs_hdl.bus.registers import write_cycles
from otfs_hdl.lib.timing import specimen
from otfs_model import Design
from otfs_model.blocks.dt.schedule import reach
from otfs_model.bus.interface import prefix_words

from .detector import DtDetector

# The buffers on the way in and out, which a frame crosses once.
_IN_AND_OUT = 6
# The commit and the three single settings.
_REGISTERS, _TABLES = 4, 3


def frame_cycles(
    design: Design,
    core: str = "detector",
    paths: int | None = None,
    lags: int | None = None,
    iterations: int | None = None,
) -> int:
    """Clocks from the first write of a frame's settings to its last word out.

    `lags` is the number of distinct delays. The defaults are the most that the design takes.
    """
    paths, iterations = paths or design.paths, iterations or design.iterations
    lags = lags or min(paths, reach(design) + 1)
    settings = write_cycles(_REGISTERS, *[paths] * _TABLES)
    detecting: int = specimen(DtDetector, design).cycles(paths, lags, iterations)
    return settings + prefix_words(design, core) + 2 * design.symbols + detecting + _IN_AND_OUT
