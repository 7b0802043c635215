"""`packets:PATH`: the byte streams that the core `radio-tx` takes and `radio-rx` gives.

On the bus, `tlast` ends each packet. A file or a pipe has no such mark, so the reader finds the
boundaries from the header's length and from the report that follows the payload.
"""

import math
import os
import select
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..blocks.packet.modes import MODES
from ..blocks.packet.packet import FIELD_BYTES, VERSION, Header
from ..design import Design
from ..errors import InputError
from .modes import Mode
from .ports import REPORT, WORD_BYTES, Delivery, sent_words
from .receiver import Reception, reception_of
from .transmitter import Piece

SCHEME = "packets:"

_POLL_MS = 20
_QUIET_S = 0.2
_READ_BYTES = 1 << 16
_EMPTY_BYTES = FIELD_BYTES + REPORT.size

# The first beat of `HEADER`, and the last five fields of `REPORT`.
_START = struct.Struct("<BBH")
_VERDICT = struct.Struct("<hBBBB")
_LEVEL = next(field for field in REPORT.fields if field.name == "level")

# What a size of None and of 0 say about the bytes at some position.
_UNDECIDED = None
_NO_PACKET = 0


def is_packets(name: object) -> bool:
    """Return whether a name has the form `packets:PATH`."""
    return isinstance(name, str) and name.startswith(SCHEME)


class PacketParser:
    """Splits the output of `radio-rx` into packets, and skips whatever is not one.

    `gaps` counts the runs of bytes that were skipped, and `skipped` those bytes.
    """

    def __init__(self, design: Design) -> None:
        self._modes = [Mode(design, name) for name in MODES]
        self._data = b""
        self._is_in_step = True
        self.gaps = 0
        self.skipped = 0

    def feed(self, data: bytes) -> Iterator[Reception]:
        """Take more bytes, and yield each packet that they complete."""
        self._data += data
        return self._parse(is_paused=False)

    def pause(self) -> Iterator[Reception]:
        """Yield the packets behind one that was cut short, without waiting for its length."""
        return self._parse(is_paused=True)

    def finish(self) -> Iterator[Reception]:
        """Yield the last packets, and count the rest as skipped."""
        yield from self.pause()
        self._skip(len(self._data))

    def _skip(self, count: int) -> None:
        if count:
            self.gaps += self._is_in_step
            self._is_in_step = False
            self.skipped += count
            self._data = self._data[count:]

    def _parse(self, is_paused: bool) -> Iterator[Reception]:
        while True:
            at, size = self._next_packet(is_paused)
            self._skip(at)
            if not size:
                return
            delivery = Delivery.of(self._data[:size])
            self._data = self._data[size:]
            self._is_in_step = True
            yield reception_of(self._modes[delivery.report["mode"]], delivery)

    def _next_packet(self, is_paused: bool) -> tuple[int, int | None]:
        """Return where the next packet starts, and its size if all of it is there."""
        if self._is_in_step and self._is_empty_packet(is_paused):
            return 0, _EMPTY_BYTES
        # Nothing can be skipped until the shortest packet would be complete.
        if len(self._data) < _EMPTY_BYTES:
            return 0, _UNDECIDED
        first_undecided = len(self._data)
        at = -1
        while (at := self._data.find(VERSION, at + 1)) >= 0:
            if size := self._size_at(at):
                return at, size
            if size is _UNDECIDED:
                first_undecided = min(first_undecided, at)
                if not is_paused:
                    break
        return first_undecided, _UNDECIDED

    def _verdict(self, end: int) -> tuple[int, int, int] | None:
        """Return the mode and the two CRC flags of a report that ends at `end`, if it is valid."""
        level, mode, iterations, header_passed, passed = _VERDICT.unpack_from(
            self._data, end - _VERDICT.size
        )
        # The detector always runs once, which tells a report from a run of zeros.
        is_valid = _LEVEL.low <= level <= _LEVEL.high and mode < len(MODES) and iterations > 0
        return (mode, header_passed, passed) if is_valid and passed <= header_passed <= 1 else None

    def _size_at(self, at: int) -> int | None:
        """Return the size of a packet with a valid header that starts at `at`."""
        if len(self._data) < at + _START.size:
            return _UNDECIDED
        version, mode, length = _START.unpack_from(self._data, at)
        if version != VERSION or mode >= len(MODES) or length > self._modes[mode].payload:
            return _NO_PACKET
        size = _EMPTY_BYTES + WORD_BYTES * math.ceil(length / WORD_BYTES)
        if len(self._data) < at + size:
            return _UNDECIDED
        return size if self._verdict(at + size) in ((mode, 1, 0), (mode, 1, 1)) else _NO_PACKET

    def _is_failure_at(self, at: int) -> bool:
        """Return whether the bytes at `at` could be a header, and a report that refuses it."""
        end = at + _EMPTY_BYTES
        verdict = self._verdict(end) if len(self._data) >= end else None
        return verdict is not None and not verdict[2]

    def _is_empty_packet(self, is_paused: bool) -> bool:
        """Return whether the data starts with a packet that has no payload, as its header failed.

        A failed header often still looks valid, and a payload may begin like a report. If both
        readings are possible, this one holds only if it leads on to a good header, or to a pause.
        """
        if not self._is_failure_at(0):
            return False
        if self._size_at(0) == _NO_PACKET:
            return True
        at = _EMPTY_BYTES
        while self._is_failure_at(at) and not self._size_at(at):
            at += _EMPTY_BYTES
        return bool(self._size_at(at)) or (is_paused and at == len(self._data))


