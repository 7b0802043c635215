"""Cancel tones in a stream, each with a notch that is no wider than the tone needs.

A tone's complex amplitude is averaged over blocks, smoothed by a polynomial, and subtracted. The
samples are the receiver's, at two per symbol, and frequencies are in cycles per sample. Products
are taken row by row, because a whole matrix product would wake BLAS's threads, which then spin on a
core that a live link needs.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ...blocks.frontend import air
from ...design import Design
from ...link.mixing import Pieces
from ...numeric.arrays import Complexes
from .search import taper

# The canceller fits a window of blocks, corrects `_STEP` of them, and looks `_AHEAD` beyond those.
_WINDOW = 192
_STEP = 32
_AHEAD = 32
# Blocks of this many symbols hold the stream back by at most 3,584 symbols.
_LEAST_BLOCK = 56
# On a large grid the blocks grow, so that the window still spans a frame.
_BLOCKS_PER_FRAME = 160
# One notch follows whatever lies within this many cycles per window of its frequency.
_REACH = 8
# The weight that a notch's earlier calibrations keep when one is added.
_MEMORY = 0.8
_LEAST_COHERENCE = 0.6


def _block(design: Design) -> int:
    """Return the number of samples over which the canceller averages a tone's amplitude."""
    return air.OVERSAMPLING * max(_LEAST_BLOCK, air.frame_symbols(design) // _BLOCKS_PER_FRAME)


def reach(design: Design) -> float:
    """Return how far from a notch's frequency a tone may be, and still be cancelled by it."""
    return _REACH / (_WINDOW * _block(design))


class Notches:
    """Cancels tones in a stream, and follows their `frequencies`, which are strongest first."""

    def __init__(self, design: Design, frequencies: list[float]) -> None:
        self.frequencies = np.array(frequencies, float)
        self._design = design
        self._block = _block(design)
        times = np.arange(self._block)
        self._radians = 1j * math.tau * times
        # Within a block, a tone's amplitude is a level and a slope.
        self._shapes = np.stack([np.ones(self._block), (times - times.mean()) / self._block])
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
        is_within = np.abs(scipy.fft.fftfreq(rows, row)) <= max(reach(self._design), 1 / rows / row)
        spectra = scipy.fft.fft(means, axis=1)[:, is_within]
        self._products *= _MEMORY
        self._products += np.einsum("akt,bkt->abt", spectra.conj(), spectra)
        (content, overlap), (_, own) = self._products
        # A tone that merely lies on such a line does not fade with it, and is removed whole.
        is_leak = np.abs(overlap) ** 2 > _LEAST_COHERENCE * (content * own).real
        self._shares = 1 - np.divide(overlap, content, np.zeros_like(overlap), where=is_leak)

    def _cancelled(self, window: Complexes, start: int, stop: int) -> Complexes:
        """Return `window[start:stop]`, less the tones that are fitted to the whole window."""
        from .fitting import fit_tones, polynomials  # numba is slow to import.

        block = self._block
        count = len(window) // block
        # Fewer blocks than this cannot tell a tone from the signal.
        if count < _STEP // 4:
            return window[start:stop]
        within = np.exp(np.outer(self.frequencies, self._radians))
        shapes = (within[:, None] * self._shapes).astype(window.dtype)
        blocks = window[: count * block].reshape(count, block)
        means = np.vecdot(shapes[:, :1], blocks).astype(complex) / block
        basis = polynomials(count)
        # One more block than is fitted covers a last, incomplete one.
        weights = np.empty((count + 1, len(within), 2), complex)
        scratch = np.empty((3, count + 1), complex)
        fit_tones(self.frequencies, self._shares, within, means, basis, scratch, weights)
        wanted = weights[start // block : -(-stop // block)].astype(window.dtype)
        tones = wanted.reshape(len(wanted), 1, 2 * len(within)) @ shapes.reshape(-1, block)
        return np.asarray(window[start:stop] - tones.ravel()[: stop - start])

    def warm_up(self) -> None:
        """Load or compile the kernel."""
        self._cancelled(np.zeros(_WINDOW * self._block, np.complex64), 0, self._block)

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
