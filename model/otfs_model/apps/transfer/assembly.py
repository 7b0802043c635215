"""Reassemble one file from packets, which may be lost, repeated, or part of another file."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import pairwise
from typing import IO

from ...blocks.packet.packet import VERSION, Packet
from ..link.datagrams import is_link

BLOCK_BYTES = 1 << 20
"""The bytes of a file that are read, hashed or copied at a time."""

_MOST_NOTES = 16


class Assembly:
    """Write each packet's payload at its offset in `stream`, and track the missing bytes.

    Only the file whose ID is `file` is accepted, or the first one seen if `file` is None. The
    packets of any other file, or of one larger than `max_bytes`, are left out with a note.

    Bytes that have arrived are never overwritten. If a later packet gives other values for them,
    the flag `is_mixed` is set, and the file never counts as complete.
    """

    def __init__(self, stream: IO[bytes], file: int | None, max_bytes: int) -> None:
        self._stream = stream
        self._max_bytes = max_bytes
        self.file = file
        self.size: int | None = None
        self.is_started = False
        self.has_payload = False
        self.is_mixed = False
        # A sender that knows the size before the last frame has seen the whole file.
        self.was_read_ahead = False
        self.notes: dict[str, None] = {}
        self._end = 0
        # The byte ranges that have arrived, as a sorted list: start, end, start, end and so on.
        self._edges: list[int] = []

    def _note(self, note: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes[note] = None

    def add(self, packet: Packet) -> None:
        """Add one frame's packet. A header or payload that failed its check is None in it."""
        if not (header := packet.header):
            return
        end = header.offset + header.length
        name = f"{header.file:016x}"
        contradicts = self.size is not None and (
            end > self.size or header.size not in (None, self.size)
        )
        if header.version != VERSION:
            self._note(
                f"frames of the air interface {header.version} were left out; this is {VERSION}"
            )
        elif is_link(header):
            self._note(
                "frames were left out that carry no file: this is a live link; use otfs link"
            )
        elif self.file not in (None, header.file):
            self._note(f"frames of another file were left out; for that one, give --file {name}")
        elif (header.size or end) > self._max_bytes:
            self._note(
                f"frames of the file {name} were left out, as it has more than {self._max_bytes} "
                "bytes; raise --max-bytes"
            )
        elif contradicts or (header.size is not None and header.size < self._end):
            self._note(f"frames that give the file {name} another size were left out")
        else:
            self.file = header.file
            self.is_started = True
            self._end = max(self._end, end)
            self.size = self.size if header.size is None else header.size
            self.was_read_ahead |= header.size is not None and end < header.size
            if packet.payload is not None:
                self._write(header.offset, packet.payload)
                self.has_payload = True

    def adopt(self, source: IO[bytes], ranges: Iterable[tuple[int, int]], size: int | None) -> None:
        """Take the good `ranges` of an earlier copy of this file, and its `size` if it is known."""
        self.size = size if self.size is None else self.size
        for start, end in ranges:
            source.seek(start)
            for at in range(start, end, BLOCK_BYTES):
                self._write(at, source.read(min(BLOCK_BYTES, end - at)))
            self._end = max(self._end, end)

    def _write(self, start: int, payload: bytes) -> None:
        end = start + len(payload)
        first = bisect_right(self._edges, start)
        cuts = [start, *self._edges[first : bisect_left(self._edges, end)], end]
        for index, (low, high) in enumerate(pairwise(cuts), first):
            part = payload[low - start : high - start]
            self._stream.seek(low)
            if index % 2 == 0:
                self._stream.write(part)
            elif self._stream.read(len(part)) != part:
                self.is_mixed = True
        if payload:
            self._mark(start, end)

    def _mark(self, start: int, end: int) -> None:
        # Merge the new range. An end that lands at an odd index lies inside an existing range,
        # and so adds no edge.
        first = bisect_left(self._edges, start)
        last = bisect_right(self._edges, end)
        self._edges[first:last] = [start] * (1 - first % 2) + [end] * (1 - last % 2)

    @property
    def length(self) -> int:
        """The file's size in bytes or, if no header gave it, the end of the furthest packet."""
        return self._end if self.size is None else self.size

    @property
    def ranges(self) -> list[tuple[int, int]]:
        """The byte ranges that have arrived, as (start, end)."""
        return list(zip(self._edges[::2], self._edges[1::2], strict=True))

    @property
    def in_order(self) -> int:
        """How many bytes from the file's start have arrived without a gap."""
        return self._edges[1] if self._edges and self._edges[0] == 0 else 0

    @property
    def missing(self) -> list[tuple[int, int | None]]:
        """The missing byte ranges as (start, end). The last end is None if the size is unknown."""
        edges = [0, *self._edges]
        gaps = zip(edges[::2], [*edges[1::2], self.size], strict=True)
        return [(start, end) for start, end in gaps if start != end and self.is_started]

    @property
    def complete(self) -> bool:
        """Whether every byte has arrived."""
        return self.has_payload and not self.is_mixed and self.in_order == self.size