class _PacketEnd(ExitStack):
    """A file, a FIFO or a device that carries packets. `-` is standard input or output."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        self._path = name.removeprefix(SCHEME)
        self._stopped = threading.Event()
        self._descriptor: int | None = None
        self.callback(self._close)
        if not self._path:
            raise InputError(f"{name} names no file; write {SCHEME}PATH")

    def stop(self) -> None:
        """Make every call that waits return soon. Any thread may call this, at any time."""
        self._stopped.set()

    @contextmanager
    def _naming(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot {verb} {self._name}: {error.strerror}") from error

    def _open(self, flags: int, standard: int) -> int:
        if self._path == "-":
            return os.dup(standard)
        return os.open(self._path, flags | os.O_NONBLOCK | os.O_NOCTTY, 0o666)

    def _wait(self, descriptor: int, event: int) -> bool:
        poll = select.poll()
        poll.register(descriptor, event)
        return bool(poll.poll(_POLL_MS))

    def _close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None


class PacketSource(_PacketEnd):
    """The packets of a core `radio-rx` that was generated for `design`."""

    def __init__(self, name: str, design: Design) -> None:
        super().__init__(name)
        self._parser = PacketParser(design)
        with self._naming("read"):
            self._descriptor = self._open(os.O_RDONLY, 0)

    @property
    def overruns(self) -> int:
        """How many runs of bytes were no packet."""
        return self._parser.gaps

    @property
    def notes(self) -> list[str]:
        """What the user should know about the stream so far."""
        if not self._parser.skipped:
            return []
        return [
            f"{self._name}: {self._parser.skipped} bytes were no packet, and were skipped; the "
            "stream must be the whole output of radio-rx, reports included, for the same design"
        ]

    def receptions(self) -> Iterator[Reception]:
        """Yield each packet as soon as it is complete, until the stream ends or is stopped."""
        quiet_at = math.inf
        while self._descriptor is not None and not self._stopped.is_set():
            if self._wait(self._descriptor, select.POLLIN):
                with self._naming("read"), suppress(BlockingIOError):
                    if not (data := os.read(self._descriptor, _READ_BYTES)):
                        break
                    quiet_at = time.monotonic() + _QUIET_S
                    yield from self._parser.feed(data)
            elif time.monotonic() > quiet_at:
                quiet_at = math.inf
                yield from self._parser.pause()
        if not self._stopped.is_set():
            yield from self._parser.finish()


class PacketSink(_PacketEnd):
    """The packets for a core `radio-tx`. A FIFO waits for a reader, and for the next after it."""

    has_clock = False

    def __init__(self, name: str) -> None:
        super().__init__(name)
        if self._path == "-" and os.isatty(1):
            raise InputError("packets would flood the terminal; name a file, or add a pipe")
        with self._naming("write"):
            self._is_fifo = self._path != "-" and Path(self._path).is_fifo()
            if not self._is_fifo:
                self._descriptor = self._open(os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 1)
        if self._is_fifo:
            opener = threading.Thread(target=self._keep_open, daemon=True)
            opener.start()
            self.callback(opener.join)
            self.callback(self.stop)

    def _keep_open(self) -> None:
        """Open the FIFO whenever a reader comes, whose own `open` would wait until then."""
        while not self._stopped.is_set():
            if self._descriptor is None:
                with suppress(OSError):
                    self._descriptor = self._open(os.O_WRONLY, 1)
            self._stopped.wait(_POLL_MS / 1000)

    def write(self, piece: Piece, mode: Mode) -> None:
        """Send one packet. Wait until all of it is taken, or until stopped.

        A device gets it in a single write, at whose end a DMA driver raises `tlast`.
        """
        header = Header(mode.number, len(piece.payload), piece.file, piece.offset, piece.size)
        packet = left = sent_words(header, piece.payload)
        # Standard output is shared, so it stays blocking, and only this much is sure not to wait.
        most = select.PIPE_BUF if self._path == "-" else len(packet)
        while left and not self._stopped.is_set():
            with self._naming("write"), suppress(BlockingIOError):
                if self._descriptor is None:
                    self._stopped.wait(_POLL_MS / 1000)
                elif self._wait(self._descriptor, select.POLLOUT):
                    try:
                        left = left[os.write(self._descriptor, left[:most]) :]
                    except BrokenPipeError:
                        if not self._is_fifo:
                            raise
                        self._close()
                        left = packet
