"""The FFT plans of the forward and inverse N-point transforms of a delay column."""

from functools import cache

from otfs_model.design import Design
from otfs_model.numeric.format import Format

from ..fft.plan import FftPlan

_WIDEST_PHASOR = 17


def _phasor(design: Design) -> Format:
    """Return the twiddle format: finer than a lag's gain, so that the FFTs add little error."""
    width = min(design.formats.lag_gain.width + 2, _WIDEST_PHASOR)
    return Format(width, width - 2)


@cache
def to_doppler(design: Design) -> FftPlan:
    """Return the plan of the FFT from a column's equalised samples to its Doppler bins."""
    word = design.formats.equalised
    return FftPlan(design.doppler_bins, word, word, _phasor(design))


@cache
def to_time(design: Design) -> FftPlan:
    """Return the plan of the inverse FFT from a column's change in soft symbols to samples."""
    formats = design.formats
    change = formats.mean.grown(1)
    return FftPlan(design.doppler_bins, change, formats.time_sample, _phasor(design), inverse=True)
