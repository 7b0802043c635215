"""The transmitter."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..blocks.frontend import air, stages
from ..blocks.frontend.golden import FixedArithmetic
from ..blocks.packet.modes import mode_of
from ..blocks.packet.packet import Header, pack
from ..design import Design
from ..numeric.arrays import Complexes
from .hardware import ARITHMETICS, hardware_of
from .modes import Mode
from .ports import CLOCKS_A_SAMPLE, sent_words


class Piece(NamedTuple):
    """Some bytes of a file. The other fields are those of a packet's `Header`."""

    payload: bytes
    file: int
    offset: int
    size: int | None


class RadioTx:
    """The transmitter, in the mode of a design's `qam` and `code`. `core` is any hardware."""

    def __init__(
        self, design: Design, engine: str = "fixed", clocks_a_sample: int = CLOCKS_A_SAMPLE
    ) -> None:
        hardware = hardware_of(design, engine, clocks_a_sample)
        self._a, self.mode = (
            ARITHMETICS.get(engine, FixedArithmetic()),
            Mode(design, mode_of(design)),
        )
        self.core = hardware.transmitter(clocks_a_sample) if hardware else None

    def _header(self, piece: Piece) -> Header:
        return Header(self.mode.number, len(piece.payload), piece.file, piece.offset, piece.size)

    def words(self, piece: Piece) -> bytes:
        """A piece as the core `radio-tx` takes it."""
        return sent_words(self._header(piece), piece.payload)

    def symbols(self, piece: Piece) -> Complexes:
        """The model's frame for a piece of at most `mode.payload` bytes."""
        mode, code = self.mode, self.mode.code
        packet = np.frombuffer(pack(self._header(piece), piece.payload, mode.room), np.uint8)
        messages = np.unpackbits(packet, count=code.message_bits, bitorder="little")
        labels = code.labels(messages.reshape(code.codewords, -1))
        return stages.assemble(self._a, mode.design, mode.number, labels)

    def send(self, pieces: Iterable[Piece]) -> Iterator[Complexes]:
        """The samples of each frame, back to back, and then those of the last pulses' tails."""
        if self.core:
            yield from self.core.send(map(self.words, pieces))
            return
        symbols = silence = np.zeros(air.SPAN, complex)
        for piece in pieces:
            symbols = np.concatenate([symbols[-air.SPAN :], self.symbols(piece)])
            yield stages.shape_pulses(self._a, symbols)
        yield stages.shape_pulses(self._a, np.concatenate([symbols[-air.SPAN :], silence]))
