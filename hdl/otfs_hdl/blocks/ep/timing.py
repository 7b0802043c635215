"""How many clocks a frame takes at most. Tests hold this sum to simulation."""

from otfs_hdl.bus.registers import write_cycles
from otfs_hdl.lib.timing import specimen
from otfs_model import Design
from otfs_model.blocks.ep.ports import ep_interface

from .detector import EpDetector

_SHELL = 3


def frame_cycles(
    design: Design, core: str, iterations: int | None = None, reestimates: int | None = None
) -> int:
    """From the first write of the settings to the last result, with every renewal that may be."""
    interface = ep_interface(design, core)
    writes = write_cycles(1, *(register.words for register in interface.settings))
    renewals = design.reestimates if reestimates is None else reestimates
    working = specimen(EpDetector, design, core).cycles(iterations or design.iterations, renewals)
    return int(writes + interface.input_words + working + _SHELL)
