"""The radio: the blocks chained from bytes to converter samples, and back."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..blocks.ep.host import RowEstimate
from ..blocks.frontend import air, stages
from ..blocks.frontend.golden import FixedArithmetic
from ..blocks.frontend.host import listen
from ..blocks.frontend.synchroniser import Found, Synchroniser
from ..blocks.packet.modes import MODES
from ..blocks.packet.packet import Packet, packet_of, unpack
from ..design import Design
from ..link.frame import Detection, StoredFrame
from ..link.pilots import design_pilot
from ..numeric.arrays import Complexes
from ..numeric.logarithm import LOG_FRACTION
from ..receiver.engines import make_engine
from .hardware import ARITHMETICS, hardware_of
from .modes import Mode
from .ports import CLOCKS_A_SAMPLE, MOST_REPORTED, Delivery

_SNR_RANGE_DB = (-30, 60)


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
        hardware = hardware_of(design, engine, clocks_a_sample)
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
        detection = detector.detect(StoredFrame(pilot, found.rows, mode.stop_variance))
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
