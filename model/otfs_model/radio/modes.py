"""A mode of the radio, with its code."""

from fractions import Fraction
from functools import cached_property

from ..blocks.packet.modes import MODES, mode_design
from ..blocks.packet.packet import MOST_PAYLOAD, OVERHEAD
from ..design import Design
from ..link.pilots import data_cells
from ..receiver.frame_code import FrameCode

_SHANNON_MARGIN = 4
"""The detector stops once its symbols are 6 dB clear of Shannon's limit for their mode."""


class Mode:
    """One mode of a design: its code, and the bytes that a frame holds."""

    def __init__(self, design: Design, name: str) -> None:
        self.name, self.number, self.design = name, MODES.index(name), mode_design(design, name)
        self.code = FrameCode(self.design, data_cells(self.design))
        self.room = self.code.message_bits // 8
        self.payload = min(self.room - OVERHEAD, MOST_PAYLOAD)

    @cached_property
    def stop_variance(self) -> float:
        """The noise on a symbol of power 1 from which the decoder can be trusted."""
        bits = self.design.constellation.bits * Fraction(self.design.code)
        return 1 / (_SHANNON_MARGIN * (2 ** float(bits) - 1))
