"""Putting one file together from packets, which may be lost, repeated, or of another file."""

from bisect import bisect_left, bisect_right
from typing import IO

from ...blocks.packet.packet import VERSION, Packet

_MOST_NOTES = 16


class Assembly:
    """Writes each payload at its place in a stream, and knows which bytes are still missing.

    It takes the file whose identity is `file`, or else the first that it meets, and none of more
    than `max_bytes`.
    """

    def __init__(self, stream: IO[bytes], file: int | None, max_bytes: int) -> None:
        self._stream, self._max_bytes, self.file = stream, max_bytes, file
        self.size: int | None = None
        self.is_started = self._has_payload = False
        self.notes: dict[str, None] = {}
        self._end = 0
        # The starts and the ends of the stretches that have arrived, in turn.
        self._edges: list[int] = []

    def _note(self, note: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes[note] = None

    def add(self, packet: Packet) -> None:
        """Take what passed its check in one frame."""
        if not (header := packet.header):
            return
        end, name = header.offset + header.length, f"{header.file:016x}"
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
            self.file, self.is_started, self._end = header.file, True, max(self._end, end)
            self.size = self.size if header.size is None else header.size
            if packet.payload is not None:
                self._write(header.offset, packet.payload)

    def _write(self, start: int, payload: bytes) -> None:
        self._stream.seek(start)
        self._stream.write(payload)
        self._has_payload, end = True, start + len(payload)
        first, last = bisect_left(self._edges, start), bisect_right(self._edges, end)
        self._edges[first:last] = [start] * (1 - first % 2) + [end] * (1 - last % 2)

    @property
    def length(self) -> int:
        """The file's size, or as much of it as is known."""
        return self._end if self.size is None else self.size

    @property
    def missing(self) -> list[tuple[int, int | None]]:
        """Each stretch that has not arrived. The last ends in None if no frame told the size."""
        edges = [0, *self._edges]
        gaps = zip(edges[::2], [*edges[1::2], self.size], strict=True)
        return [(start, end) for start, end in gaps if start != end and self.is_started]

    @property
    def complete(self) -> bool:
        """Whether every byte has arrived."""
        return self._has_payload and not self.missing
