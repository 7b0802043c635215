"""Confidence intervals for a bit error rate, with each frame as one statistical sample.

Fading puts most bit errors into a few frames, so bits are not independent trials. Each end of the
interval is a quantile of a beta distribution that has the mean and the measured variance of the
frames' error rates (the effective sample size of Korn and Graubard). A short run often misses the
bad frames that set the true rate, so one hypothetical bad frame is added to the sample before the
upper end is computed.
"""

from scipy.special import betaincinv, ndtri, stdtrit

from .sampling import MAX_WEIGHT
from .tally import Tally, WeightedTally

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2

# With this many frame errors, the hypothetical frame's bit errors lie halfway, on a log scale,
# between those of a lost frame and those of the worst frame seen. The value was chosen with the
# tests of the interval's coverage.
_HALFWAY = 4


def _quantile(
    level: float, frames: int, total: float, squares: float, bits: int, most_trials: float
) -> float:
    """Return the quantile `level` of the beta distribution that models the mean error rate.

    `total` is the sum of the bit errors of `frames` frames of `bits` bits, and `squares` is the sum
    of their squares. `most_trials` caps the effective number of independent bits.
    """
    rate = min(total / (frames * bits), 1.0)
    if not 0 < rate < 1:
        return float(rate * level ** (1 / frames))
    variance = (squares - total**2 / frames) / (frames - 1) / frames / bits**2
    trials = rate * (1 - rate) / max(variance, rate * (1 - rate) / most_trials)
    trials *= float(ndtri(level) / stdtrit(frames - 1, level)) ** 2
    return float(betaincinv(rate * trials, (1 - rate) * trials, level))


def _unseen(worst: float, bad_frames: float, lost_errors: float) -> float:
    """Return the bit errors of the hypothetical bad frame that is added for the upper end.

    They start at `lost_errors`, those of a lost frame, and shrink towards `worst`, those of the
    worst frame seen, as the number of `bad_frames` grows.
    """
    share = _HALFWAY / (_HALFWAY + bad_frames)
    return float(max(worst ** (1 - share) * lost_errors**share, worst))


def ber_interval(tally: Tally, bits: int, lost: float = 0.5) -> tuple[float, float]:
    """Return the 95% confidence interval of the BER, for a tally of frames of `bits` bits.

    With no errors, the interval runs from 0 to about 1.8 / frames. `lost` is the error rate within
    a completely lost frame: 0.5 when counting bits, and 1 when counting codewords.
    """
    if tally.frames < 2:
        return 0.0, 1.0
    frames = tally.frames
    total = tally.bit_errors
    squares = tally.squares
    unseen = _unseen(tally.worst, tally.frame_errors, bits * lost)
    more = frames + 1
    low = _quantile(_TAIL, frames, total, squares, bits, frames * bits)
    high = _quantile(1 - _TAIL, more, total + unseen, squares + unseen**2, bits, more * bits)
    rate = total / (frames * bits)
    return min(low, rate), max(high, rate)


def weighted_interval(
    tally: Tally, weighted: WeightedTally, bits: int, lost: float = 0.5
) -> tuple[float, float]:
    """Return the 95% confidence interval of the BER for importance-sampled frames.

    The method is that of `ber_interval`. Errors in a frame of small weight say little about the
    frames that the run missed. The number of bad frames is therefore replaced by an effective
    number: that of equal frames with the same sum and sum of squares of weighted errors.
    """
    if tally.frames < 2:
        return 0.0, 1.0
    frames = tally.frames
    total = weighted.bit_errors
    squares = weighted.squares
    unseen = _unseen(weighted.worst, total**2 / squares if squares else 0, MAX_WEIGHT * bits * lost)
    # Cap the effective trials, so that the precision never exceeds what the raw error count gives.
    trials = frames * bits * (tally.bit_errors / total if squares else 1)
    low = _quantile(_TAIL, frames, total, squares, bits, trials) if squares else 0.0
    high = _quantile(1 - _TAIL, frames + 1, total + unseen, squares + unseen**2, bits, trials)
    rate = total / (frames * bits)
    return min(low, rate), max(high, rate)


def worth(frames: int, weighted: WeightedTally) -> float | None:
    """Return the gain of importance sampling: the number of plain frames that one frame is worth.

    This is the estimated variance under plain sampling divided by the variance of this run. It is
    None if there are too few frames or errors to estimate both.
    """
    mean_square = weighted.bit_errors**2 / frames
    plain_spread = weighted.plain_squares - mean_square
    weighted_spread = weighted.squares - mean_square
    if frames > 1 and min(plain_spread, weighted_spread) > 0:
        return plain_spread / weighted_spread
    return None
