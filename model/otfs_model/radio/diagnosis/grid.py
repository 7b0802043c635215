"""Measure the grid and the guard of a frame, from where its unique words lie.

The `rows` of these functions are a frame's symbols from the end of its preamble on. Two unique
words stand side by side there, and again after every M symbols.
"""

from typing import NamedTuple

import numpy as np

from ...blocks.frontend import air
from ...design.settings import LEAST_PILOT_ROWS, MAX_BINS
from ...link.pilots import zadoff_chu
from ...numeric.arrays import Complexes, Ints, Reals

_DELAY_BINS = 1 << np.arange(air.PERIOD.bit_length(), MAX_BINS.bit_length())
_GUARDS = range(4, air.MARK // 2 + 1)
# A pair's correlation power over its energy is 1 on average for data, and under this in every
# wrong grid.
_LEAST_SCORE = 3.5
# A path may fade to this share of its power within a few rows.
_FADED = 0.15
_AS_GOOD = 0.7
# Later pairs are sought this many symbols either way, since the clocks drift. Data scores about
# `_DATA_SCORE` at the best of those places.
_DRIFT = 2
_DATA_SCORE = 2.3


class FrameLayout(NamedTuple):
    """A frame's grid and guard. `doppler_bins` is None if the excerpt ends before the frame."""

    doppler_bins: int | None
    delay_bins: int
    guard: int


def _scores(rows: Complexes, places: Ints, guard: int) -> Reals:
    """Return how well a pair of unique words fits at each place; beyond the symbols, not at all."""
    pairs = rows.take(places[..., None] + np.arange(2 * guard), mode="clip")
    power = np.abs(pairs @ np.tile(zadoff_chu(guard), 2).conj()) ** 2
    scores = power / (np.vecdot(pairs, pairs).real + 1e-30)
    return np.asarray(scores * (places + 2 * guard <= len(rows)))


def _doppler_bins(rows: Complexes, delay_bins: int, guard: int) -> int | None:
    count = min((len(rows) - 2 * guard) // delay_bins, 2 * MAX_BINS)
    places = np.arange(1, count + 1)[:, None] * delay_bins + np.arange(-_DRIFT, _DRIFT + 1)
    scores = _scores(rows, places, guard).max(1)
    bins = max(LEAST_PILOT_ROWS, air.LEAST_SYMBOLS // delay_bins)
    while bins < count:
        excess = scores[:bins].mean() - _DATA_SCORE
        if scores[bins : 2 * bins].mean() < _DATA_SCORE + excess / 4:
            return bins
        bins *= 2
    return bins if bins == count else None


def measure_layout(rows: Complexes, expected_guard: int) -> FrameLayout | None:
    """Return the layout that the first rows show, or None if they show none.

    The expected guard is kept if it fits nearly as well as any other.
    """
    if not len(rows):
        return None
    places = np.outer(_DELAY_BINS, np.arange(LEAST_PILOT_ROWS))
    scores = np.array([_scores(rows, places, guard) for guard in _GUARDS])
    scores *= (4 * np.array(_GUARDS)[:, None] <= _DELAY_BINS)[..., None]
    by_guard = scores.mean(2).max(1)
    best = _GUARDS.index(expected_guard)
    if by_guard[best] < _AS_GOOD * by_guard.max():
        best = int(by_guard.argmax())
    # Every multiple of a row's length fits. A fraction of it has only data at its odd multiples.
    at_odd = scores[best, :, 1::2].mean(1)
    if by_guard[best] < _LEAST_SCORE or at_odd.max() < _LEAST_SCORE:
        return None
    delay_bins = int(_DELAY_BINS[np.argmax(at_odd >= max(_LEAST_SCORE, _FADED * at_odd.max()))])
    return FrameLayout(_doppler_bins(rows, delay_bins, _GUARDS[best]), delay_bins, _GUARDS[best])
