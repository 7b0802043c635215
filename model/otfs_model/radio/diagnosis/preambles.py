"""Find the preamble in an excerpt whose sample rate, carrier and design are all in doubt.

Every design starts its frames with the same symbols, so a preamble shows that a signal is ours. The
short preamble's period gives the samples per symbol, and the long one confirms it. Frequencies are
in cycles per sample, unless a docstring says otherwise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...blocks.frontend import air
from ...blocks.frontend.air import LONG, OVERSAMPLING, PERIOD, REPEATS, SHORT
from ...numeric.arrays import Complexes, Reals
from .spectrum import Occupied

PERIOD_TOLERANCE = 1e-3
"""The relative error of a symbol rate that is measured on the short preamble."""

# A preamble at -9 dB has this timing metric on average. Noise reaches it in one place of 300.
_LEAST_METRIC = 0.11
_CANDIDATES = 4
# The long preamble's correlation power over the energy. Noise reaches about 15 in the whole search.
_CONFIRM_RATIO = 26
# The score varies this much with where the symbols are sampled.
_AS_GOOD = 0.6
# The long preamble is sought this many symbols on each side of where the short one puts it.
_REACH = 192
# The autocorrelation is interpolated by this factor, to place the period between two samples.
_FINE = 16


class Placing(NamedTuple):
    """How a signal lies in a recording: its samples per symbol, its carrier, and its sense."""

    samples_per_symbol: float
    centre: float
    is_inverted: bool = False


class Spotted(NamedTuple):
    """A preamble that starts at the index `sample`, as its strongest path delivers it.

    `score` is the long preamble's correlation power over the energy of its symbols.
    """

    sample: int
    placing: Placing
    score: float


def resampled(samples: Complexes, placing: Placing, per_symbol: int = OVERSAMPLING) -> Complexes:
    """Return the signal around zero frequency, at `per_symbol` samples per symbol."""
    import soxr

    if placing.centre:
        angles = (np.arange(len(samples)) * -placing.centre % 1 * (2 * np.pi)).astype(np.float32)
        samples = samples * (np.cos(angles) + 1j * np.sin(angles))
    if placing.samples_per_symbol != per_symbol:
        pairs = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(-1, 2)
        pairs = soxr.resample(pairs, placing.samples_per_symbol, per_symbol, "HQ")
        samples = np.asarray(np.ascontiguousarray(pairs).view(np.complex64).ravel())
    return samples.conj() if placing.is_inverted else samples


def symbols_of(samples: Complexes, placing: Placing) -> Complexes:
    """Return the matched filter's output, once per symbol. Symbol 0 is at sample 0."""
    padded = np.pad(resampled(samples, placing), air.SPAN)
    count = (len(padded) - 2 * air.SPAN) // OVERSAMPLING
    symbols = np.zeros(count, padded.dtype)
    for index, tap in enumerate(air.pulse().tolist()):
        symbols += tap * padded[index::OVERSAMPLING][:count]
    return symbols


def _peaks(metric: Reals, apart: int) -> Iterator[int]:
    """Yield the places of a metric's highest peaks, of which no two are within `apart`."""
    metric = metric.copy()
    for _ in range(_CANDIDATES):
        if not len(metric) or metric.max() < _LEAST_METRIC:
            return
        yield (place := int(metric.argmax()))
        metric[max(place - apart, 0) : place + apart + 1] = 0


