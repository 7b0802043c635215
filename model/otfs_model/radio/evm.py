"""The error vector magnitude (EVM) of a frame, measured on its equalised data symbols."""

import math
from functools import cache

import numpy as np

from ..numeric.arrays import Complexes, Reals

EVM_RANGE_DB = (-60.0, 10.0)
"""The EVMs that can be reported. Anything beyond is reported as the nearer of these."""

_TABLE_STEP_DB = 0.25


@cache
def _slicer_table(qam: int) -> tuple[Reals, Reals]:
    """Return slicer errors in dB of the symbols' power, and the EVMs in dB that give them."""
    top = math.isqrt(qam) - 1
    energy = 2 * (qam - 1) / 3
    evms_db = np.arange(EVM_RANGE_DB[0], EVM_RANGE_DB[1] + _TABLE_STEP_DB, _TABLE_STEP_DB)
    # The mean over Gaussian errors is a sum over a fine grid of them, out to six deviations.
    errors = np.linspace(-6, 6, 601)
    weights = np.exp(-(errors**2) / 2)
    deviations = np.sqrt(energy / 2 * 10 ** (evms_db / 10))
    seen = np.arange(1, top + 1, 2)[:, None, None] + deviations[:, None] * errors
    squares = (_from_nearest(seen, top) ** 2).mean(0)
    return 10 * np.log10(2 * np.average(squares, 1, weights) / energy), evms_db


def _from_nearest(values: Reals, top: int) -> Reals:
    """Return each value minus the nearest of the odd integers from `-top` to `top`."""
    return np.asarray(values - np.clip(2 * np.floor(values / 2) + 1, -top, top))


def evm_from_slicer_db(qam: int, slicer_error: float) -> float:
    """Return the EVM in dB, given the mean squared distance to the nearest constellation point.

    `slicer_error` is relative to the symbols' mean power. A symbol that has crossed a decision
    boundary lies nearer to another point than to its own, so this distance flatters a bad frame.
    The result is the power of the Gaussian error that would give that distance.
    """
    return float(np.interp(10 * math.log10(max(slicer_error, 1e-30)), *_slicer_table(qam)))


def data_evm_db(qam: int, equalised: Complexes) -> float:
    """Return the error power over the signal power, in dB, of a `Detection`'s `equalised`.

    It needs no knowledge of what was sent, so a frame that fails its check has an EVM too.
    """
    errors = _from_nearest(np.ravel(equalised).view(equalised.real.dtype), math.isqrt(qam) - 1)
    energy = 2 * (qam - 1) / 3
    return evm_from_slicer_db(qam, 2 * float(np.mean(errors**2)) / energy)
