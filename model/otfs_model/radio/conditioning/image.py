"""Estimate a receiver's I/Q imbalance blindly, from the circularity of a frame's data.

An unbalanced receiver records `y = x + b conj(x)`, where b is the image's complex gain. Data and
noise have `E[x^2] = 0`, so `E[y^2] / E[|y|^2] = 2 b / (1 + |b|^2)`.
"""

import math

import numpy as np

from ...numeric.arrays import Complexes

# An image is taken as real at this many standard errors, which chance reaches once in 10^7 times.
_SIGNIFICANT = 4
# An image, or an error in its correction, below -40 dB costs no mode anything.
_NEGLIGIBLE = 0.01
# The weight that the older frames keep when one is added, so that the estimate can follow a change.
_MEMORY = 0.97
# Beyond this the samples are nearly real, and undoing the image would only amplify noise.
_MOST_CIRCULARITY = 0.97


class ImageEstimate:
    """A running estimate of the image's gain, over the frames that it is given."""

    def __init__(self) -> None:
        self._weight = 0.0
        self._sum = 0j

    def add(self, rows: Complexes) -> None:
        """Take in the data of one frame, as `rows` of samples about a symbol apart."""
        # DC, and a carrier leak close to it, are not circular.
        rows = rows - rows.mean(1, keepdims=True)
        squares = (rows * rows).sum(1, dtype=complex)
        powers = np.vecdot(rows, rows).real.astype(float)
        if not (total := powers.sum()):
            return
        circularity = squares.sum() / total
        # The rows' scatter shows what an interferer adds to the variance of Gaussian samples.
        scatter = np.sum(np.abs(squares - circularity * powers) ** 2)
        variance = max(scatter, 2 * np.sum(powers**2) / rows.shape[1]) / total**2
        if self._weight:
            error = math.sqrt(variance + 1 / self._weight)
            has_jumped = abs(circularity - self._sum / self._weight) > _SIGNIFICANT * error
            self._weight *= 0 if has_jumped else _MEMORY
            self._sum *= 0 if has_jumped else _MEMORY
        self._weight += 1 / variance
        self._sum += circularity / variance

    @property
    def error(self) -> float:
        """The standard error of the image's gain."""
        return 1 / math.sqrt(self._weight) / 2 if self._weight else math.inf

    @property
    def is_rough(self) -> bool:
        """Whether more frames would make a correction noticeably better."""
        return self.error > _NEGLIGIBLE / 2

    def revised(self, applied: complex) -> complex:
        """Return the gain to correct with: `applied`, unless the estimate clearly differs."""
        if not self._weight or abs(circularity := self._sum / self._weight) > _MOST_CIRCULARITY:
            return applied
        gain = complex(circularity / (1 + math.sqrt(1 - abs(circularity) ** 2)))
        error = self.error
        # Once there is known to be an image, a smaller difference is worth following.
        least = max(error, _NEGLIGIBLE / 2) if applied else max(_SIGNIFICANT * error, _NEGLIGIBLE)
        return gain if abs(gain - applied) > least else applied
