"""`zmq:ADDRESS`: samples over ZeroMQ, as GNU Radio's stream blocks send and take them.

As in GNU Radio, a sink binds and a source connects. GNU Radio has three pairs of blocks, PUSH and
PULL, PUB and SUB, and REP and REQ, and each talks only to its own partner. So each end here first
reads the other side's socket type from its handshake, hangs up, and comes back as the partner.
"""

import importlib
import re
import struct
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, MissingToolError, pip_cure
from ...numeric.arrays import Array
from .ends import known_format, raw_type
from .inlet import QUIET_S
from .inspection import Inspection
from .stream_ends import POLL_S, StreamEnd, StreamSettings
from .zeromq_wire import GREETING, peer_type, split_tags, tag_header

MESSAGE_SAMPLES = 1 << 14
"""The most samples in a message that is sent or asked for. A link's block fits into one."""

# Samples wait in a queue of messages and in the kernel's buffer, at each end. With these sizes,
# each of the four holds under 20 ms at 3.84 MS/s, however long the other side stalls.
_QUEUE_MESSAGES = 4
_KERNEL_BYTES = 1 << 17
# If a Unix socket closes while the reader's queue is full, ZeroMQ discards what the kernel still
# holds. So a reader that wants the stream's end, rather than a short delay, has a long queue.
_IPC_QUEUE_MESSAGES = 1000

_MOST_MESSAGE_BYTES = 1 << 28
_MOST_PIECE_BYTES = 1 << 19
_POLL_MS = round(1000 * POLL_S)
_COUNT = struct.Struct("<I")
_TCP = re.compile(r"(?:tcp://)?(?:(?P<host>[\w.*-]+|\[[\w:%]+\]):)?(?P<port>[0-9]{1,5})")


def _library() -> Any:
    try:
        return importlib.import_module("zmq")
    except ImportError as error:
        raise MissingToolError(f"zmq: needs the package pyzmq; {pip_cure('pyzmq')}") from error


def locate() -> str:
    """Return the folder of pyzmq, or raise `MissingToolError`."""
    return str(Path(_library().__file__).parent)


def _endpoint(address: str, binds: bool) -> str:
    """Return an address as ZeroMQ spells it. A port alone is on the loopback interface."""
    if address.startswith("ipc://") and (path := Path(address.removeprefix("ipc://"))).name:
        # ZeroMQ deletes whatever has the name that it binds to.
        if path.exists() and not path.is_socket():
            raise InputError(f"{path} exists and is not a socket; name a new file")
        return address
    match = _TCP.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 1 << 16:
        raise InputError(
            "the address must be PORT, HOST:PORT, tcp://HOST:PORT or ipc://PATH, "
            "with a port from 1 to 65535"
        )
    # A flowgraph's sink often binds to every interface. Its address then means this machine.
    is_local = match["host"] in (None, "localhost") or (match["host"] == "*" and not binds)
    return f"tcp://{'127.0.0.1' if is_local else match['host']}:{match['port']}"


