"""The transforms of `ep`, as plans for the shared FFT, and the formats that follow from others."""

from functools import lru_cache, partial
from typing import NamedTuple

from otfs_model.design import Design
from otfs_model.numeric.format import Format

from ..estimator.golden import power_format
from ..fft.plan import FftPlan, log2

RATIO = Format(20, 16, signed=False)
"""A tone's noise or residual power, times its weight. The mean of either is near 1 at most."""

STEP = Format(29, 23, signed=False)
"""1 / bias. It has only as many significant bits as an entry of the reciprocal table."""

FEEDBACK = Format(16, 12, signed=False)
"""The factors a and b of `rules.feedback`."""

_LEAST_SPAN = 32
_MULTIPLIER_BITS = 18


class EpPlans(NamedTuple):
    """Each is named after what it makes. `gains` is as short as the response allows."""

    gains: FftPlan
    sent_tones: FftPlan
    tones: FftPlan
    samples: FftPlan
    symbols: FftPlan
    working: FftPlan


def symbol_format(design: Design) -> Format:
    """A symbol on the delay-Doppler grid: a working value with one more bit at each end."""
    working = design.formats.working
    return Format(working.width + 2, working.fraction + 1)


def kept_format(design: Design) -> Format:
    """A symbol as it is kept for its decision. Beyond 2, its LLRs would gain nothing."""
    fraction = symbol_format(design).fraction
    return Format(fraction + 2, fraction)


def floor_format(design: Design) -> Format:
    """A sample's noise as a register holds it: `power_format`, cut to 32 bits."""
    form = power_format(design)
    return Format(min(form.width, 32), form.fraction, signed=False)


def turned_format(design: Design) -> Format:
    """A lag's gain once it is turned: three bits finer than the tones that are its sums."""
    gain = design.formats.tone_gain
    return Format(gain.width + 3, gain.fraction + 3)


def bias_format(design: Design) -> Format:
    """A tone's power times its weight."""
    return design.formats.tone_weight.grown(2)


@lru_cache(maxsize=32)
def plans(design: Design, points: int, lags: int) -> EpPlans:
    """The plans for blocks of `points` and a response of `lags`."""
    f, rows, symbol = design.formats, design.doppler_bins, symbol_format(design)
    span = min(points, max(_LEAST_SPAN, 1 << log2(lags)))
    short = partial(FftPlan, span, phasor=f.rotation, width=f.tone_gain.width + log2(span))
    width = max(_MULTIPLIER_BITS, f.tone.width + log2(points) // 2)
    row = partial(FftPlan, points, phasor=f.rotation, width=width)
    return EpPlans(
        gains=short(turned_format(design), f.tone_gain, divisor=1),
        sent_tones=row(f.working, f.tone),
        tones=row(f.tone, f.tone),
        samples=row(f.tone, f.tone, inverse=True),
        symbols=FftPlan(rows, f.working, symbol, f.rotation),
        working=FftPlan(rows, symbol, f.working, f.rotation, inverse=True),
    )
