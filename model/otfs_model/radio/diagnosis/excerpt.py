"""Keep the stretch of a recording that best shows what went wrong, in bounded memory."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...numeric.arrays import Complexes

# A piece's level is judged on every 61st sample. The step is prime, to miss any period of a frame.
_LEVEL_STEP = 61
# The strongest stretch is looked for this many times per excerpt's length.
_LOOKS = 16


class Excerpt(NamedTuple):
    """Some consecutive `samples` of a recording, of which the first has the index `start`."""

    samples: Complexes
    start: int


class _Held(NamedTuple):
    piece: Complexes
    start: int
    level: float


class ExcerptKeeper:
    """Keeps the `length` samples from a marked one on, or without a mark the strongest stretch.

    It holds the pieces themselves and copies nothing, so a good recording costs it little.
    `count` is the number of samples that it has seen.
    """

    def __init__(self, length: int) -> None:
        self._length = length
        self._recent: deque[_Held] = deque()
        self._kept: list[_Held] = []
        self._kept_level = 0.0
        self._next_look = 0
        self._mark: int | None = None
        self._kept_from = 0
        self._seeks_strongest = True
        self.count = 0

    @property
    def is_collecting(self) -> bool:
        """Whether some of the samples after the latest mark are still to come."""
        return self._mark is not None

    def add(self, piece: Complexes) -> None:
        """Take the next samples."""
        for at in range(0, len(piece), self._length):
            self._add(piece[at : at + self._length])

    def _add(self, piece: Complexes) -> None:
        level = 0.0
        if self._seeks_strongest:
            some = piece[::_LEVEL_STEP]
            level = float(np.abs(some.astype(complex)).mean()) * len(piece)
        self._recent.append(_Held(piece, self.count, level))
        self.count += len(piece)
        if self._mark is not None:
            if self.count < self._mark + self._length:
                return
            self._kept = list(self._recent)
            self._kept_from = self._mark
            self._mark = None
        self._drop(self.count - self._length)
        if self._seeks_strongest and self.count >= self._next_look:
            self._look()

    def _look(self) -> None:
        self._next_look = self.count + self._length // _LOOKS
        level = sum(held.level for held in self._recent)
        if level >= self._kept_level:
            self._kept = list(self._recent)
            self._kept_level = level

    def _drop(self, sample: int) -> None:
        while len(self._recent) > 1 and self._recent[1].start <= sample:
            self._recent.popleft()

    def _stop_seeking(self) -> None:
        if self._seeks_strongest:
            self._seeks_strongest = False
            self._kept = []

    def release(self, sample: int) -> None:
        """Let go of the samples before `sample`, in which a frame was received."""
        self._stop_seeking()
        if not self.is_collecting:
            self._drop(sample)

    def mark(self, sample: int) -> None:
        """Keep the samples from `sample` on. Once all have come, they replace any earlier ones."""
        self._stop_seeking()
        self._mark = sample
        self._drop(sample)

    def excerpt(self) -> Excerpt:
        """Return what has been kept."""
        if self._seeks_strongest:
            self._look()
        held, first = self._kept, self._kept_from
        if not held and self._mark is not None:
            held, first = list(self._recent), self._mark
        if not held:
            return Excerpt(np.zeros(0, complex), 0)
        samples = np.concatenate([each.piece for each in held])
        if self._seeks_strongest:
            return Excerpt(samples, held[0].start)
        skipped = max(first - held[0].start, 0)
        return Excerpt(samples[skipped:][: self._length], held[0].start + skipped)
