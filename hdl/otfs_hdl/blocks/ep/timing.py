"""The most clock cycles that a frame takes in an `ep` core. Tests compare this with simulation."""

from otfs_hdl.bus.registers import write_cycles
from otfs_hdl.lib.timing import specimen
from otfs_model import Design
from otfs_model.blocks.ep.ports import ep_interface

from .detector import EpDetector

# The cycles that the bus shell's buffers add.
_SHELL = 3


def frame_cycles(
    design: Design, core: str, iterations: int | None = None, reestimates: int | None = None
) -> int:
    """Return the cycles from the first register write to the last result.

    The count assumes that every allowed re-estimation takes place.
    """
    interface = ep_interface(design, core)
    writes = write_cycles(1, *(register.words for register in interface.settings))
    most_reestimates = design.reestimates if reestimates is None else reestimates
    working = specimen(EpDetector, design, core).cycles(
        iterations or design.iterations, most_reestimates
    )
    return int(writes + interface.input_words + working + _SHELL)
