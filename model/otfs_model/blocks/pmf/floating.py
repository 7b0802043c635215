"""The probability mass function (PMF) of a QAM symbol, in floating point.

A detector sums what it knows of a symbol into its evidence: a complex z and a real w. The axes of
square QAM are independent. On each, level a has the score `2 a z - w a^2`, and a probability
proportional to exp(score).
"""

from typing import Any, NamedTuple

import numpy as np

from otfs_model.link.frame import Detection
from otfs_model.numeric.arrays import Complexes, Reals, join, split
from otfs_model.numeric.qam import Qam


class SoftDecision(NamedTuple):
    """Decided points, their LLRs as `[..., bit]`, and the probability of each decision."""

    symbols: Complexes
    llr: Reals
    confidence: Reals

    def detection(self, iterations: int, settled: int, **remarks: Any) -> Detection:
        """Return these decisions as a `Detection`. `settled` is a count of symbols."""
        return Detection(self.symbols, self.llr, iterations, settled / self.symbols.size, **remarks)


def _scores(qam: Qam, z: Complexes, w: Reals) -> Reals:
    levels = qam.levels.reshape(-1, *[1] * (z.ndim + 1))
    return np.asarray(2 * levels * split(z) - levels**2 * w)


def _normalised(scores: Reals) -> Reals:
    weights = np.exp(scores - scores.max(0))
    return np.asarray(weights / weights.sum(0))


def moments(qam: Qam, z: Complexes, w: Reals) -> tuple[Complexes, Reals]:
    """Return the complex mean and the variance of each symbol, given its evidence z and w."""
    pmf = _normalised(_scores(qam, z, w))
    levels = qam.levels.reshape(-1, *[1] * (z.ndim + 1))
    mean = (pmf * levels).sum(0)
    return join(mean), (pmf * (levels - mean) ** 2).sum((0, 1))


def decide(qam: Qam, z: Complexes, w: Reals) -> SoftDecision:
    """Return each symbol's likeliest QAM point and max-log LLRs, given its evidence z and w."""
    scores = _scores(qam, z, w)
    return SoftDecision(
        symbols=join(qam.levels[scores.argmax(0)]),
        llr=np.moveaxis(qam.max_log_llr(scores), 0, -1),
        confidence=_normalised(scores).max(0).prod(0),
    )
