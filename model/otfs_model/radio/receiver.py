"""The radio's receiver: a synchroniser, and then the chain that `detect` and studies run."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..blocks.frontend import air, stages
from ..blocks.frontend.floating import Arithmetic
from ..blocks.frontend.host import Listener, listen
from ..blocks.frontend.synchroniser import Found, Synchroniser
from ..blocks.packet.modes import MODES
from ..blocks.packet.packet import Packet, packet_of, unpack
from ..design import Design
from ..link.frame import Detection, StoredFrame
from ..link.pilots import design_pilot
from ..numeric.arrays import Complexes
from ..numeric.logarithm import LOG_FRACTION
from ..receiver.chain import CodedChain, fitted
from ..receiver.engines import make_engine
from .hardware import arithmetic_of, hardware_of
from .modes import Mode
from .ports import CLOCKS_A_SAMPLE, MOST_REPORTED, Delivery

_SNR_RANGE_DB = (-30, 60)


class FrameFinder(Listener[Found], Protocol):
    """The synchroniser of the chain: it finds frames in a converter's samples."""

    @property
    def counts(self) -> Mapping[str, int]:
        """Its event counters. `cut` counts the frames that the next preamble cut short."""


class Reception(NamedTuple):
    """One received frame.

    `sample` is the index of its first sample, and `packet` holds what passed its checks.
    `delivery` is the same in the form in which the core `radio-rx` outputs it. The model also gives
    the synchroniser's output, `found`, and the detector's; a core keeps those inside.
    `evm_db` is the error vector magnitude of the data symbols, if the detector equalises them.
    """

    sample: int
    mode: Mode
    snr_db: float
    cfo_hz: float
    packet: Packet
    delivery: Delivery
    found: Found | None = None
    detection: Detection | None = None
    evm_db: float | None = None


def _snr(design: Design, detection: Detection) -> float:
    """Return the signal power over the noise power, as the channel estimate shows them."""
    if not (estimate := detection.estimate):
        return 0.0
    if (measured := getattr(estimate, "snr", None)) is not None:
        return float(measured)
    signal = design.constellation.energy * float(np.sum(np.abs(estimate.paths.gains) ** 2))
    return signal / max(estimate.sigma_2, 1e-9)


class RadioRx:
    """The receiver. It is given samples and nothing else, and receives every mode.

    The design names the estimator and the detector. The engine `float` runs any that are
    registered, and the others run those that the core `radio-rx` has. `synchroniser` builds the
    part that finds the frames. `core` is the simulated hardware if the engine is `rtl`.
    """

    def __init__(
        self,
        design: Design,
        engine: str = "fixed",
        clocks_a_sample: int = CLOCKS_A_SAMPLE,
        *,
        synchroniser: Callable[[Design, Arithmetic], FrameFinder] = Synchroniser,
        compiled: bool = True,
    ) -> None:
        if engine != "float":
            air.require_air(design)
        hardware = hardware_of(design, engine, clocks_a_sample)
        self._design = design
        self._engine = engine
        self._arithmetic = arithmetic_of(engine)
        self._modes = [Mode(design, name) for name in MODES]
        self._new_synchroniser = partial(synchroniser, design, self._arithmetic)
        self._synchroniser = self._new_synchroniser()
        self.core = hardware.receiver(clocks_a_sample) if hardware else None

    @property
    def cut(self) -> int:
        """How many frames the next preamble cut short. They give no `Reception`."""
        return self.core.cut if self.core else self._synchroniser.counts["cut"]

    def warm_up(self) -> None:
        """Load and compile all that `receive` needs, so that the first frame is not late."""

    def receive(self, pieces: Iterable[Complexes]) -> Iterator[Reception]:
        """Yield each frame in a stream of samples, which must be finite and may have any scale."""
        if self.core:
            deliveries = listen(self._arithmetic, self._design, self.core, pieces)
            return map(self._reception, itertools.chain(deliveries, self.core.finish()))
        self._synchroniser = self._new_synchroniser()
        return map(self.decode, listen(self._arithmetic, self._design, self._synchroniser, pieces))

    def _reception(self, delivery: Delivery) -> Reception:
        report = delivery.report
        mode = self._modes[report["mode"]]
        snr_db = 10 * math.log10(2) * report["snr"] / 2**LOG_FRACTION
        snr_db = float(np.clip(snr_db, *_SNR_RANGE_DB))
        cfo_hz = report["cfo"] / stages.OFFSET.one * air.sample_rate(mode.design) / air.OVERSAMPLING
        packet = packet_of(delivery.contents, mode.number, mode.room)
        return Reception(max(report["sample"], 0), mode, snr_db, cfo_hz, packet, delivery)

    def decode(self, found: Found) -> Reception:
        """Estimate, detect, decode and check one frame that the synchroniser has found."""
        mode = self._modes[found.mode]
        pilot = design_pilot(mode.design)
        assert pilot
        frame = StoredFrame(pilot, found.rows, mode.stop_variance)
        engine = make_engine(self._engine, fitted(mode.design, frame))
        chain = CodedChain(engine, partial(mode.code.decode, engine=self._engine))
        detection, messages = chain.decode(frame)
        data = np.packbits(messages, bitorder="little")
        contents = unpack(data[: mode.room].tobytes(), mode.number)
        report = {
            "sample": found.sample,
            "cfo": int(stages.OFFSET.quantise(found.offset)),
            "snr": round(math.log2(_snr(mode.design, detection) or 1e-30) * 2**LOG_FRACTION),
            "level": found.level,
            "mode": found.mode,
            "iterations": min(detection.iterations, MOST_REPORTED),
            "header_passed": int(contents.header_passed),
            "passed": int(contents.passed),
        }
        reception = self._reception(Delivery(contents, report))
        return reception._replace(found=found, detection=detection)
