"""The radio's transmitter: it turns pieces of a file into samples for a converter."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..blocks.frontend import air, stages
from ..blocks.packet.modes import mode_of
from ..blocks.packet.packet import Header, pack
from ..design import Design
from ..numeric.arrays import Complexes
from .hardware import arithmetic_of, hardware_of
from .modes import Mode
from .ports import CLOCKS_A_SAMPLE, sent_words


class Piece(NamedTuple):
    """The bytes of a file that one frame carries, and where in which file they belong.

    `file` is the file's identity, `offset` the position of `payload` in it, and `size` its length
    in bytes, or None while the sender does not know that.
    """

    payload: bytes
    file: int
    offset: int
    size: int | None


class RadioTx:
    """The transmitter. It sends in the mode that the design's `qam` and `code` select.

    `core` is the simulated hardware if the engine is `rtl`, and otherwise None.
    """

    def __init__(
        self, design: Design, engine: str = "fixed", clocks_a_sample: int = CLOCKS_A_SAMPLE
    ) -> None:
        air.require_air_format(design)
        # Both ends share one design, but the receiver's parts do not concern the transmitter.
        design = air.with_core_parts(design)
        hardware = hardware_of(design, engine, clocks_a_sample)
        self._arithmetic = arithmetic_of(engine)
        self.mode = Mode(design, mode_of(design))
        self.core = hardware.transmitter(clocks_a_sample) if hardware else None

    def _header(self, piece: Piece) -> Header:
        return Header(self.mode.number, len(piece.payload), piece.file, piece.offset, piece.size)

    def words(self, piece: Piece) -> bytes:
        """Return the packet for a piece, as the core `radio-tx` takes it on `s_axis`."""
        return sent_words(self._header(piece), piece.payload)

    def symbols(self, piece: Piece) -> Complexes:
        """Return the frame for a piece of at most `mode.payload` bytes, before pulse shaping."""
        mode = self.mode
        packet = np.frombuffer(pack(self._header(piece), piece.payload, mode.room), np.uint8)
        messages = np.unpackbits(packet, count=mode.code.message_bits, bitorder="little")
        labels = mode.code.labels(messages.reshape(mode.code.codewords, -1))
        return stages.assemble(self._arithmetic, mode.design, mode.number, labels)

    def send(self, pieces: Iterable[Piece]) -> Iterator[Complexes]:
        """Yield the samples of one frame per piece, and finally the tails of the last pulses."""
        if self.core:
            yield from self.core.send(map(self.words, pieces))
            return
        formats = self.mode.design.formats
        symbols = silence = np.zeros(air.SPAN, complex)
        for piece in pieces:
            symbols = np.concatenate([symbols[-air.SPAN :], self.symbols(piece)])
            yield stages.shape_pulses(self._arithmetic, symbols, formats)
        tails = np.concatenate([symbols[-air.SPAN :], silence])
        yield stages.shape_pulses(self._arithmetic, tails, formats)
