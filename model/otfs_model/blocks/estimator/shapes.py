"""The shapes: a fixed orthonormal basis for the variation of one lag's gain across a frame.

The slow shapes are the leading eigenvectors of that gain's covariance under a wide Doppler
spectrum. They span every channel within `HIGHEST_DOPPLER`. The remaining, fast shapes therefore
hold only noise, and serve to measure it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from otfs_model.numeric.arrays import Reals

HIGHEST_DOPPLER = 0.25
"""The highest Doppler that the slow shapes cover, in cycles per row.

That is N / 4 Doppler bins, or 1,000 km/h at 4 GHz with a subcarrier spacing of 15 kHz.
"""

_KNEE = 0.03
_FAINTEST = 1e-5
_RATES = np.linspace(0, HIGHEST_DOPPLER, 1024)


class Shapes(NamedTuple):
    """The tables that project pilot snapshots on the shapes, and rebuild a response from them.

    `analysis[shape, snapshot]` is the orthonormal basis. `means[row, shape]` and
    `slopes[row, shape]` give each row's mean gain and slope per unit coefficient of a slow shape.
    """

    analysis: Reals
    means: Reals
    slopes: Reals

    @property
    def slow(self) -> int:
        """The number of slow shapes: the slowly varying basis vectors, which hold the channel."""
        return int(self.means.shape[1])


def ramp(columns: int) -> Reals:
    """Return a straight line over a row's samples, with mean 0 and power 1.

    Within a row, a channel gain is modelled as `mean + slope * ramp`.
    """
    line = np.arange(columns) - (columns - 1) / 2
    return np.asarray(line / (line.std() or 1.0))


def row_parts(rates: Reals, columns: int) -> tuple[Reals, Reals]:
    """Fit `mean + j slope ramp` to a unit phasor over one row, and return `mean` and `slope`.

    The phasor makes `rates` cycles per row, and has phase 0 in the middle of the row.
    """
    # The sums over a row, in closed form: a Dirichlet kernel and its derivative.
    angle = np.pi * np.where(np.abs(rates) < 1e-4, 1e-4, rates) / columns
    mean = np.sin(columns * angle) / (columns * np.sin(angle))
    rise = (mean * np.cos(angle) - np.cos(columns * angle)) / (2 * np.sin(angle))
    slope = rise / (((columns**2 - 1) / 12) ** 0.5 or 1.0) * rates * np.pi / (columns * angle)
    return np.where(np.abs(rates) < 1e-4, 1.0, mean), slope


@lru_cache(maxsize=16)
def shapes(rows: int, columns: int, window: int, snapshot_count: int | None = None) -> Shapes:
    """Return the shapes for a frame with one pilot snapshot per row.

    Each snapshot averages the gain over the first `window` samples of its row. `snapshot_count` is
    `rows` by default, and is `rows + 1` if a further unique word follows the frame.
    """
    snapshot_count = snapshot_count or rows
    prior = 1 / (1 + (_RATES / _KNEE) ** 2)
    seen = row_parts(_RATES * window / columns, window)[0]
    mean, slope = row_parts(_RATES, columns)

    def covariance(count: int, offset: float, weights: Reals, wave: np.ufunc) -> Reals:
        gaps = np.arange(1 - snapshot_count, count)
        by_gap = wave(2 * np.pi * np.outer(gaps + offset, _RATES)) @ (prior * seen * weights)
        return np.asarray(
            by_gap[np.arange(count)[:, None] - np.arange(snapshot_count) + snapshot_count - 1]
        )

    powers, vectors = np.linalg.eigh(covariance(snapshot_count, 0, seen, np.cos))
    powers, vectors = powers[::-1], vectors[:, ::-1]
    slow = min(
        int((powers > _FAINTEST * powers[0]).sum()), snapshot_count - max(snapshot_count // 8, 1)
    )
    analysis = _canonical(vectors, slow)
    later = (columns - window) / 2 / columns
    weights = analysis[:slow].T / powers[:slow]
    return Shapes(
        analysis,
        covariance(rows, later, mean, np.cos) @ weights,
        -covariance(rows, later, slope, np.sin) @ weights,
    )


def _canonical(vectors: Reals, slow: int) -> Reals:
    """Return a basis that is the same on every machine, as a bit-exact model needs.

    An eigenvector's sign is arbitrary, so it is fixed here. The eigenvalues of the fast shapes are
    lost in rounding, so those shapes are replaced by the fastest cosines, each made orthogonal to
    all shapes before it.
    """
    snapshot_count = len(vectors)
    times = np.arange(snapshot_count) + 0.5
    cosines = np.cos(
        np.pi * np.outer(times, np.arange(snapshot_count - 1, slow - 1, -1)) / snapshot_count
    )
    signed = vectors[:, :slow] * np.sign(vectors[0, :slow])
    basis, triangle = np.linalg.qr(np.hstack([signed, cosines]))
    return np.asarray((basis * np.sign(np.diag(triangle))).T)
