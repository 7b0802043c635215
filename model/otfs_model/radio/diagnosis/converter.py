"""What the values of the samples show of a converter: clipping, too few bits, or wrapping."""

import math
from statistics import NormalDist

import numpy as np

from ...numeric.arrays import Complexes, Reals

# Fewer values than this at a limit are the chance of one peak.
_LEAST_CLIPPED = 16
# A recording with more different values than this is not coarse.
_FEW_LEVELS = 64
# The range of a 12-bit word, as a share of a 16-bit word's.
_TWELVE_BITS = 1 / 16
# `|mean(x^2)|` over the power is 0 without an image, this with one at -4 dB, and 1 on a line.
_ON_A_LINE = 0.9
_BLOCK = 256


def _parts(samples: Complexes, is_real: bool) -> Reals:
    return samples.real if is_real else np.concatenate([samples.real, samples.imag])


def clipped_share(samples: Complexes, is_real: bool) -> float:
    """Return the share of the values of I and Q that lie at the highest or the lowest of them."""
    parts = _parts(samples, is_real)
    count = np.count_nonzero((parts == parts.max()) | (parts == parts.min()))
    return count / len(parts) if count >= _LEAST_CLIPPED else 0.0


def clipping_snr(share: float) -> float:
    """Return the signal's power over the distortion's, if a `share` of Gaussian values clip."""
    if not share:
        return math.inf
    share = min(share, 0.99)
    gaussian = NormalDist()
    limit = gaussian.inv_cdf(1 - share / 2)
    gain = 1 - share
    power = gain - 2 * limit * gaussian.pdf(limit) + limit**2 * share
    return gain**2 / (power - gain**2)


def levels_in_use(samples: Complexes, is_real: bool) -> tuple[int, float]:
    """Return how many different values occur, and the signal's power over their rounding error."""
    parts = _parts(samples, is_real)
    levels = np.unique(parts)
    if not 1 < len(levels) <= _FEW_LEVELS:
        return len(levels), math.inf
    return len(levels), 12 * float(parts.var()) / float(np.diff(levels).min()) ** 2


def lacks_an_axis(samples: Complexes) -> bool:
    """Return whether the samples lie along one line through their mean, and not in a plane."""
    centred = samples - samples.mean()
    return bool(abs(np.mean(centred**2)) > _ON_A_LINE * np.mean(np.abs(centred) ** 2))


def fills_twelve_bits(samples: Complexes) -> bool:
    """Return whether values of 16 bits end sharply at 12, without the heap that clipping leaves."""
    sizes = np.abs(_parts(samples, is_real=False)) / _TWELVE_BITS
    if sizes.max() > 1.001:
        return False
    edge, inner = np.count_nonzero(sizes > 0.98), np.count_nonzero((sizes > 0.9) & (sizes <= 0.98))
    return bool(inner > len(sizes) / 500 and inner / 8 < edge < inner / 2)


def envelope(samples: Complexes) -> tuple[float, float]:
    """Return the mean `|x|^4` over the squared power where samples are strong, and how bursty.

    The first is 2 for noise and for an OTFS signal, 1.4 for uniform I and Q, and 1 for FM. The
    second is the power of the strongest blocks over that of the weakest.
    """
    power = np.abs(samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)) ** 2
    by_block = power.mean(1)
    weak, strong = np.quantile(by_block, [0.1, 0.995])
    active = power[by_block >= strong / 2]
    kurtosis = np.mean(active**2, dtype=float) / (np.mean(active, dtype=float) ** 2 + 1e-30)
    return float(kurtosis), float(strong / (weak + 1e-30))
