"""Pack datagrams into the records of successive frames, and put them together again."""

from dataclasses import dataclass

from .datagrams import DATAGRAM_NUMBERS, MOST_BYTES, RECORD_OVERHEAD, LinkFrame, Record
from .fair_queue import Datagram, FairQueue

REPEAT_WINDOW = 2**16
"""A frame whose number is this far or further from the last one's starts the count afresh."""

MOST_RUNS = 8
"""A receiver remembers this many runs of senders, and forgets the one heard longest ago."""


class Packer:
    """The sender's side. `completed` counts the datagrams whose last byte has been packed."""

    def __init__(self, queue: FairQueue) -> None:
        self._queue = queue
        # The one datagram that is split between frames, and how many of its bytes have gone.
        self._split: Datagram | None = None
        self._at = 0
        self.completed = 0

    @property
    def has_data(self) -> bool:
        """Whether a datagram, or the rest of one, waits."""
        return bool(self._split or self._queue.bytes)

    def fill(self, room: int) -> tuple[Record, ...]:
        """Return the next frame's records, which take at most `room` bytes."""
        records = self._overtaking(room)
        room -= sum(RECORD_OVERHEAD + len(record.data) for record in records)
        while room > RECORD_OVERHEAD and (datagram := self._split or self._queue.take()):
            data = datagram.data[self._at : self._at + room - RECORD_OVERHEAD]
            is_last = self._at + len(data) == len(datagram.data)
            records.append(Record(datagram.port, data, self._at == 0, is_last))
            room -= RECORD_OVERHEAD + len(data)
            self._split = None if is_last else datagram
            self._at = 0 if is_last else self._at + len(data)
        self.completed += sum(record.is_last for record in records)
        return tuple(records)

    def _overtaking(self, room: int) -> list[Record]:
        """Give other flows up to half of a frame that the split datagram would fill alone."""
        records: list[Record] = []
        if self._split and self._split.cost - self._at >= room:
            share = room // 2
            while datagram := self._queue.take_small(share, self._split.flow):
                records.append(Record(datagram.port, datagram.data))
                share -= datagram.cost
        return records

    def abandon(self) -> None:
        """Drop every datagram that is queued or only partly sent."""
        self._queue.clear()
        self._queue.dropped += self._split is not None
        self._split = None
        self._at = 0


@dataclass
class _History:
    """What a receiver remembers of one run: its last frame, and its unfinished datagram."""

    number: int
    completed: int
    port: int = 0
    partial: bytearray | None = None


class Unpacker:
    """The receiver's side. It hands on only whole datagrams, each once and in the order sent.

    `missed_frames` counts the gaps in the frames' numbers, and `lost` the datagrams that they cost.
    """

    def __init__(self) -> None:
        self._runs: dict[int, _History] = {}
        self.missed_frames = 0
        self.lost = 0

    def is_repeat(self, frame: LinkFrame) -> bool:
        """Return whether this frame, or a later frame of its run, was received before."""
        history = self._runs.get(frame.run)
        return history is not None and 0 <= history.number - frame.number < REPEAT_WINDOW

    def take(self, frame: LinkFrame) -> list[Record]:
        """Take a frame that is no repeat, and return the datagrams that it completes."""
        history = self._follow(frame)
        whole = []
        for record in frame.records:
            if datagram := self._joined(history, record):
                whole.append(datagram)
            elif record.is_last:
                self.lost += 1
            history.completed += record.is_last
        return whole

    def _follow(self, frame: LinkFrame) -> _History:
        """Update and return the history of a frame's run, and count any frames that were missed."""
        history = self._runs.pop(frame.run, None)
        if history is None or not 0 < frame.number - history.number < REPEAT_WINDOW:
            history = _History(frame.number, frame.completed)
        elif missed := frame.number - history.number - 1:
            self.missed_frames += missed
            self.lost += (frame.completed - history.completed) % DATAGRAM_NUMBERS
            history.partial = None
        history.number = frame.number
        history.completed = frame.completed
        self._runs[frame.run] = history
        if len(self._runs) > MOST_RUNS:
            del self._runs[next(iter(self._runs))]
        return history

    @staticmethod
    def _joined(history: _History, record: Record) -> Record | None:
        """Add a record to the unfinished datagram, and return the datagram if it is now whole."""
        if record.is_first and record.is_last:
            return record
        if record.is_first:
            history.port = record.port
            history.partial = bytearray()
        partial = history.partial
        history.partial = None
        if partial is None or record.port != history.port:
            return None
        if len(partial) + len(record.data) > MOST_BYTES:
            return None
        partial += record.data
        if record.is_last:
            return Record(record.port, bytes(partial))
        history.partial = partial
        return None
