"""Find steady tones in a frame's spectrum, and cancel them in a stream.

Both work on the receiver's samples, at two per symbol. Frequencies are in cycles per sample.
Large products are taken row by row, because a whole matrix product would wake BLAS's threads,
which then spin on a core that a live link needs.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...blocks.frontend import air
from ...design import Design
from ...link.mixing import Pieces
from ...numeric.arrays import Array, Complexes, Reals
from .band import HALF_WIDTH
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

# The canceller fits a window of blocks, corrects `_STEP` of them, and looks `_AHEAD` beyond those.
_WINDOW = 192
_STEP = 32
_AHEAD = 32
# Blocks of this many symbols hold the stream back by at most 3,584 symbols.
_LEAST_BLOCK = 56
# On a large grid the blocks grow, so that the window still spans a frame.
_BLOCKS_PER_FRAME = 160
# A term of the fit must remove this many times the power that it would take from the signal.
_TERM_COST = 2.5
# The highest terms are few, so their mean is raised by this to serve as the signal's power.
_FLOOR_MARGIN = 1.5
# One notch follows whatever lies within this many cycles per window of its frequency.
_REACH = 8
# The weight that a notch's earlier calibrations keep when one is added.
_MEMORY = 0.8
_LEAST_COHERENCE = 0.6


class Line(NamedTuple):
    """A spectral line at `frequency`, whose `power` is relative to the signal's."""

    frequency: float
    power: float


def _periodogram(samples: Complexes) -> Array:
    return np.asarray(np.abs(fft.fftshift(fft.fft(samples.ravel()))) ** 2)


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


def _block(design: Design) -> int:
    """Return the number of samples over which the canceller averages a tone's amplitude."""
    return air.OVERSAMPLING * max(_LEAST_BLOCK, air.frame_symbols(design) // _BLOCKS_PER_FRAME)


def reach(design: Design) -> float:
    """Return how far from a notch's frequency a tone may be, and still be cancelled by it."""
    return _REACH / (_WINDOW * _block(design))


@lru_cache(4)
def _polynomials(count: int) -> Reals:
    """Return orthonormal polynomials `[degree, point]` on `count` points, a third as many."""
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), count // 3)
    return np.ascontiguousarray(np.linalg.qr(legendre)[0].T)


