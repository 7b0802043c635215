"""The transmitting direction: a station's frames go to a sink, at the pace of the air."""

import math
import threading
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from ...blocks.frontend import air
from ...errors import InputError
from ...files.samples.ends import Name, is_pipe, known_format
from ...files.samples.streams import Sink, is_stream, open_sink
from ...files.samples.writer import SampleWriter
from ...numeric.arrays import Array
from ...radio.conditioning import upconverted
from ...radio.packets import PacketSink, is_packets
from ...radio.transmitter import RadioTx
from .pacing import Pacer
from .pipes import PipeSink
from .settings import RadioSettings
from .station import Station

BLOCK_S = 0.0025
"""Samples leave in blocks of about this long, and an idle link looks for datagrams this often.

Shorter blocks would cut the delay a little, but each costs every later program some fixed time.
"""

# Silence after the last frame pushes it through the filters and buffers further on.
_TRAILING_FRAMES = 2


class Sending(ExitStack):
    """The base of the transmitters of samples and of packets. `run` belongs in a thread of its own.

    `has_started` is set once the output is open.
    """

    def __init__(self, station: Station) -> None:
        super().__init__()
        self._station = station
        self._stopped = threading.Event()
        self._is_finishing = False
        self._pacer = Pacer(self._stopped.wait)
        self.has_started = threading.Event()

    def warm_up(self) -> None:
        """Load and compile all that `run` will need."""

    @abstractmethod
    def run(self) -> None:
        """Transmit until `finish` or `stop`."""

    def finish(self) -> None:
        """Let `run` return once the queued datagrams have been sent."""
        self._is_finishing = True

    def stop(self) -> None:
        """Let `run` return at once."""
        self._stopped.set()

    @property
    def _is_over(self) -> bool:
        return self._stopped.is_set() or (self._is_finishing and not self._station.has_data)

    @property
    def underruns(self) -> int:
        """How many times the stream fell behind its clock and had a gap."""
        return self._pacer.slips

    @property
    def notes(self) -> list[str]:
        """What the user should know about the stream so far."""
        return []


class PacketSending(Sending):
    """Packets for the core `radio-tx`, which makes the samples and the silence between frames."""

    def __init__(self, station: Station, name: str) -> None:
        super().__init__(station)
        self._sink = self.enter_context(PacketSink(name))

    def run(self) -> None:
        """Write at most one packet in each frame's time."""
        self.has_started.set()
        while not self._is_over:
            if frame := self._station.next_frame(time.monotonic()):
                self._sink.write(*frame)
            self._pacer.spend(self._station.frame_s if frame else BLOCK_S)

    def stop(self) -> None:
        """Let `run` return at once."""
        super().stop()
        self._sink.stop()


class SampleSending(Sending):
    """An unbroken stream of samples, with zeros between frames, to a stream, a pipe or a file."""

    def __init__(
        self, station: Station, name: Name, settings: RadioSettings, frequency_hz: float | None
    ) -> None:
        super().__init__(station)
        self._design = settings.design
        self._transmitter = RadioTx(settings.design, settings.engine)
        self._writer: SampleWriter | None = None
        self._sink: Sink | None = None
        with ExitStack() as opened:
            if sink := self._open(name, settings, frequency_hz):
                self._sink = opened.enter_context(sink)
            self._rate_hz = (sink and sink.rate_hz) or settings.wanted_hz
            self._shift_hz = settings.shift_hz or 0
            self._pieces = self._upconverted(self._blocks())
            self.push(opened.pop_all())

    def _open(self, name: Name, settings: RadioSettings, frequency_hz: float | None) -> Sink | None:
        """Return the sink, or None for a file, which the writer opens when it starts."""
        rate_hz = settings.wanted_hz
        if is_stream(name):
            if settings.bits is not None:
                raise InputError(f"--bits acts on pipes and files, not on {name}; leave it out")
            return open_sink(
                str(name), rate_hz=rate_hz, frequency_hz=frequency_hz, sample_format=settings.format
            )
        self._writer = SampleWriter(
            name, settings.format, rate_hz, bits=settings.bits, design=settings.design
        )
        if not is_pipe(name):
            return None
        if known_format(settings.format) == "wav" or str(name).lower().endswith(".wav"):
            raise InputError("a link writes raw samples into a pipe; give --format cf32 or cs16")
        return PipeSink(name, self._writer.type, settings.bits, rate_hz)

    def _upconverted(self, blocks: Iterator[Array]) -> Iterator[Array]:
        return upconverted(blocks, self._design, rate_hz=self._rate_hz, shift_hz=self._shift_hz)

    def warm_up(self) -> None:
        """Load and compile all that `run` will need."""
        self._transmitter.warm_up()
        for _ in self._upconverted(iter([np.zeros(air.PREAMBLE, np.complex64)])):
            pass

    def _blocks(self) -> Iterator[Array]:
        """Yield frames and silence. Each frame is filled only when its first block is due."""
        per_frame = max(round(self._station.frame_s / BLOCK_S), 1)
        frame = air.OVERSAMPLING * air.frame_symbols(self._design)
        # Slow designs get longer blocks, because a short one costs as much as a long one.
        per_frame = min(per_frame, math.ceil(frame / 4096))
        silence = np.zeros(frame // per_frame, np.complex64)
        self.has_started.set()
        # Silence goes first, so that no datagram goes stale in a sink that waits for its reader.
        yield silence
        while not self._is_over:
            if outgoing := self._station.next_frame(time.monotonic()):
                yield from np.array_split(self._transmitter.burst(*outgoing), per_frame)
            else:
                yield silence
        for _ in range(_TRAILING_FRAMES * per_frame):
            yield silence

    def _paced(self) -> Iterator[Array]:
        has_clock = self._sink is not None and self._sink.has_clock
        for piece in filter(len, self._pieces):
            yield piece
            if not has_clock:
                self._pacer.spend(len(piece) / self._rate_hz)

    def run(self) -> None:
        """Write samples at their rate."""
        if self._sink:
            for piece in self._paced():
                self._sink.write(piece)
        elif self._writer:
            self._writer.write(self._paced())

    def stop(self) -> None:
        """Let `run` return at once."""
        super().stop()
        if self._sink:
            self._sink.stop()

    @property
    def underruns(self) -> int:
        """How many times the stream fell behind its clock and had a gap."""
        return super().underruns + (self._sink.underruns if self._sink else 0)

    @property
    def notes(self) -> list[str]:
        """What the user should know about the stream so far."""
        return [note for each in (self._sink, self._writer) if each for note in each.notes]


def open_sending(
    station: Station, name: Name, settings: RadioSettings, frequency_hz: float | None
) -> Sending:
    """Open the transmitting direction that `name` asks for. This waits for no other program."""
    if is_packets(name):
        return PacketSending(station, str(name))
    return SampleSending(station, name, settings, frequency_hz)
