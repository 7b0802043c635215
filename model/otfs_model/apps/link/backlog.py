"""A short buffer between a radio's sample stream and a receiver that may fall behind."""

import threading
from collections import deque
from collections.abc import Iterator

from ...files.samples.streams import Source
from ...numeric.arrays import Array

MOST_BEHIND_S = 0.2
"""A receiver that is further behind a radio than this skips to the present."""


class Backlog:
    """Reads a source in a thread of its own, and buffers up to `most` samples.

    A full buffer is emptied at once, and `overruns` counts one. One long gap costs few
    frames, where the many short ones of a device's own buffer would break nearly all of them. A
    source without a clock is made to wait instead, and loses nothing.
    """

    def __init__(self, source: Source, most: int) -> None:
        self._source = source
        self._most = most
        self._waiting: deque[Array] = deque()
        self._samples = 0
        self._changed = threading.Condition()
        self._is_closed = False
        self._error: Exception | None = None
        self.overruns = 0

    def _fill(self) -> None:
        try:
            for piece in self._source.pieces():
                self._put(piece)
        except Exception as error:
            self._error = error
        finally:
            self._close()

    def _put(self, piece: Array) -> None:
        with self._changed:
            if not self._source.has_clock:
                self._changed.wait_for(lambda: not self._waiting or self._is_closed)
            if self._samples > self._most:
                self.overruns += 1
                self._waiting.clear()
                self._samples = 0
            self._waiting.append(piece)
            self._samples += len(piece)
            self._changed.notify_all()

    def _close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _take(self) -> Array | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_closed)
            if not self._waiting:
                return None
            self._samples -= len(self._waiting[0])
            self._changed.notify_all()
            return self._waiting.popleft()

    def pieces(self) -> Iterator[Array]:
        """Yield the source's pieces until it ends or is stopped, and raise what it raises."""
        reader = threading.Thread(target=self._fill, name="otfs link source", daemon=True)
        reader.start()
        try:
            while (piece := self._take()) is not None:
                yield piece
        finally:
            self._source.stop()
            self._close()
            reader.join()
        if self._error:
            raise self._error
