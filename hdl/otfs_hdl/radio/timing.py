"""How many clocks the radio's cores take at most. Tests hold these sums to simulation."""

from typing import NamedTuple

from otfs_model import Design
from otfs_model.blocks.frontend import air
from otfs_model.blocks.ldpc.matrix import check_matrix
from otfs_model.radio.modes import Mode
from otfs_model.radio.ports import CLOCKS_A_SAMPLE, radio_modes

from ..blocks.frontend.capture import CAPTURE_DELAY
from ..blocks.ldpc.shapes import Folding
from ..blocks.ldpc.timing import decoder_cycles, decoder_period, encoder_period
from ..lib.timing import specimen
from .receiver import RadioReceiver
from .transmitter import RadioTransmitter

# Through the filter, the stages and the small queues between the blocks.
_ENDS = 200


class Budget(NamedTuple):
    """Clocks for a frame: on the `air`, in each block that can fall behind, and from end to end.

    `delay` runs from a frame's last word in to its last word out, or for the transmitter its first.
    """

    air: int
    blocks: dict[str, int]
    delay: int

    @property
    def clocks_a_sample(self) -> int:
        """The fewest at which the core keeps up with frames back to back."""
        return max(-(-max(self.blocks.values()) * CLOCKS_A_SAMPLE // self.air), CLOCKS_A_SAMPLE)


def _air(design: Design) -> int:
    return CLOCKS_A_SAMPLE * air.OVERSAMPLING * air.frame_symbols(design)


def _coding(mode: Mode) -> int:
    matrix = check_matrix(mode.design.code, mode.design.code_length)
    spare = mode.code.framing.capacity % matrix.length
    return mode.code.codewords * encoder_period(matrix) + mode.code.message_bits // 4 + spare


def transmitter_cycles(design: Design) -> Budget:
    """For the slowest mode."""
    coding = max(map(_coding, radio_modes(design))) + _ENDS
    return Budget(
        _air(design),
        {"coding": coding},
        coding + specimen(RadioTransmitter, design).assemble.latency,
    )


def receiver_cycles(design: Design) -> Budget:
    """For the slowest mode, with every iteration of `ep` and of the decoder."""
    core = specimen(RadioReceiver, design)
    design = core.interface.design
    folding = Folding(design.code_length, design.code_lanes)
    detecting, ending = core.ep.cycles(design.iterations, design.reestimates)
    words, limit = radio_modes(design)[-1].code.codewords, design.code_iterations
    period = max(
        max(decoder_period(folding, x, limit), x.length + x.length // 16) for x in folding.matrices
    )
    alone = max(decoder_cycles(folding, x, limit) for x in folding.matrices)
    storing = CLOCKS_A_SAMPLE * air.OVERSAMPLING * (CAPTURE_DELAY + design.delay_bins)
    delay = storing + detecting + ending + (words - 1) * period + alone + _ENDS
    blocks = {
        "ep": detecting + max(ending - core.ep.head_start(), 0),
        "decoder": ending + words * period,
    }
    return Budget(_air(design), blocks, delay)


def frame_clocks(design: Design, core: str) -> int:
    """One frame alone, from its first word in to its last word out."""
    budget = (transmitter_cycles if core == "radio-tx" else receiver_cycles)(design)
    return budget.air + budget.delay
