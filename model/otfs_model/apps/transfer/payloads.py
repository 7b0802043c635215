"""Cut a file or a pipe of bytes into the payloads of frames."""

import os
import time
from collections.abc import Iterator
from typing import BinaryIO

from ...errors import InputError
from ...files.samples.inlet import QUIET_S, Inlet
from ...radio.transmitter import Piece
from .assembly import BLOCK_BYTES
from .identity import identity_of, new_hash

READ_AHEAD = 1 << 22
"""The bytes read ahead from a pipe. One that ends within them is sent exactly as a file is."""

_CHANGED = "the file changed while it was sent; send it again once nothing writes to it"


class FilePayloads:
    """The payloads of a regular file, from the position at which its `stream` stands.

    The file is read twice: first for its `identity` and `size`, and then to be sent. Each block is
    checked against the first reading before any of it is sent, so that all frames with one identity
    carry one version of the file.
    """

    def __init__(self, stream: BinaryIO) -> None:
        self._descriptor = stream.fileno()
        self._start = stream.tell()
        self._first_stamp = self._stamp()
        self._digests = []
        self.size = 0
        digest = new_hash()
        for block in self._blocks():
            digest.update(block)
            self._digests.append(digest.digest())
            self.size += len(block)
        self.identity = int.from_bytes(digest.digest())

    def _stamp(self) -> tuple[int, int, int]:
        status = os.fstat(self._descriptor)
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def _blocks(self) -> Iterator[bytes]:
        at = self._start
        while block := os.pread(self._descriptor, BLOCK_BYTES, at):
            yield block
            at += len(block)

    def pieces(self, room: int) -> Iterator[Piece]:
        """Yield payloads of `room` bytes, and then the rest. An empty file has one payload."""
        digest = new_hash()
        blocks = self._blocks()
        pending = bytearray()
        sent = 0
        for expected in self._digests:
            digest.update(block := next(blocks, b""))
            if digest.digest() != expected:
                raise InputError(_CHANGED)
            pending += block
            while len(pending) > room:
                yield Piece(bytes(pending[:room]), self.identity, sent, self.size)
                del pending[:room]
                sent += room
        # Without its last frame, no receiver can take the file for whole.
        if self._stamp() != self._first_stamp and identity_of(self._blocks()) != self.identity:
            raise InputError(_CHANGED)
        yield Piece(bytes(pending), self.identity, sent, self.size)


class PipePayloads:
    """The payloads of a pipe, whose `size` is None unless it ends within the bytes read ahead.

    If it `is_live`, someone waits for the samples, and no byte is held back for more than about
    `QUIET_S`. Otherwise every frame but the last is filled, however long that takes.
    """

    def __init__(self, inlet: Inlet, is_live: bool) -> None:
        self._inlet = inlet
        self._is_live = is_live
        self._pending = bytearray()
        self._has_ended = False
        self._take()
        self._deadline = time.monotonic() + QUIET_S
        while not self._has_ended and len(self._pending) <= READ_AHEAD and self._comes_in_time():
            self._take()
        self.size = len(self._pending) if self._has_ended else None
        # Two open pipes may start with the same bytes, so the time keeps their IDs distinct.
        salt = b"" if self._has_ended else str(time.time_ns()).encode()
        self.identity = identity_of([bytes(self._pending), salt])

    def _take(self) -> None:
        data = self._inlet.take(min(BLOCK_BYTES, READ_AHEAD))
        self._pending += data
        self._has_ended = not data

    def _comes_in_time(self) -> bool:
        return not self._is_live or self._inlet.wait(self._deadline - time.monotonic())

    def pieces(self, room: int) -> Iterator[Piece | None]:
        """Yield payloads of up to `room` bytes, and None wherever the pipe has gone quiet.

        The last payload gives the size. It is empty if the pipe ended after it had gone quiet.
        """
        pending = self._pending
        sent = 0
        while True:
            while len(pending) > room:
                yield Piece(bytes(pending[:room]), self.identity, sent, self.size)
                del pending[:room]
                sent += room
                self._deadline = time.monotonic() + QUIET_S
            if self._has_ended:
                yield Piece(bytes(pending), self.identity, sent, sent + len(pending))
                return
            if self._comes_in_time():
                self._take()
                continue
            yield Piece(bytes(pending), self.identity, sent, None)
            yield None
            sent += len(pending)
            pending.clear()
            self._take()
            self._deadline = time.monotonic() + QUIET_S
