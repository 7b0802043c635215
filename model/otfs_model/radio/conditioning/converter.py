"""Estimate a receiver's DC offset and I/Q imbalance blindly, from the data of its frames.

The receiver records `y = x + b conj(x) + d`, where b is the image's complex gain and d the offset.
Data and noise have `E[x] = 0` and `E[x^2] = 0`. So `E[y] = d`, and once that is removed,
`E[y^2] / E[|y|^2] = 2 b / (1 + |b|^2)`. The unique words have neither property, and are left out.
"""

import math

import numpy as np

from ...numeric.arrays import Complexes
from .search import taper

# A fault is taken as real at this many standard errors, which chance reaches once in 10^7 times.
_SIGNIFICANT = 4
# The weight that the older frames keep when one is added, so that an estimate can follow a change.
_MEMORY = 0.97
# Beyond this the samples are nearly real, and undoing the image would only amplify noise.
_MOST_CIRCULARITY = 0.97


class RunningMean:
    """The mean of some measurements, each weighted by its precision. A jump starts it afresh."""

    def __init__(self) -> None:
        self.value = 0j
        self.error = math.inf

    def add(self, value: complex, error: float) -> None:
        """Take in a measurement, with its standard error."""
        if not 0 < error < math.inf:
            return
        older = self.error / math.sqrt(_MEMORY)
        joint = math.hypot(older, error)
        if older == math.inf or abs(value - self.value) > _SIGNIFICANT * joint:
            self.value, self.error = value, error
        else:
            self.value += (value - self.value) * (older / joint) ** 2
            self.error = error * (older / joint)

    def revised(self, applied: complex, negligible: float) -> complex:
        """Return the value to correct with: `applied`, unless the mean clearly differs from it."""
        # Once there is known to be a fault, a smaller difference is worth following.
        if applied:
            least = max(self.error, negligible / 2)
        else:
            least = max(_SIGNIFICANT * self.error, negligible)
        return self.value if abs(self.value - applied) > least else applied


def measured_dc(rows: Complexes) -> tuple[complex, float]:
    """Return the DC offset and its standard error, from rows of consecutive samples."""
    # Without the taper, a tone on a subcarrier would add the same to every row's mean.
    weights = taper(rows.shape[1], 0.5)
    means = np.vecdot(weights / weights.sum(), rows)
    return complex(means.mean()), float(means.std(ddof=1)) / math.sqrt(len(means))


def measured_image(rows: Complexes) -> tuple[complex, float]:
    """Return the image's gain and its standard error, from rows of samples a symbol apart."""
    # DC, and a carrier leak close to it, are not circular.
    rows = rows - rows.mean(1, keepdims=True)
    squares = (rows * rows).sum(1, dtype=complex)
    powers = np.vecdot(rows, rows).real.astype(float)
    total = powers.sum()
    if abs(squares.sum()) >= _MOST_CIRCULARITY * total:
        return 0, math.inf
    circularity = complex(squares.sum() / total)
    # The rows' scatter shows what an interferer adds to the variance of Gaussian samples.
    scatter = np.sum(np.abs(squares - circularity * powers) ** 2)
    variance = max(scatter, 2 * np.sum(powers**2) / rows.shape[1]) / total**2
    return circularity / (1 + math.sqrt(1 - abs(circularity) ** 2)), math.sqrt(variance) / 2
