"""The clock cycles that the `dt` cores take for a frame. Tests compare them with simulation."""

from otfs_hdl.bus.registers import write_cycles
from otfs_hdl.lib.timing import specimen
from otfs_model import Design
from otfs_model.blocks.dt.schedule import reach
from otfs_model.bus.interface import prefix_words

from .detector import DtDetector

# Cycles through the input and output buffers, which a frame crosses once.
_IN_AND_OUT = 6
# Register writes besides the tables: three settings and the commit.
_REGISTERS = 4
# The tables `gains`, `delays` and `dopplers`, each with one entry per path.
_TABLES = 3


def frame_cycles(
    design: Design,
    core: str = "detector",
    paths: int | None = None,
    lags: int | None = None,
    iterations: int | None = None,
) -> int:
    """Return the clock cycles from the first write of a frame's settings to its last beat out.

    `lags` is the number of distinct delays. The defaults are the most that the design takes.
    """
    paths = paths or design.paths
    iterations = iterations or design.iterations
    lags = lags or min(paths, reach(design) + 1)
    settings = write_cycles(_REGISTERS, *[paths] * _TABLES)
    detecting: int = specimen(DtDetector, design).cycles(paths, lags, iterations)
    return settings + prefix_words(design, core) + 2 * design.symbols + detecting + _IN_AND_OUT
