"""A rough cost of word lengths, in bits of memory. It only ranks one set against another.

`otfs synth` gives the true cost of the set that is chosen.
"""

from ...design import Design
from ...design.widths import WORDS
from ...receiver.detectors import detector_of

LOGIC_BITS = 512
"""What one bit of one word costs in a lane's adders and pipeline registers. An ECP5 has about 45
bits of block RAM for each LUT, and a bit passes through a dozen LUTs or flip-flops."""


def words_of(design: Design) -> list[str]:
    """The words that the design's detector has."""
    return [name for name, word in WORDS.items() if design.detector in word.parts]


def cost_bits(design: Design) -> int:
    """Memories, plus each lane's tables and logic."""
    widths = design.widths
    exps = 2 * (design.constellation.side - 1) * widths["exp_value"] << widths["exp_index"]
    reciprocals = (widths["reciprocal_index"] + 2) << widths["reciprocal_index"]
    logic = LOGIC_BITS * sum(widths[name] for name in words_of(design))
    stored = detector_of(design).stored_words(design)
    memories = sum(widths[name] * copies for name, copies in stored.items())
    return memories + design.lanes * (exps + reciprocals + logic)
