"""Reassemble one file from packets, which may be lost, repeated, or part of another file."""

from bisect import bisect_left, bisect_right
from typing import IO

from ...blocks.packet.packet import VERSION, Packet

_MOST_NOTES = 16


class Assembly:
    """Write each packet's payload at its offset in `stream`, and track the missing bytes.

    Only the file whose ID is `file` is accepted, or the first one seen if `file` is None. A file
    larger than `max_bytes` is refused.
    """

    def __init__(self, stream: IO[bytes], file: int | None, max_bytes: int) -> None:
        self._stream = stream
        self._max_bytes = max_bytes
        self.file = file
        self.size: int | None = None
        self.is_started = self._has_payload = False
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
            if packet.payload is not None:
                self._write(header.offset, packet.payload)

    def _write(self, start: int, payload: bytes) -> None:
        self._stream.seek(start)
        self._stream.write(payload)
        self._has_payload = True
        end = start + len(payload)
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
    def missing(self) -> list[tuple[int, int | None]]:
        """The missing byte ranges as (start, end). The last end is None if the size is unknown."""
        edges = [0, *self._edges]
        gaps = zip(edges[::2], [*edges[1::2], self.size], strict=True)
        return [(start, end) for start, end in gaps if start != end and self.is_started]

    @property
    def complete(self) -> bool:
        """Whether every byte has arrived."""
        return self._has_payload and not self.missing
