"""Find a preamble at any frequency in a recording's band, upright or with its spectrum inverted.

The short preamble repeats every 32 symbols, so its spectrum is a comb, wherever its carrier lies.
Three tests follow each other, and each costs more and runs more rarely than the one before:

1. A spectrogram shows when, and in which part of the band, there is a comb of that pitch.
2. A finer spectrum of that moment gives the carrier's frequency, modulo the pitch.
3. The long preamble is correlated at each tooth of the comb, in both senses of the spectrum.

Each test whitens its input, so that tones and neighbouring signals count no more than noise.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ...blocks.frontend import air
from ...link.mixing import phasors
from ...numeric.arrays import Array
from .band import Band
from .tape import Tape

BATCH_SYMBOLS = 32768
"""The symbols of one spectrogram, which is enough to amortise the calls and to whiten by."""

# A spectrogram's row is half a short preamble long, so that one row always lies inside it.
_ROW_SYMBOLS = air.SHORT // 2
# These rows after the last show whether a comb is still growing, and steady a short batch's means.
_FURTHER_ROWS = 8
# Bins are summed in groups of this many, which are an eighth of the symbol rate wide.
_GROUP = 32
# A bin counts as at most this many times its mean, so that a pulsed tone is not a comb.
_MOST_EXCESS = 8
# The comb's depth, from 0 to 1, is about 0.4 at an SNR of 0 dB. Noise exceeds this in one
# row of a thousand.
_LEAST_DEPTH = 0.19
# The finer spectra have this many bins per symbol rate, and so `_PITCH` bins from tooth to tooth.
_FINE_BINS = 1024
_PITCH = _FINE_BINS // air.PERIOD
# Folded over its teeth, a preamble's spectrum peaks at 5 times its mean at an SNR of -3 dB.
_LEAST_FOLD = 2.2
# Noise exceeds this multiple of the mean correlation power about once in 10^7 tries.
_LEAST_CORRELATION = 28
# The correlation is tried at this many teeth to each side of the comb's apparent centre.
_TEETH = 16
# Tests 2 and 3 spend a credit that each row of the spectrogram adds 1 to. This bounds the time
# that other systems' periodic bursts can take.
_FOLD_COST = 24
_CORRELATION_COST = 240
_MOST_CREDIT = 8000
_TINY = 1e-30


class Sighting(NamedTuple):
    """A preamble that starts at `sample`, with its carrier at `hz` from the recording's centre."""

    sample: int
    hz: float
    is_inverted: bool
    amplitude: float


@lru_cache(8)
def taper(count: int, flat: float = 0.0) -> Array:
    """Return a Tukey window whose middle share `flat` is 1. With none, it is a Hann window."""
    from_edge = 1 - np.abs(np.linspace(-1, 1, count + 2, dtype=np.float32)[1:-1])
    return np.asarray(np.sin(np.minimum(from_edge / (1 - flat), 1) * (math.pi / 2)) ** 2)


