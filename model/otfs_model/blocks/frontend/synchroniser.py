"""The stages in their order: converter words go in, and frames come out.

What it finds depends on the words alone, and never on how they are cut into pieces.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Complexes

from . import stages
from .air import OVERSAMPLING, PERIOD, SHORT, SPAN
from .floating import Arithmetic
from .stages import LAGS, PATIENCE, WINDOW, YIELDING, Lock, Runs


class Found(NamedTuple):
    """A frame: its first sample, its mode's number, its offset in turns a symbol, and its rows.

    `level` is that of its strongest row. The last row holds only the closing word.
    """

    sample: int
    mode: int
    offset: float
    level: int
    rows: Complexes


class _Candidate(NamedTuple):
    end: int
    size: float
    run: Runs


def _sample(lock: Lock) -> int:
    return OVERSAMPLING * (lock.echo - SHORT - SPAN)


class Synchroniser:
    """Finds frames. It keeps one frame's symbols at most, beside the piece that it is given.

    The search goes on inside a frame. So if samples were lost, the next preamble is still seen, and
    the damaged frame is given up. `counts` has the `locks`, `false_alarms` and frames `cut` so, and
    `latest` is the first sample of the last lock.
    """

    def __init__(self, design: Design, arithmetic: Arithmetic) -> None:
        self._design, self._a = design, arithmetic
        self._samples = np.zeros(OVERSAMPLING * SPAN, complex)
        # Places count symbols from the stream's start.
        self._symbols, self._first = np.zeros(SHORT, complex), -SHORT
        self._next_end = PERIOD
        self._candidate: _Candidate | None = None
        self._lock: Lock | None = None
        self.counts: Counter[str] = Counter()
        self.latest: int | None = None

    @property
    def _now(self) -> int:
        return self._first + len(self._symbols)

    def _end(self, lock: Lock) -> int:
        return lock.start + self._design.symbols + self._design.guard

    def push(self, words: Complexes) -> list[Found]:
        """Take converter words, and give the frames that no preamble can now cut short."""
        samples = np.concatenate([self._samples, words])
        symbols = stages.matched_filter(self._a, samples)
        self._samples = samples[OVERSAMPLING * len(symbols) :]
        self._symbols = np.concatenate([self._symbols, symbols])

        found = []
        for lock in self._search():
            if self._lock and lock.start < self._end(self._lock):
                self.counts["cut"] += 1
            elif self._lock:
                found.append(self._frame(self._lock))
            self._lock, self.latest = lock, _sample(lock)
        if self._lock and self._now >= self._end(self._lock) + PATIENCE:
            found.append(self._frame(self._lock))
            self._lock = None
        keep = (self._candidate.end if self._candidate else self._next_end) - SHORT
        keep = min(keep, self._lock.start) if self._lock else keep
        self._symbols, self._first = self._between(keep, self._now), keep
        return found

    def _between(self, start: int, stop: int) -> Complexes:
        return self._symbols[start - self._first : stop - self._first]

    def _search(self) -> Iterator[Lock]:
        """Try each new block as a short part's last."""
        ends = np.arange(self._next_end, self._now + 1, PERIOD)
        if not len(ends):
            return
        self._next_end = int(ends[-1]) + PERIOD
        runs = stages.repeats(self._a, self._between(ends[0] - SHORT, ends[-1]))
        sizes = stages.likeness(runs.alike, runs.power)
        for index in np.flatnonzero(sizes):
            yield from self._settle(ends[index])
            old = self._candidate
            is_past = old is not None and ends[index] >= old.end + SHORT
            if not old or sizes[index] * (YIELDING if is_past else 1) > old.size:
                self.counts["false_alarms"] += int(is_past)
                run = Runs(*(part[index] for part in runs))
                self._candidate = _Candidate(int(ends[index]), sizes[index], run)
        yield from self._settle(ends[-1])

    def _settle(self, end: int) -> Iterator[Lock]:
        """Confirm the candidate, if it has stood for long enough by this block."""
        if (candidate := self._candidate) and end >= candidate.end + PATIENCE:
            at, self._candidate = candidate.end - LAGS // 2, None
            window = self._between(at, at + WINDOW)
            lock = stages.confirm(self._a, self._design, window, candidate.run)
            self.counts["locks" if lock else "false_alarms"] += 1
            if lock:
                yield lock._replace(echo=at + lock.echo, start=at + lock.start)

    def _frame(self, lock: Lock) -> Found:
        a, design = self._a, self._design
        rows = np.zeros((design.doppler_bins + 1, design.delay_bins), complex)
        symbols = self._between(lock.start, self._end(lock))
        rows.ravel()[: len(symbols)] = symbols - lock.dc
        offset = stages.fine_offset(a, design, rows, lock.offset)
        stored, level = stages.store(a, design, rows)
        rows = stages.read(a, design, stored, level, stages.frame_dc(a, design, rows), offset)
        return Found(_sample(lock), lock.mode, offset, int(level.max()), rows)
