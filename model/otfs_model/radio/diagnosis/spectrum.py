"""What an excerpt's spectrum holds: steady tones, and a band that stands above the noise.

Frequencies are in cycles per sample.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...numeric.arrays import Complexes, Reals

# The resolution, in bins per symbol rate. Finer bins would show the unique word's lines as tones.
_BINS_PER_SYMBOL_RATE = 512
# A running median over this many bins ignores a tone, whose main lobe covers up to 6.
_MEDIAN_BINS = 17
_TONE_RATIO = 10
# The noise floor is the level under which this share of the spectrum lies.
_FLOOR_SHARE = 0.12
# A band stands this many deviations of the estimate above the floor, and above a receiver's ripple.
_BAND_DEVIATIONS = 3
_RIPPLE = 0.04
# The band's width is taken from the span that holds this share of its power.
_SPAN_SHARE = 0.8
# A peak this high in the autocorrelation, in deviations, comes from a cyclic prefix or the like.
_STRUCTURE_DEVIATIONS = 8


class SpectralLine(NamedTuple):
    """A steady tone, and its power over that of everything but the tones."""

    frequency: float
    power: float


class Occupied(NamedTuple):
    """A band above the noise floor. `snr` is its power over that of the floor in its `width`."""

    centre: float
    width: float
    snr: float


class Survey(NamedTuple):
    """An excerpt's `tones`, the strongest first, its `band`, and its `samples` without the tones.

    `has_repeats` says that the samples resemble themselves at some long lag, as noise does not.
    """

    tones: list[SpectralLine]
    band: Occupied | None
    samples: Complexes
    has_repeats: bool


def _welch(samples: Complexes, bins: int) -> Reals:
    """Return the power in each bin, from the lowest frequency up."""
    from scipy import fft

    window = np.blackman(bins).astype(np.float32)
    blocks = samples[: len(samples) // bins * bins].reshape(-1, bins) * window
    power = (np.abs(fft.fft(blocks, overwrite_x=True)) ** 2).mean(0, dtype=float)
    return np.asarray(np.fft.fftshift(power) / (bins * float(window @ window)))


def _tones(power: Reals, smooth: Reals) -> list[SpectralLine]:
    bins = len(power)
    excess = np.where(power > _TONE_RATIO * smooth, power - smooth, 0)
    tones = []
    while excess.any():
        peak = int(excess.argmax())
        lobe = np.arange(peak - _MEDIAN_BINS // 2, peak + _MEDIAN_BINS // 2 + 1)
        powers = excess[lobe % bins]
        frequency = float(np.average(lobe, weights=powers)) / bins - 0.5
        tones.append(SpectralLine(frequency, float(powers.sum() / smooth.sum())))
        excess[lobe % bins] = 0
    return tones


def _notched(samples: Complexes, power: Reals, smooth: Reals) -> Complexes:
    """Remove the tones, in a spectrum so fine that little of the signal goes with them."""
    from scipy import fft

    size = fft.next_fast_len(len(samples))
    spectrum = fft.fft(samples, size)
    limit = np.where(power > 2 * smooth, _TONE_RATIO * smooth * len(power) * len(samples), np.inf)
    coarse = np.rint((fft.fftfreq(size) + 0.5) * len(power)).astype(int) % len(power)
    spectrum[np.abs(spectrum) ** 2 > limit[coarse]] = 0
    return np.asarray(fft.ifft(spectrum)[: len(samples)])


def _band(smooth: Reals, averages: int, is_real: bool) -> Occupied | None:
    bins = len(smooth)
    first = bins // 2 if is_real else 0
    smooth = smooth[first:]
    floor = float(np.quantile(smooth, _FLOOR_SHARE))
    least = _RIPPLE + _BAND_DEVIATIONS / averages**0.5
    excess = np.where(smooth > floor * (1 + least), smooth - floor, 0)
    if np.count_nonzero(excess) < _MEDIAN_BINS // 2:
        return None
    shares = np.cumsum(excess) / excess.sum()
    low, high = np.searchsorted(shares, [(1 - _SPAN_SHARE) / 2, (1 + _SPAN_SHARE) / 2])
    width = max(int(high - low), 1) / _SPAN_SHARE
    centre = (first + int(low + high) / 2) / bins - 0.5
    return Occupied(centre, width / bins, float(excess.sum()) / (floor * width))


def _has_repeats(power: Reals, smooth: Reals) -> bool:
    lags = np.abs(np.fft.ifft(power / smooth))[_MEDIAN_BINS : len(power) // 2]
    return bool(lags.max() > _STRUCTURE_DEVIATIONS * np.median(lags))


def survey(samples: Complexes, samples_per_symbol: float, is_real: bool) -> Survey:
    """Survey an excerpt of 256 samples or more. Of a real one, only positive frequencies count."""
    samples = samples - samples.mean()
    bins = 1 << int(min(_BINS_PER_SYMBOL_RATE * samples_per_symbol, len(samples) / 2)).bit_length()
    power = _welch(samples, min(bins, 1 << (len(samples).bit_length() - 3)))
    # The floor keeps the ratios finite where a synthetic recording has no noise at all.
    power += 1e-9 * power.mean() + 1e-30
    around = np.pad(power, _MEDIAN_BINS // 2, "wrap")
    smooth = np.median(sliding_window_view(around, _MEDIAN_BINS), 1)
    tones = _tones(power, smooth)
    return Survey(
        [tone for tone in tones if tone.frequency >= 0 or not is_real],
        _band(smooth, len(samples) // len(power), is_real),
        _notched(samples, power, smooth) if tones else samples,
        not tones and _has_repeats(power, smooth),
    )