class PreambleSearch:
    """Searches a recording for preambles whose carrier lies from `lowest_hz` to `highest_hz`."""

    def __init__(self, band: Band, lowest_hz: float, highest_hz: float) -> None:
        self._band = band
        self._lowest_hz = lowest_hz
        self._highest_hz = highest_hz
        self._credit = _MOST_CREDIT
        groups = scipy.fft.next_fast_len(band.samples(_ROW_SYMBOLS / _GROUP))
        self._row = groups * _GROUP
        self._row_taper = taper(self._row).repeat(2)
        hz = scipy.fft.fftfreq(self._row, 1 / band.rate_hz).reshape(groups, _GROUP)
        comb = phasors(hz * air.PERIOD / band.symbol_rate)
        self._weights = np.stack([comb.real, comb.imag, np.ones_like(comb.real)], 2)
        # A sub-band is as many adjacent groups as the signal fills, and one starts at each group.
        self._width = round(groups * band.symbol_rate / band.rate_hz)
        self._centres_hz = self._wrapped(hz[:, 0] + self._width / groups * band.rate_hz / 2)
        slack = band.symbol_rate / 4
        self._is_sought = (lowest_hz - slack <= self._centres_hz) & (
            self._centres_hz <= highest_hz + slack
        )
        self._fine = band.samples(_FINE_BINS)
        self._bin_hz = band.rate_hz / self._fine
        self._offsets = np.arange(_FINE_BINS) - _FINE_BINS // 2
        long = air.sequences()[1]
        spectra = scipy.fft.fft([long, long.conj()], _FINE_BINS)[:, self._offsets]
        self._templates = (spectra.conj() / np.linalg.norm(spectra[0])).astype(np.complex64)

    def _wrapped(self, hz: Array) -> Array:
        rate_hz = self._band.rate_hz
        return (hz + rate_hz / 2) % rate_hz - rate_hz / 2

    def sightings(self, tape: Tape, start: int, stop: int) -> list[Sighting]:
        """Return the preambles that start between two positions of the tape, earliest first."""
        band = self._band
        found: list[Sighting] = []
        for sample, hz in self._combs(tape, start, stop):
            if (credit := self._credit) < _FOLD_COST + _CORRELATION_COST:
                break
            if any(
                abs(sample - other.sample) < band.samples(air.SHORT)
                and abs(hz - other.hz) < band.symbol_rate
                for other in found
            ):
                continue
            if sighting := self._confirmed(tape, sample, hz):
                found.append(self._source(tape, sample, sighting))
                # Only time that is spent in vain is rationed.
                self._credit = credit
        return sorted(found)

    def _combs(self, tape: Tape, start: int, stop: int) -> Iterator[tuple[int, float]]:
        """Yield the rough start and carrier frequency of each comb, the deepest first."""
        starts = -(-(stop - start) // self._row)
        self._credit = min(self._credit + starts, _MOST_CREDIT)
        rows = tape.excerpt(start, (starts + _FURTHER_ROWS) * self._row)[0].reshape(-1, self._row)
        if not rows.any():
            return
        rows.view(np.float32)[:] *= self._row_taper
        power = np.abs(scipy.fft.fft(rows, overwrite_x=True))
        power *= power
        power *= 1 / (power.mean(0) + _TINY)
        np.minimum(power, _MOST_EXCESS, out=power)
        # Weighted by the comb, a sub-band's power sums to its autocorrelation at 32 symbols.
        sums = power.reshape(len(rows), -1, _GROUP).transpose(1, 0, 2) @ self._weights
        sums = sums[:, :-1] + sums[:, 1:]
        wrapped = np.concatenate([sums, sums[: self._width - 1]])
        for group in range(1, self._width):
            sums += wrapped[group : group + len(sums)]
        strength = np.hypot(sums[..., 0], sums[..., 1])
        depth = strength / (sums[..., 2] + _TINY)
        strength *= (depth > _LEAST_DEPTH) & self._is_sought[:, None]
        peaks = []
        while strength.any():
            group, row = np.unravel_index(strength.argmax(), strength.shape)
            if row < starts:
                peaks.append((depth[group, row], int(row), float(self._centres_hz[group])))
            near = (group + np.arange(-self._width // 2, self._width // 2 + 1)) % len(strength)
            strength[near, max(row - 2, 0) : row + 3] = 0
        for _, row_index, hz in sorted(peaks, reverse=True):
            yield start + row_index * self._row, hz

    def _confirmed(self, tape: Tape, sample: int, hz: float) -> Sighting | None:
        """Return the preamble that a comb near `sample` and `hz` belongs to, if it is one."""
        self._credit -= _FOLD_COST
        short = tape.excerpt(sample, self._fine // 2)[0] * taper(self._fine // 2, 0.5)
        centre = round(hz / self._bin_hz)
        spectrum = scipy.fft.fft(short, self._fine).take(centre + self._offsets, mode="wrap")
        teeth = np.abs(spectrum).reshape(-1, _PITCH) ** 2
        fold = (teeth / (teeth.mean(1, keepdims=True) + _TINY)).mean(0)
        if fold.max() < _LEAST_FOLD:
            return None
        self._credit -= _CORRELATION_COST
        return self._correlated(tape, sample, centre + int(fold.argmax()), _TEETH)

    def _correlated(self, tape: Tape, sample: int, tooth: int, teeth: int) -> Sighting | None:
        """Seek the long preamble at the bin `tooth`, and at `teeth` teeth to each side of it."""
        band = self._band
        first = sample + band.samples(air.SHORT - (_FINE_BINS - air.LONG) // 2)
        reach = teeth * _PITCH + _FINE_BINS // 2
        spectrum = scipy.fft.fft(tape.excerpt(first, self._fine)[0] * taper(self._fine, 0.5))
        spectrum = spectrum.take(tooth + np.arange(-reach, reach), mode="wrap")
        magnitude = np.abs(spectrum)
        shifted = sliding_window_view(spectrum / (magnitude + _TINY), _FINE_BINS)[::_PITCH]
        # Padding to twice the length gives two lags per symbol, so that no path falls between.
        lags = np.abs(
            scipy.fft.ifft(self._templates[:, None] * shifted, 2 * _FINE_BINS, norm="forward")
        )
        hz = self._wrapped((tooth + _PITCH * np.arange(-teeth, teeth + 1)) * self._bin_hz)
        lags[:, (hz < self._lowest_hz) | (hz > self._highest_hz)] = 0
        sense, index, lag = np.unravel_index(lags.argmax(), lags.shape)
        if lags[sense, index, lag] ** 2 < _LEAST_CORRELATION:
            return None
        start = first + band.samples(lag / 2 - air.SHORT - air.SPAN / 2)
        level = np.median(magnitude[index * _PITCH :][:_FINE_BINS])
        return Sighting(start, float(hz[index]), bool(sense), level * lags[sense, index, lag])

    def _source(self, tape: Tape, sample: int, sighting: Sighting) -> Sighting:
        """Return the signal itself, if the sighting is only a weak copy of it.

        The pulse's roll-off repeats the spectrum a symbol rate away, and I/Q imbalance mirrors it.
        """

        def strongest(present: Sighting, *rivals_hz: float) -> Sighting:
            rivals = (self._correlated(tape, sample, round(f / self._bin_hz), 0) for f in rivals_hz)
            return max([present, *filter(None, rivals)], key=attrgetter("amplitude"))

        symbol_rate = self._band.symbol_rate
        sighting = strongest(sighting, sighting.hz - symbol_rate, sighting.hz + symbol_rate)
        return strongest(sighting, -sighting.hz)