class _ZmqEnd(StreamEnd):
    """One socket. `partners` maps each socket type of the other side to the one that suits it.

    The first pair in `partners` serves when the other side is also `otfs`.
    """

    partners: Mapping[str, str]
    options: tuple[str, ...]
    rate_hz = None

    def __init__(self, name: str, settings: StreamSettings, binds: bool) -> None:
        super().__init__(name)
        self._zmq = _library()
        self._context: Any = None
        self._socket: Any = None
        # A late call from another thread must not reach the closed socket.
        self.callback(self.stop)
        self.push(self._finish)
        with self._opening():
            address, *self._words = (word.strip() for word in name.partition(":")[2].split(","))
            types = [kind.lower() for kind in self.partners.values()]
            known = [*self.options, *types]
            if unknown := [word for word in self._words if word not in known]:
                raise InputError(f"unknown option {unknown[0]!r}; choose from {', '.join(known)}")
            chosen = [kind.upper() for kind in types if kind in self._words]
            if len(chosen) > 1:
                raise InputError(f"give only one of {', '.join(types)}")
            self._first_kind = chosen[0] if chosen else "STREAM"
            self._binds = "bind" in self._words or (binds and "connect" not in self._words)
            self._address = _endpoint(address, self._binds)
            self._type = raw_type("", known_format(settings.sample_format) or "float32")
            self._open(self._first_kind)
        if (settings.frequency_hz, settings.gain_db) != (None, None):
            self._notes.append("a frequency or a gain has no effect here; set it in the flowgraph")

    def _open(self, kind: str) -> None:
        """Replace the socket with one of the type `kind`."""
        zmq = self._zmq
        # Only the end of its context frees a socket's port at once, so each socket has its own.
        if self._context:
            self._context.destroy(linger=0)
        self._kind = kind
        self._heard: dict[bytes, bytes] = {}
        self._context = zmq.Context()
        # An XPUB is a PUB that sees its subscribers come and go, and can wait for a slow one.
        socket = self._context.socket(getattr(zmq, "XPUB" if kind == "PUB" else kind))
        self._socket = socket
        socket.sndhwm = socket.rcvhwm = _QUEUE_MESSAGES
        socket.sndbuf = socket.rcvbuf = _KERNEL_BYTES
        socket.sndtimeo = socket.rcvtimeo = socket.reconnect_ivl = _POLL_MS
        socket.maxmsgsize = _MOST_MESSAGE_BYTES
        socket.ipv6 = "[" in self._address
        self._configure()
        try:
            (socket.bind if self._binds else socket.connect)(self._address)
        except zmq.ZMQError as error:
            action = "listen on" if self._binds else "connect to"
            cure = "check the address"
            if error.errno == zmq.EADDRINUSE:
                cure = "choose another port, or add `,connect` if the other side listens there"
            cause = zmq.strerror(error.errno)
            raise InputError(f"cannot {action} {self._address}: {cause}; {cure}") from error

    def _configure(self) -> None:
        """Set a new socket's further options, before it binds or connects."""

    def _meet(self) -> None:
        """Wait a moment for the other side's handshake, and open the socket that suits it."""
        try:
            peer, data = self._socket.recv_multipart()
        except self._zmq.Again:
            return
        # A raw socket reports both a new connection and its end as an empty message.
        if not data:
            if self._heard.pop(peer, None) is None:
                self._heard[peer] = b""
                with suppress(self._zmq.ZMQError):
                    self._socket.send_multipart([peer, GREETING])
            return
        heard = self._heard[peer] = (self._heard.get(peer, b"") + data)[:1024]
        try:
            theirs = next(iter(self.partners)) if heard == GREETING else peer_type(heard)
        except InputError as error:
            if self._binds:
                return
            raise self._error(str(error)) from error
        if theirs is None:
            return
        if (ours := self.partners.get(theirs.removeprefix("X"))) is None:
            raise self._error(
                f"the other side is a {theirs} socket, and this end needs one of "
                f"{', '.join(self.partners)}; check which way the samples go"
            )
        with self._opening():
            self._open(ours)

    def _finish(self, kind: object, error: object, traceback: object) -> None:
        if self._context:
            self._context.destroy(linger=0)


class ZmqSource(_ZmqEnd):
    """Samples from a PUSH, PUB or REP socket, with or without GNU Radio's tags.

    Only the header of the tags counts samples, so without it `overruns` cannot see a gap.
    """

    partners: Mapping[str, str] = {"PUSH": "PULL", "PUB": "SUB", "REP": "REQ"}
    options = ("bind", "connect")

    def __init__(self, name: str, settings: StreamSettings) -> None:
        self.overruns = 0
        self._ends_with_sender = settings.ends_with_sender
        super().__init__(name, settings, binds=False)

    @property
    def has_clock(self) -> bool:
        """Whether the sender is a PUB socket, which drops what is not read in time."""
        return self._kind == "SUB"

    def _configure(self) -> None:
        self._rest = bytearray()
        self._next_offset: int | None = None
        self._has_asked = False
        self._is_connected = self._has_hung_up = False
        zmq = self._zmq
        self._events = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        if self._ends_with_sender and self._address.startswith("ipc:"):
            self._socket.rcvhwm = _IPC_QUEUE_MESSAGES
        if self._kind == "SUB":
            self._socket.subscribe(b"")
        if self._kind == "REQ":
            self._socket.req_relaxed = True

    def pieces(self) -> Iterator[Array]:
        """Yield the samples as they arrive, and one empty array each time that they pause."""
        self._inspection = Inspection(self._type)
        quiet_at = None
        while not self._stopped.is_set():
            if self._kind == "STREAM":
                self._meet()
                continue
            # All that a sender sent is queued before its hang-up is, so look for that first.
            has_left = quiet_at is None and self._has_left()
            if data := self._gather():
                yield self._inspection.samples(memoryview(data))
                quiet_at = time.monotonic() + QUIET_S
            elif quiet_at is not None and time.monotonic() >= quiet_at:
                quiet_at = None
                yield np.empty(0, np.complex64)
            elif has_left and self._has_left():
                if self._ends_with_sender:
                    return
                with self._opening():
                    self._open(self._first_kind)

    def _has_left(self) -> bool:
        """Return whether a sender has come and gone. One that only read our type does not count."""
        while self._events.poll(0):
            event = int.from_bytes(self._events.recv_multipart()[0][:2], sys.byteorder)
            was_there = self._is_connected or self._has_hung_up
            self._is_connected = event == self._zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._has_hung_up = was_there and not self._is_connected
            # A sender that has just connected has not seen the last request.
            self._has_asked &= not self._is_connected
        return self._has_hung_up

    def _gather(self) -> bytearray:
        """Wait a moment for a message, and return its whole samples with those that are queued."""
        data = self._rest
        flags = 0
        with suppress(self._zmq.Again):
            while len(data) < _MOST_PIECE_BYTES and not self._stopped.is_set():
                self._ask()
                parts = self._socket.recv_multipart(flags)
                flags = self._zmq.DONTWAIT
                self._has_asked = False
                # A PUB block that has a key sends it as a first part.
                for part in parts[-1:] if self._kind == "SUB" else parts:
                    data += self._untagged(part)
        # A message may end inside a sample, which the next one completes.
        whole = len(data) - len(data) % self._type.sample_bytes
        self._rest = data[whole:]
        del data[whole:]
        return data

    def _ask(self) -> None:
        if self._kind == "REQ" and not self._has_asked:
            self._socket.send(_COUNT.pack(MESSAGE_SAMPLES))
            self._has_asked = True

    def _untagged(self, message: bytes) -> memoryview:
        offset, samples = split_tags(message)
        if offset is not None:
            self.overruns += self._next_offset not in (None, offset)
            self._next_offset = offset + len(samples) // self._type.sample_bytes
        return samples


