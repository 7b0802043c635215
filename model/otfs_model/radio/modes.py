"""A mode of the radio, with its code and the size of its payload."""

from contextlib import suppress
from fractions import Fraction
from functools import cached_property

from ..blocks.packet.modes import MODES, mode_design
from ..blocks.packet.packet import MOST_PAYLOAD, OVERHEAD
from ..design import Design
from ..errors import InputError
from ..link.pilots import data_cells
from ..receiver.frame_code import FrameCode

_SHANNON_MARGIN = 4
"""The detector stops when its symbols' SNR is this many times Shannon's limit for the mode."""

NEEDED_SNR_DB = dict(
    zip(MODES, (2.5, 4.5, 5.5, 6.5, 8.5, 11.0, 12.0, 13.5, 13.5, 16.5, 18.0, 20.0), strict=True)
)
"""The SNR of the equalised symbols, which is minus their EVM, from which a mode's frames pass."""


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


def modes_of(design: Design) -> dict[int, Mode]:
    """Return the modes in which a design can be sent, by their numbers.

    These are all twelve, unless `code_length` is set to more than a small frame holds in the
    smaller constellations.
    """
    # The last mode holds the most, so a design that fails there is refused with that mode's reason.
    last = Mode(design, MODES[-1])
    modes = {}
    for number, name in enumerate(MODES[:-1]):
        with suppress(InputError):
            modes[number] = Mode(design, name)
    return modes | {last.number: last}
