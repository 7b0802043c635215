"""Maps codewords onto a frame's data cells, and a detector's LLRs back to messages."""

from functools import lru_cache, reduce

import numpy as np

from ..blocks.ldpc.framing import Framing
from ..design import Design
from ..numeric.arrays import Array, Complexes, Flags, Reals
from .code import Ldpc

_framing = lru_cache(maxsize=8)(Framing)


class FrameCode:
    """The design's LDPC code, interleaved over the cells of the grid that `data` marks."""

    def __init__(self, design: Design, data: Flags) -> None:
        self._design = design
        self._data = data
        self._qam = design.constellation
        self._shifts = np.arange(self._qam.bits)[::-1]
        self._code = Ldpc(design.code, design.code_length)
        capacity = int(np.count_nonzero(data)) * self._qam.bits
        self.framing = _framing(design.code_length, capacity, design.doppler_bins)
        self.codewords = self.framing.codewords
        self.message_bits = self.codewords * self._code.k

    def labels(self, messages: Array) -> Array:
        """Encode messages `[codeword, k]`, and return each data cell's QAM label, row by row."""
        bits = self.framing.interleave(self._code.encode(messages)).reshape(-1, self._qam.bits)
        return reduce(lambda high, bit: high + high + bit, bits.T)

    def encode(self, random: Complexes) -> tuple[Array, Complexes]:
        """Take messages `[codeword, k]` from a random grid's bits; return them and their grid."""
        bits = self._qam.nearest(random).reshape(-1, 1) >> self._shifts & 1
        messages = bits.ravel()[: self.message_bits].reshape(self.codewords, -1)
        x = random.copy()
        x[self._data] = self._qam.points[self.labels(messages)]
        return messages, x

    def decode(self, llr: Reals, engine: str) -> Array:
        """Decode a detector's LLRs, `[N, M, bit]`, into messages `[codeword, k]`."""
        words = self.framing.deinterleave(llr[self._data])
        return self._code.decode(words, engine, self._design.code_iterations).bits
