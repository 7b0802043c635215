"""Find the SNR at which a curve falls to a given BER, which is how papers compare curves."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .results import Point


class Crossing(NamedTuple):
    """The SNRs, in dB, at which a curve and the two ends of its intervals reach a target BER.

    A value is None if that crossing lies outside the simulated SNRs.
    """

    snr_db: float | None
    low_db: float | None
    high_db: float | None


def _first_crossing(snrs: Sequence[float], rates: Sequence[float], ber: float) -> float | None:
    for (left, above), (right, below) in pairwise(zip(snrs, rates, strict=True)):
        if above > ber >= below > 0:
            return left + (right - left) * math.log(above / ber) / math.log(above / below)
    return None


def crossing(curve: Sequence[Point], ber: float) -> Crossing:
    """Return where `curve`, whose points are in order of SNR, first falls to `ber`.

    The logarithm of the BER is interpolated between neighbouring points, and never extrapolated.
    """
    snrs = [point.snr_db for point in curve]
    columns = zip(*((point.ber, point.ci_low, point.ci_high) for point in curve), strict=True)
    return Crossing(*(_first_crossing(snrs, rates, ber) for rates in columns))
