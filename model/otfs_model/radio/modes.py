"""A mode of the radio, with its code and the size of its payload."""

from fractions import Fraction
from functools import cached_property

from ..blocks.packet.modes import MODES, mode_design
from ..blocks.packet.packet import MOST_PAYLOAD, OVERHEAD
from ..design import Design
from ..link.pilots import data_cells
from ..receiver.frame_code import FrameCode

_SHANNON_MARGIN = 4
"""The detector stops when its symbols' SNR is this many times Shannon's limit for the mode."""


class Mode:
    """One mode of a design. A frame holds `room` bytes, of which `payload` are left for data."""

    def __init__(self, design: Design, name: str) -> None:
        self.name = name
        self.number = MODES.index(name)
        self.design = mode_design(design, name)
        self.code = FrameCode(self.design, data_cells(self.design))
        self.room = self.code.message_bits // 8
        self.payload = min(self.room - OVERHEAD, MOST_PAYLOAD)

    @cached_property
    def stop_variance(self) -> float:
        """The noise variance, on symbols of power 1, below which the decoder does the rest."""
        bits = self.design.constellation.bits * Fraction(self.design.code)
        return 1 / (_SHANNON_MARGIN * (2 ** float(bits) - 1))
