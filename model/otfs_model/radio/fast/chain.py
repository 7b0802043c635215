"""The receiver's chain in compiled form: estimator, `ep`, de-interleaver and decoder."""

from typing import NamedTuple

import numpy as np

from ...blocks.ep.single.detector import CompiledEp, LazyDetection
from ...blocks.ldpc.bytewise import LIMIT, ONE, ByteDecoder
from ...blocks.ldpc.matrix import check_matrix
from ...design import Design
from ...numeric.arrays import Array
from ...numeric.simd import aligned
from ..evm import evm_from_slicer_db
from ..modes import Mode

_MOST_AXIS_BITS = 3


class CompiledResult(NamedTuple):
    """A frame's detection, the messages `[codeword, k]` decoded from it, and its EVM."""

    detection: LazyDetection
    messages: Array
    evm_db: float


class CompiledChain:
    """Decodes the frames of one design in any mode. One thread at a time may use it."""

    def __init__(self, design: Design) -> None:
        self._detector = CompiledEp(design)
        self._llr = aligned(_MOST_AXIS_BITS * self._detector.tiled.floats, np.int8)
        self._decoders: dict[int, ByteDecoder] = {}

    def _decoder(self, mode: Mode) -> ByteDecoder:
        if mode.number not in self._decoders:
            design = mode.design
            in_frame = self._detector.tiled.bit_places(design.constellation.axis_bits)
            self._decoders[mode.number] = ByteDecoder(
                check_matrix(design.code, design.code_length),
                mode.code.framing.deinterleave(in_frame),
            )
        return self._decoders[mode.number]

    def decode(self, mode: Mode, rows: Array) -> CompiledResult:
        """Detect and decode the `rows` of a frame that the synchroniser has found."""
        detection = self._detector.detect(mode.design, rows, mode.stop_variance)
        slicer_error = detection.write_llrs(self._llr, ONE, LIMIT)
        messages = self._decoder(mode).decode(self._llr, mode.design.code_iterations)
        return CompiledResult(
            detection, messages, evm_from_slicer_db(mode.design.qam, slicer_error)
        )
