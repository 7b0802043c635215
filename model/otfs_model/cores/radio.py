"""The radio: the blocks chained from bytes to converter samples, and back."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..blocks.ep.host import RowEstimate
from ..blocks.frontend import air, stages
from ..blocks.frontend.floating import Arithmetic
from ..blocks.frontend.golden import FixedArithmetic
from ..blocks.frontend.host import Listener, listen
from ..blocks.frontend.synchroniser import Found, Synchroniser
from ..blocks.packet.modes import MODES, mode_of
from ..blocks.packet.packet import Header, Packet, pack, packet_of, unpack
from ..design import Design
from ..design.settings import Key
from ..errors import InputError
from ..link.frame import Detection, StoredFrame
from ..link.pilots import design_pilot
from ..numeric.arrays import Complexes
from ..numeric.logarithm import LOG_FRACTION
from .engines import make_engine
from .modes import Mode
from .radio_ports import CLOCKS_A_SAMPLE, MOST_REPORTED, Delivery, sent_words

ARITHMETICS = {"float": Arithmetic(), "fixed": FixedArithmetic()}

_SNR_RANGE_DB = (-30, 60)
_PACE = Key("the clocks from one sample to the next", int, 1, 1000)


class TxCore(Protocol):
    """A running `radio-tx`."""

    @property
    def overruns(self) -> int:
        """How often its converter found no sample."""

    def send(self, packets: Iterable[bytes]) -> Iterator[Complexes]:
        """The samples of some packets, in one burst."""


class RxCore(Listener[Delivery], Protocol):
    """A running `radio-rx`."""

    @property
    def overruns(self) -> int:
        """The samples and the frames that it had to drop."""

    @property
    def cut(self) -> int:
        """The frames that the next preamble cut short."""

    def finish(self) -> Iterator[Delivery]:
        """The packets of the frames that it still holds."""


@runtime_checkable
class HasRadio(Protocol):
    """An engine that can run the radio's cores, with a sample every so many clocks."""

    def transmitter(self, clocks_a_sample: int) -> TxCore:
        """The core `radio-tx`."""

    def receiver(self, clocks_a_sample: int) -> RxCore:
        """The core `radio-rx`."""


def _hardware(design: Design, engine: str, clocks_a_sample: int) -> HasRadio | None:
    """The engine, unless it is one of the model's own."""
    air.require_air(design)
    design.require_hardware()
    _PACE.check("--clocks-a-sample", clocks_a_sample)
    if engine in ARITHMETICS:
        return None
    if not isinstance(hardware := make_engine(engine, design), HasRadio):
        raise InputError(f"the engine {engine!r} only detects; choose float, fixed or rtl")
    return hardware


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
        hardware = _hardware(design, engine, clocks_a_sample)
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


class Reception(NamedTuple):
    """One frame. `delivery` is as the core gives it, and the model adds what its blocks left."""

    sample: int
    mode: Mode
    snr_db: float
    cfo_hz: float
    packet: Packet
    delivery: Delivery
    found: Found | None = None
    detection: Detection | None = None


class RadioRx:
    """The receiver. It is given samples and nothing else, and takes every mode."""

    def __init__(
        self, design: Design, engine: str = "fixed", clocks_a_sample: int = CLOCKS_A_SAMPLE
    ) -> None:
        hardware = _hardware(design, engine, clocks_a_sample)
        self._a, self._design, self._engine = (
            ARITHMETICS.get(engine, FixedArithmetic()),
            design,
            engine,
        )
        self._modes = [Mode(design, name) for name in MODES]
        self.core = hardware.receiver(clocks_a_sample) if hardware else None
        self._front_end = Synchroniser(design, self._a)

    @property
    def cut(self) -> int:
        """The frames that the next preamble cut short. They give no `Reception`."""
        return self.core.cut if self.core else self._front_end.counts["cut"]

    def receive(self, pieces: Iterable[Complexes]) -> Iterator[Reception]:
        """Each frame in a stream of finite samples at any scale."""
        a, design = self._a, self._design
        if self.core:
            return map(
                self._reception, chain(listen(a, design, self.core, pieces), self.core.finish())
            )
        self._front_end = Synchroniser(design, a)
        return map(self.decode, listen(a, design, self._front_end, pieces))

    def _reception(self, delivery: Delivery) -> Reception:
        report, mode = delivery.report, self._modes[delivery.report["mode"]]
        snr_db = float(
            np.clip(10 * math.log10(2) * report["snr"] / 2**LOG_FRACTION, *_SNR_RANGE_DB)
        )
        cfo_hz = report["cfo"] / stages.OFFSET.one * air.sample_rate(mode.design) / air.OVERSAMPLING
        packet = packet_of(delivery.contents, mode.number, mode.room)
        return Reception(max(report["sample"], 0), mode, snr_db, cfo_hz, packet, delivery)

    def decode(self, found: Found) -> Reception:
        """The model's way from a stored frame to its packet."""
        mode = self._modes[found.mode]
        pilot = design_pilot(mode.design)
        assert pilot
        detector = make_engine(self._engine, mode.design)
        detection = detector.detect(StoredFrame(pilot, found.rows, mode.enough))
        data = np.packbits(mode.code.decode(detection.llr, self._engine), bitorder="little")
        contents = unpack(data[: mode.room].tobytes(), mode.number)
        assert isinstance(detection.estimate, RowEstimate)
        report = {
            "sample": found.sample,
            "cfo": int(stages.OFFSET.quantise(found.offset)),
            "snr": round(math.log2(detection.estimate.snr or 1e-30) * 2**LOG_FRACTION),
            "level": found.level,
            "mode": found.mode,
            "iterations": min(detection.iterations, MOST_REPORTED),
            "header_passed": int(contents.header_passed),
            "passed": int(contents.passed),
        }
        return self._reception(Delivery(contents, report))._replace(
            found=found, detection=detection
        )
