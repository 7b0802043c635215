"""The radio: the blocks chained from bytes to converter samples, and back."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..blocks.ep.host import RowEstimate
from ..blocks.frontend import air, stages
from ..blocks.frontend.floating import Arithmetic
from ..blocks.frontend.golden import FixedArithmetic
from ..blocks.frontend.host import listen
from ..blocks.frontend.synchroniser import Found, Synchroniser
from ..blocks.packet.modes import MODES, mode_design, mode_of
from ..blocks.packet.packet import (
    MOST_PAYLOAD,
    OVERHEAD,
    Header,
    Packet,
    pack,
    packet_of,
    unpack,
)
from ..design import Design
from ..errors import InputError
from ..link.frame import Detection, StoredFrame
from ..link.pilots import data_cells, design_pilot
from ..numeric.arrays import Complexes
from .engines import make_engine
from .frame_code import FrameCode

ARITHMETICS = {"float": Arithmetic(), "fixed": FixedArithmetic()}

_SHANNON_MARGIN = 4
"""The detector stops once its symbols are 6 dB clear of Shannon's limit for their mode."""

_SNR_RANGE = (1e-3, 1e6)


def _arithmetic(design: Design, engine: str) -> Arithmetic:
    if engine not in ARITHMETICS:
        raise InputError(f"the radio has no engine {engine!r}; choose float or fixed")
    air.require_air(design)
    design.require_hardware()
    return ARITHMETICS[engine]


class Mode:
    """One mode of a design: its code, and the bytes that a frame holds."""

    def __init__(self, design: Design, name: str) -> None:
        self.name, self.number, self.design = name, MODES.index(name), mode_design(design, name)
        self.code = FrameCode(self.design, data_cells(self.design))
        self.room = self.code.message_bits // 8
        self.payload = min(self.room - OVERHEAD, MOST_PAYLOAD)

    @cached_property
    def enough(self) -> float:
        """The noise on a symbol of power 1 from which the decoder can be trusted."""
        bits = self.design.constellation.bits * Fraction(self.design.code)
        return 1 / (_SHANNON_MARGIN * (2 ** float(bits) - 1))


class Piece(NamedTuple):
    """Some bytes of a file. The other fields are those of a packet's `Header`."""

    payload: bytes
    file: int
    offset: int
    size: int | None


class RadioTx:
    """The transmitter, in the mode of a design's `qam` and `code`."""

    def __init__(self, design: Design, engine: str = "fixed") -> None:
        self._a, self.mode = _arithmetic(design, engine), Mode(design, mode_of(design))

    def symbols(self, piece: Piece) -> Complexes:
        """The frame that carries a piece of at most `mode.payload` bytes."""
        mode, code = self.mode, self.mode.code
        header = Header(mode.number, len(piece.payload), piece.file, piece.offset, piece.size)
        packet = np.frombuffer(pack(header, piece.payload, mode.room), np.uint8)
        messages = np.unpackbits(packet, count=code.message_bits, bitorder="little")
        labels = code.labels(messages.reshape(code.codewords, -1))
        return stages.assemble(self._a, mode.design, mode.number, labels)

    def send(self, pieces: Iterable[Piece]) -> Iterator[Complexes]:
        """The samples of each frame, back to back, and then those of the last pulses' tails."""
        symbols = silence = np.zeros(air.SPAN, complex)
        for piece in pieces:
            symbols = np.concatenate([symbols[-air.SPAN :], self.symbols(piece)])
            yield stages.shape_pulses(self._a, symbols)
        yield stages.shape_pulses(self._a, np.concatenate([symbols[-air.SPAN :], silence]))


class Reception(NamedTuple):
    """One frame, as each block left it."""

    found: Found
    mode: Mode
    snr_db: float
    cfo_hz: float
    detection: Detection
    packet: Packet


class RadioRx:
    """The receiver. It is given samples and nothing else, and takes every mode."""

    def __init__(self, design: Design, engine: str = "fixed") -> None:
        self._a, self._design, self._engine = _arithmetic(design, engine), design, engine
        self._modes = [Mode(design, name) for name in MODES]
        self._detectors = [make_engine(engine, mode.design) for mode in self._modes]

    def receive(self, pieces: Iterable[Complexes]) -> Iterator[Reception]:
        """Each frame in a stream of finite samples at any scale."""
        return map(
            self._decode, listen(self._a, self._design, Synchroniser(self._design, self._a), pieces)
        )

    def _decode(self, found: Found) -> Reception:
        mode = self._modes[found.mode]
        pilot = design_pilot(mode.design)
        assert pilot
        detection = self._detectors[found.mode].detect(StoredFrame(pilot, found.rows, mode.enough))
        data = np.packbits(mode.code.decode(detection.llr, self._engine), bitorder="little")
        cfo_hz = found.offset * air.sample_rate(mode.design) / air.OVERSAMPLING
        packet = packet_of(unpack(data[: mode.room].tobytes(), mode.number), mode.number, mode.room)
        assert isinstance(detection.estimate, RowEstimate)
        snr_db = 10 * math.log10(np.clip(detection.estimate.snr, *_SNR_RANGE))
        return Reception(found, mode, snr_db, cfo_hz, detection, packet)
