"""The raised-cosine pulse that spreads a path of fractional delay over the nearby samples."""

import numpy as np

from ..numeric.arrays import Array, Ints, Reals

ROLL_OFF = 0.25
"""The roll-off of the raised cosine that the transmit and receive filters form together."""

SPAN = 6
"""The distance in samples from the pulse's peak at which it is truncated.

The pulse has a double zero there, and the discarded tail is 45 dB down.
"""

LEAD = SPAN - 1
"""The number of lags below `floor(delay)` that a path of fractional delay reaches."""


def raised_cosine(times: Reals) -> Reals:
    """Return the pulse's value at `times`, which are in samples from its peak."""
    # Writing the taper as a sum of two sincs avoids the 0 / 0 of the usual formula.
    taper = np.pi / 4 * (np.sinc(ROLL_OFF * times + 0.5) + np.sinc(ROLL_OFF * times - 0.5))
    return np.where(np.abs(times) < SPAN, np.sinc(times) * taper, 0)


def lags_of(delay: float) -> tuple[Ints, Reals]:
    """Return the whole lags that a path of `delay` samples reaches, and its weight at each."""
    if delay == round(delay):
        return np.array([round(delay)]), np.ones(1)
    lags: Array = int(np.floor(delay)) + np.arange(-LEAD, SPAN + 1)
    return lags, raised_cosine(lags - delay)