class ZmqSink(_ZmqEnd):
    """Samples to a PULL, SUB or REQ socket. Like a pipe, it waits for its reader."""

    partners: Mapping[str, str] = {"PULL": "PUSH", "SUB": "PUB", "REQ": "REP"}
    options = ("bind", "connect", "tags")
    has_clock = False
    underruns = 0

    def __init__(self, name: str, settings: StreamSettings) -> None:
        self._sent = 0
        self._keys: list[bytes] = []
        self._asked: int | None = None
        super().__init__(name, settings, binds=True)

    def _configure(self) -> None:
        # Without this, a socket that connects would queue samples for a reader that is not there.
        self._socket.immediate = True
        if self._kind == "PUB":
            self._socket.xpub_nodrop = True

    def write(self, piece: Array) -> None:
        """Send samples. Wait until a reader has room for all of them, or until stopped."""
        data = self._encode(piece)
        size = self._type.sample_bytes
        while data and not self._stopped.is_set():
            if self._kind == "STREAM":
                self._meet()
                continue
            with suppress(self._zmq.Again):
                samples = data[: self._wanted() * size]
                message = tag_header(self._sent) + samples if "tags" in self._words else samples
                self._socket.send_multipart([*filter(None, self._keys[-1:]), message])
                self._asked = None
                self._sent += len(samples) // size
                data = data[len(samples) :]

    def _wanted(self) -> int:
        """Return how many samples the next message may hold. Raise `Again` while nobody reads."""
        while self._kind == "PUB" and (not self._keys or self._socket.poll(0)):
            event = self._socket.recv()
            self._keys = [key for key in self._keys if key != event[1:]]
            if event.startswith(b"\x01"):
                self._keys.append(event[1:])
        if self._kind != "REP":
            return MESSAGE_SAMPLES
        if self._asked is None:
            request = self._socket.recv_multipart()[0]
            asked = _COUNT.unpack(request)[0] if len(request) == _COUNT.size else 0
            self._asked = min(asked or MESSAGE_SAMPLES, MESSAGE_SAMPLES)
        return self._asked

    def _encode(self, piece: Array) -> memoryview:
        samples = np.ascontiguousarray(piece, np.result_type(piece, np.complex64))
        parts = samples.view(samples.real.dtype)
        stored = np.dtype(f"<{self._type.kind}{self._type.width}")
        if self._type.kind != "f":
            limits = np.iinfo(stored)
            scaled = parts.astype(float) * self._type.full_scale + self._type.zero
            parts = np.rint(scaled).clip(limits.min, limits.max)
        return memoryview(parts.astype(stored, copy=False).tobytes())

    def _finish(self, kind: object, error: object, traceback: object) -> None:
        """Close the socket once its queue is empty, unless the sink is stopped or has failed."""
        if error or self._stopped.is_set() or not self._sent:
            super()._finish(kind, error, traceback)
            return
        self._socket.close(linger=-1)
        # Nothing can interrupt this wait, so it runs in a thread that may be left behind.
        draining = threading.Thread(target=self._context.term, daemon=True)
        draining.start()
        while draining.is_alive() and not self._stopped.is_set():
            draining.join(POLL_S)