def _smoothed(envelope: Complexes) -> Complexes:
    """Fit a polynomial to a tone's complex amplitude, of the degree that the data justify.

    A steady tone gets a constant, and so a notch that takes next to nothing from the signal. A leak
    that fades gets a notch as wide as its Doppler spread, and a tone that has stopped gets none.
    """
    basis = _polynomials(len(envelope))
    terms = basis @ envelope.view(float).reshape(-1, 2)
    powers = np.vecdot(terms, terms)
    floor = (np.vecdot(envelope, envelope).real - powers.sum()) / (len(envelope) - len(basis))
    # A tone nearby is in that residue, but it is too fast to be in the highest terms.
    floor = min(floor, _FLOOR_MARGIN * powers[-(len(powers) // 3) :].mean())
    gains = np.cumsum(powers - _TERM_COST * floor)
    count = gains.argmax() + 1 if gains.max() > _TERM_COST * floor else 0
    return np.asarray((basis[:count].T @ terms[:count]).view(complex)[:, 0])


class Notches:
    """Cancels tones in a stream, and follows their `frequencies`, which are strongest first."""

    def __init__(self, design: Design, frequencies: list[float]) -> None:
        self.frequencies = np.array(frequencies)
        self._design = design
        self._block = _block(design)
        # The sums of products of each notch's content and the signal's own line in it.
        self._products = np.zeros((2, 2, len(frequencies)), complex)
        self._shares = np.ones(len(frequencies), complex)

    def calibrate(self, samples: Complexes) -> None:
        """Learn, from some rows of a frame, what share of each notch's content is the signal's own.

        The unique words have a line on the carrier, which fades just as a leak there does. Without
        it the channel estimate has a hole. It is told from the leak by being absent from the data.
        """
        guard, row = (air.OVERSAMPLING * n for n in (self._design.guard, self._design.delay_bins))
        rows = (len(samples) - 2 * guard) // row
        # Each row then starts with data alone, and ends with two unique words and their echoes.
        shifted = samples[2 * guard :][: rows * row].reshape(rows, row)
        within = np.exp(1j * math.tau * np.outer(self.frequencies, np.arange(row)))
        is_data = np.arange(row) < row - 7 * guard // 2
        weights = np.stack([within / row, within * (1 / row - is_data / is_data.sum())])
        across = np.exp(-1j * math.tau * row * np.outer(np.arange(rows), self.frequencies))
        means = np.vecdot(weights[:, None].astype(samples.dtype), shifted[:, None])
        means = means * across * taper(rows)[:, None]
        # Only what lies within the notch counts, and not another tone nearby.
        is_within = np.abs(fft.fftfreq(rows, row)) <= max(reach(self._design), 1 / rows / row)
        spectra = fft.fft(means, axis=1)[:, is_within]
        self._products *= _MEMORY
        self._products += np.einsum("akt,bkt->abt", spectra.conj(), spectra)
        (content, overlap), (_, own) = self._products
        # A tone that merely lies on such a line does not fade with it, and is removed whole.
        is_leak = np.abs(overlap) ** 2 > _LEAST_COHERENCE * (content * own).real
        self._shares = 1 - np.divide(overlap, content, np.zeros_like(overlap), where=is_leak)

    def _cancelled(self, window: Complexes, start: int, stop: int) -> Complexes:
        """Return `window[start:stop]`, less the tones that are fitted to the whole window."""
        block = self._block
        count = len(window) // block
        # Fewer blocks than this cannot tell a tone from the signal.
        if count < _STEP // 4:
            return window[start:stop]
        radians = 1j * math.tau * self.frequencies[:, None]
        within = np.exp(radians * np.arange(block))
        # One more block than is fitted covers a last, incomplete one.
        across = np.exp(radians * block * np.arange(count + 1))
        averaging = (within[:, None] / block).astype(window.dtype)
        means = np.vecdot(averaging, window[: count * block].reshape(count, block)).astype(complex)
        coupling = np.vecdot(averaging, within).T
        amplitudes = np.empty((len(within), 2, count + 1), complex)
        for index, turns in enumerate(across):
            fit = _smoothed(means[index] * turns[:count].conj())
            # What this tone adds to the weaker ones' means must not be subtracted twice.
            means -= coupling[index, :, None] * (fit * turns[:count])
            level, slope = amplitudes[index]
            level[:count] = fit * self._shares[index]
            level[count] = 2 * level[count - 1] - level[count - 2]
            slope[1:-1] = (level[2:] - level[:-2]) / 2
            slope[0] = level[1] - level[0]
            slope[-1] = slope[-2]
            self.frequencies[index] += np.angle(np.vecdot(fit[:-1], fit[1:])) / math.tau / block / 2
        blocks = slice(start // block, -(-stop // block))
        weights = (amplitudes[..., blocks] * across[:, None, blocks]).reshape(2 * len(within), -1)
        ramp = (np.arange(block) - (block - 1) / 2) / block
        shapes = np.stack([within, within * ramp], 1).reshape(-1, block)
        tones: Array = weights.T[:, None].astype(window.dtype, order="C") @ shapes.astype(
            window.dtype
        )
        return np.asarray(window[start:stop] - tones.ravel()[: stop - start])

    def cancel(self, pieces: Pieces) -> Iterator[Complexes]:
        """Yield the stream without the tones. The result does not depend on how it is divided."""
        size, step, ahead = (blocks * self._block for blocks in (_WINDOW, _STEP, _AHEAD))
        kept: Complexes = np.zeros(0, np.complex64)
        done = 0
        for piece in pieces:
            kept = np.concatenate([kept, piece])
            while len(kept) >= max(size, done + step + ahead):
                kept, done = (
                    kept[max(done + step + ahead - size, 0) :],
                    min(done, size - step - ahead),
                )
                yield self._cancelled(kept[:size], done, size - ahead)
                done = size - ahead
        yield self._cancelled(kept, done, len(kept))
