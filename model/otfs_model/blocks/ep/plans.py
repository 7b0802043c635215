"""The FFT plans of `ep`, and the fixed-point formats that it derives from the design's."""

from functools import lru_cache, partial
from typing import NamedTuple

from otfs_model.design import Design
from otfs_model.numeric.format import Format

from ..estimator.golden import power_format
from ..fft.plan import FftPlan, log2

RATIO = Format(20, 16, signed=False)
"""The format of a subcarrier's noise or residual power times its weight.

The mean of either over a frame is normally about 1 or less.
"""

STEP = Format(29, 23, signed=False)
"""The format of the step size, 1 / bias.

A value has only as many significant bits as an entry of the reciprocal table.
"""

FEEDBACK = Format(16, 12, signed=False)
"""The format of the factors a and b of `rules.feedback`."""

_LEAST_SPAN = 32
_MULTIPLIER_BITS = 18


class EpPlans(NamedTuple):
    """The six FFTs of `ep`, each named after its output.

    `gains` takes a channel response to the subcarriers, and is as short as its lags allow. Along a
    row, `sent_tones` transforms the working values, `tones` transforms the received samples, and
    `samples` is the inverse. Down a column, `symbols` goes to the delay-Doppler grid and `working`
    goes back.
    """

    gains: FftPlan
    sent_tones: FftPlan
    tones: FftPlan
    samples: FftPlan
    symbols: FftPlan
    working: FftPlan


def symbol_format(design: Design) -> Format:
    """Return the format of an equalised symbol: `working` with one more bit at each end."""
    working = design.formats.working
    return Format(working.width + 2, working.fraction + 1)


def kept_format(design: Design) -> Format:
    """Return the format in which an equalised symbol is stored for its decision.

    It saturates at +-2 on each axis, because larger values add nothing to the LLRs.
    """
    fraction = symbol_format(design).fraction
    return Format(fraction + 2, fraction)


def floor_format(design: Design) -> Format:
    """Return the format of the register `sigma_2`: `power_format`, cut to at most 32 bits."""
    form = power_format(design)
    return Format(min(form.width, 32), form.fraction, signed=False)


def turned_format(design: Design) -> Format:
    """Return the format of a lag's gain after `turn_lags`.

    It has three more fraction bits than `tone_gain`, since each subcarrier's gain sums many lags.
    """
    gain = design.formats.tone_gain
    return Format(gain.width + 3, gain.fraction + 3)


def bias_format(design: Design) -> Format:
    """Return the format of `tone_bias`, a subcarrier's power gain times its weight."""
    return design.formats.tone_weight.grown(2)


@lru_cache(maxsize=32)
def plans(design: Design, points: int, lags: int) -> EpPlans:
    """Return the FFT plans for row blocks of `points` samples and a response with `lags` lags."""
    formats = design.formats
    rows = design.doppler_bins
    symbol = symbol_format(design)
    span = min(points, max(_LEAST_SPAN, 1 << log2(lags)))
    short = partial(
        FftPlan, span, phasor=formats.rotation, width=formats.tone_gain.width + log2(span)
    )
    width = max(_MULTIPLIER_BITS, formats.tone.width + log2(points) // 2)
    row = partial(FftPlan, points, phasor=formats.rotation, width=width)
    return EpPlans(
        gains=short(turned_format(design), formats.tone_gain, divisor=1),
        sent_tones=row(formats.working, formats.tone),
        tones=row(formats.tone, formats.tone),
        samples=row(formats.tone, formats.tone, inverse=True),
        symbols=FftPlan(rows, formats.working, symbol, formats.rotation),
        working=FftPlan(rows, symbol, formats.working, formats.rotation, inverse=True),
    )
