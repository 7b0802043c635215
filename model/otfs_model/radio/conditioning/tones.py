"""Find steady tones in a frame's spectrum.

The samples are the receiver's, at two per symbol. Frequencies are in cycles per sample.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ...blocks.frontend import air
from ...design import Design
from ...numeric.arrays import Array, Complexes
from .band import HALF_WIDTH
from .notches import reach
from .search import taper

MOST_TONES = 12

# The matched filter lets through a little more than the signal's band.
_EDGE = 1.1 * HALF_WIDTH / air.OVERSAMPLING
# The unique words put a spectral line on every subcarrier. A tone must stand this far above the
# peaks of the `_NEIGHBOURS` subcarriers to each side.
_PROMINENCE = 6
_NEIGHBOURS = 8
# In the data alone, it must stand this far above the mean power of a bin.
_DATA_PROMINENCE = 18
# A tone 30 dB below the signal costs no mode anything.
_NEGLIGIBLE = 1e-3
_HANN_POWER = 3 / 8


class Line(NamedTuple):
    """A spectral line at `frequency`, whose `power` is relative to the signal's."""

    frequency: float
    power: float


def _periodogram(samples: Complexes) -> Array:
    return np.asarray(np.abs(scipy.fft.fftshift(scipy.fft.fft(samples.ravel()))) ** 2)


def _typical(values: Array) -> Array:
    """Return, for each subcarrier, the upper quartile of the values around it."""
    around = sliding_window_view(np.pad(values, _NEIGHBOURS, "wrap"), 2 * _NEIGHBOURS + 1)
    return np.sort(around)[:, 3 * _NEIGHBOURS // 2]


class Spectrum:
    """The periodogram of some rows of a frame."""

    def __init__(self, design: Design, samples: Complexes) -> None:
        self._design = design
        subcarriers = air.OVERSAMPLING * design.delay_bins
        samples = samples[: len(samples) // subcarriers * subcarriers]
        self._rows = (samples * taper(len(samples))).reshape(-1, subcarriers)
        self._power = _periodogram(self._rows)
        self._by_subcarrier = self._power.reshape(subcarriers, -1)
        self._frequencies = np.arange(subcarriers) / subcarriers - 0.5
        self._is_inside = np.abs(self._frequencies) < _EDGE
        self._totals = self._by_subcarrier.sum(1)
        # Tones are left out of the signal's power by limiting each subcarrier's share.
        inside = self._totals[self._is_inside]
        self._signal = float(np.minimum(inside, _PROMINENCE * np.median(inside)).sum())

    @property
    def signal_power(self) -> float:
        """The mean power of the samples, counting only the signal's band and no tone."""
        return self._signal / self._rows.size**2 / _HANN_POWER

    @property
    def outside(self) -> float:
        """The power outside the signal's band, relative to the signal's."""
        return float(self._totals[~self._is_inside].sum()) / (self._signal or math.inf)

    def _in_data(self, bins: Array) -> Array:
        """Return those bins whose power is in the data too, and so is not the unique words'.

        Echoes that cancel on most subcarriers can make the words' other lines prominent.
        """
        guard = air.OVERSAMPLING * self._design.guard
        is_data = np.zeros(self._rows.shape[1], np.float32)
        is_data[2 * guard : -guard - air.OVERSAMPLING] = 1
        share = is_data.mean()
        power = _periodogram(self._rows * is_data)[bins] / share**2
        rows = len(self._rows)
        floor = _typical(self._totals)[bins // rows] / rows / share
        return np.asarray(bins[power > np.maximum(self._power[bins] / 3, _DATA_PROMINENCE * floor)])

    def lines(self) -> list[Line]:
        """Return the tones in the signal's band, the strongest first."""
        power = self._power
        floor = _typical(self._by_subcarrier.max(1))
        least = np.maximum(_PROMINENCE * floor, _NEGLIGIBLE * self._signal)
        least[~self._is_inside] = np.inf
        if len(bins := np.flatnonzero(self._by_subcarrier > least[:, None])):
            bins = self._in_data(bins)
        # The main lobe of the Hann window is two bins wide to each side.
        width = max(reach(self._design) * len(power), 3)
        lines: list[Line] = []
        while self._signal and len(bins) and len(lines) < MOST_TONES:
            peak = bins[power[bins].argmax()]
            below, at, above = np.sqrt(power[peak - 1 : peak + 2].astype(float))
            offset = 2 * (above - below) / (below + 2 * at + above)
            total = float(power[peak - 2 : peak + 3].sum())
            lines.append(Line(float(peak + offset) / len(power) - 0.5, total / self._signal))
            # The window's side lobes fall with the cube of the distance.
            distance = np.abs(bins - peak).astype(float)
            bins = bins[(distance > width) & (power[bins] * distance**6 > power[peak])]
        return lines