def timing_metrics(symbols: Complexes) -> Reals:
    """Return how alike the periods are, from 0 to 1, in a short preamble from each block of 32."""
    blocks = symbols[: len(symbols) // PERIOD * PERIOD].reshape(-1, PERIOD)
    if len(blocks) < REPEATS:
        return np.zeros(0)
    alike = sliding_window_view(np.vecdot(blocks[:-1], blocks[1:]), REPEATS - 1).sum(1)
    energy = sliding_window_view(np.vecdot(blocks, blocks).real, REPEATS).sum(1)
    # The floor keeps the faint ringing of a filter in a silent stretch from looking periodic.
    return np.asarray(np.abs(alike) / (energy + 1e-6 * energy.max() + 1e-30))


def _confirmed(samples: Complexes, start: int, placing: Placing) -> Spotted | None:
    """Look for the long preamble after a short one near `start`, at every delay and frequency."""
    from scipy import fft

    step = placing.samples_per_symbol
    first = max(start + round((SHORT - _REACH) * step), 0)
    symbols = symbols_of(samples[first : first + round((LONG + 2 * _REACH) * step)], placing)
    if len(symbols) < LONG:
        return None
    windows = sliding_window_view(symbols, LONG)
    long = air.sequences()[1].astype(np.complex64)
    # An inverted spectrum conjugates the symbols.
    templates = np.stack([long.conj(), long])
    power = np.abs(fft.fft(templates[:, None] * windows, 2 * LONG)) ** 2
    is_inverted, lag, peak = map(int, np.unravel_index(power.argmax(), power.shape))
    energy = float(np.vdot(windows[lag], windows[lag]).real)
    if power.max() <= _CONFIRM_RATIO * energy:
        return None
    near = (peak + np.linspace(-1, 1, 33)) / (2 * LONG)
    products = templates[is_inverted] * windows[lag]
    fine = np.abs(np.exp(-2j * np.pi * np.outer(near, np.arange(LONG))) @ products)
    offset = (float(near[fine.argmax()]) + 0.5) % 1 - 0.5
    found = Placing(step, placing.centre + offset / step, bool(is_inverted))
    return Spotted(first + round((lag - SHORT) * step), found, float(fine.max()) ** 2 / energy)


def _earliest(samples: Complexes, candidates: list[tuple[int, Placing]]) -> Spotted | None:
    """Return the first candidate that is a preamble, as most of its frame is in the excerpt."""
    found = (_confirmed(samples, start, placing) for start, placing in sorted(candidates))
    return next((each for each in found if each and each.sample >= -PERIOD), None)


def at_known_rate(samples: Complexes, placing: Placing) -> Spotted | None:
    """Return a preamble with this many samples per symbol, within half a band of this carrier."""
    blocks = _peaks(timing_metrics(symbols_of(samples, placing)), REPEATS)
    step = PERIOD * placing.samples_per_symbol
    return _earliest(samples, [(round(block * step), placing) for block in blocks])


def _refined(spectrum: Reals, period: int) -> float:
    """Return the period near `period` at whose multiples a window's autocorrelation is highest."""
    padded = np.pad(np.fft.fftshift(spectrum), (_FINE - 1) * len(spectrum) // 2)
    lags = np.abs(np.fft.ifft(padded))
    periods = period + np.linspace(-1, 1, 401)
    multiples = np.outer(periods, np.arange(1, REPEATS // 2)) * _FINE
    return float(periods[np.interp(multiples, np.arange(len(lags)), lags).sum(1).argmax()])


def at_any_rate(samples: Complexes, band: Occupied) -> Spotted | None:
    """Return a preamble whose symbol rate is within a factor of two of a band's width."""
    from scipy import fft

    rough = Placing(1 / band.width, band.centre)
    step = rough.samples_per_symbol / OVERSAMPLING
    size = OVERSAMPLING * SHORT
    near = resampled(samples, rough)
    if len(near) < 2 * size:
        return None
    spectra = np.abs(fft.fft(sliding_window_view(near, size)[:: size // 2], 2 * size)) ** 2
    # Whitening leaves out the correlation that a narrow or uneven spectrum has by itself.
    shape = np.convolve(np.pad(spectra.mean(0), 64, "wrap"), np.ones(129) / 129, "valid")
    spectra *= (1 / (shape + shape.mean())).astype(np.float32)
    lags = np.abs(fft.rfft(spectra))
    shortest = PERIOD * OVERSAMPLING // 2
    alike = lags[:, shortest : 4 * shortest + 1] / (lags[:, :1] + 1e-6 * lags.max() + 1e-30)
    candidates = []
    for window in _peaks(alike.max(1), 2):
        period = shortest + int(alike[window].argmax())
        # The highest peak may be at twice the period.
        half = alike[window, max(period // 2 - shortest, 0) : period // 2 - shortest + 2]
        if period >= 2 * shortest and half.max() > alike[window].max() / 2:
            period //= 2
        per_symbol = _refined(spectra[window], period) * step / PERIOD
        middle = (window + 1) * size / 2 * step
        candidates.append(
            (round(middle - SHORT / 2 * per_symbol), Placing(per_symbol, band.centre))
        )
    return _earliest(samples, candidates)


def at_best_rate(samples: Complexes, found: Spotted, expected: float) -> Spotted:
    """Return a preamble at its own period's rate, or at the `expected` one if that fits as well.

    A preamble is found even at a rate that is 1% wrong, and a bad channel spoils the period.
    """
    placing = found.placing
    start = max(found.sample, 0)
    short = resampled(samples[start : start + round(SHORT * placing.samples_per_symbol)], placing)
    spectrum = np.abs(np.fft.fft(short, 2 * OVERSAMPLING * SHORT)) ** 2
    period = _refined(spectrum, OVERSAMPLING * PERIOD)
    measured = placing.samples_per_symbol * period / (OVERSAMPLING * PERIOD)
    own, usual = (
        _confirmed(
            samples, found.sample, placing._replace(samples_per_symbol=step, is_inverted=False)
        )
        for step in (measured, expected)
    )
    best = own if own and own.score > found.score else found
    return usual if usual and usual.score > _AS_GOOD * best.score else best


def from_symbol_clock(samples: Complexes, placing: Placing) -> float:
    """Return the samples per symbol more exactly, from the line at the symbol rate in `|x|^2`."""
    per_symbol = 4
    most = round((1 << 16) * placing.samples_per_symbol)
    power = np.abs(resampled(samples[:most], placing, per_symbol)) ** 2
    size = 1 << 21
    middle, reach = size // per_symbol, round(3 * PERIOD_TOLERANCE * size / per_symbol)
    lines = np.abs(np.fft.rfft(power - power.mean(), size)[middle - reach : middle + reach + 1])
    return placing.samples_per_symbol / (1 + (int(lines.argmax()) - reach) / middle)
