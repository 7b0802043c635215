"""OFDM's own pilots and estimator, which match the word's in energy and in method.

Each OFDM symbol has a comb of as many pilot tones as the guard has lags, at the data's power. A
comb gives one snapshot of the impulse response, and the snapshots are smoothed as `ep`'s are.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..blocks.estimator.floating import Response, smooth
from ..blocks.estimator.shapes import ramp, shapes
from ..blocks.mp.taps import Taps
from ..blocks.pmf.floating import moments
from ..design import Design
from ..link.channel import outer_sum
from ..link.pilots import zadoff_chu
from ..numeric.arrays import Complexes, Flags, Ints
from ..numeric.transforms import heisenberg, wigner

_LEAST = 1e-12


class Comb(NamedTuple):
    """The pilot's tones and values, and the matrix `[tone, lag]` from their gains to a snapshot."""

    tones: Ints
    values: Complexes
    to_lags: Complexes


class CombEstimate(NamedTuple):
    """Each OFDM symbol's response, and the noise with the estimate's own error."""

    response: Response
    sigma_2: float


@lru_cache(maxsize=8)
def comb(design: Design) -> Comb:
    """The pilots of a design that has a pilot of either kind."""
    count, columns = design.guard + (design.pilot == "impulse"), design.delay_bins
    tones = np.arange(count) * columns // count
    to_lags = np.linalg.inv(np.exp(-2j * np.pi / columns * np.outer(np.arange(count), tones)))
    return Comb(tones, zadoff_chu(count) * design.constellation.energy**0.5, to_lags)


def data_cells(design: Design) -> Flags:
    """Which tones of each OFDM symbol carry data, as N x M."""
    cells = np.ones(design.shape, bool)
    if design.pilot != "none":
        cells[:, comb(design).tones] = False
    return cells


def with_pilots(design: Design, x: Complexes) -> Complexes:
    """The grid with the comb in its place."""
    x = x.copy()
    if design.pilot != "none":
        x[:, comb(design).tones] = comb(design).values
    return x


def noise_variance(design: Design, snr_db: float) -> float:
    """sigma_2. With pilots, their energy and the prefixes' is charged, as a word's is."""
    sigma_2 = design.constellation.energy * 10 ** (-snr_db / 10)
    if design.pilot == "none":
        return sigma_2
    sent = design.delay_bins + design.prefix
    return sigma_2 * sent / (design.delay_bins - len(comb(design).tones))


def _smoothed(design: Design, looks: Complexes) -> Response:
    rows, columns = design.shape
    response = smooth(shapes(rows, columns, columns), looks)
    # The shapes take a slope over the whole period, of which the prefix is dropped.
    return response._replace(slope=response.slope * columns / (columns + design.prefix))


def _power(values: Complexes) -> float:
    return float(np.sum(np.abs(values) ** 2)) / len(values)


def estimate(design: Design, y: Complexes) -> CombEstimate:
    """From the pilots of the received tones `y` alone."""
    tones, values, to_lags = comb(design)
    energy = design.constellation.energy
    response = _smoothed(design, outer_sum((y[:, tones] / values).T, to_lags))
    # The data's leak onto the pilots looked like noise, and the detector will cancel it.
    seen = response.noise * energy / _power(to_lags.T)
    noise = max(seen - energy * _power(response.slope), seen / 8)
    return CombEstimate(response, noise + energy * response.error)


def estimate_again(
    design: Design, y: Complexes, old: CombEstimate, decided: Complexes
) -> CombEstimate:
    """One step of expectation maximisation, with every tone as a pilot as far as it is sure."""
    qam, columns, sigma_2 = design.constellation, design.delay_bins, max(old.sigma_2, _LEAST)
    gain, drift = (np.fft.fft(part, columns) for part in old.response[:2])
    power, data = np.abs(gain) ** 2, data_cells(design)
    alone = y - wigner(ramp(columns) * heisenberg(drift * decided))
    mean, spread = moments(qam, gain.conj() * alone / sigma_2, power / sigma_2)
    mean, spread = with_pilots(design, mean), spread * data

    left = alone - gain * mean
    error = np.fft.ifft(mean.conj() * left - spread * gain) / qam.energy
    response = _smoothed(design, old.response.mean + error[:, : old.response.mean.shape[1]])
    noise = float(np.mean(np.abs(left) ** 2 + spread * power))
    explained = qam.energy * _power(response.mean - old.response.mean)
    return CombEstimate(response, max(noise - explained, noise / 8))


def response_taps(design: Design, response: Response) -> Iterator[Taps]:
    """`ofdm.symbol_taps`, for a response."""
    columns = design.delay_bins
    tones = np.arange(columns)
    near = np.minimum(tones, columns - tones) <= design.idi
    offsets, leaks = tones[near], np.fft.fft(ramp(columns)) / columns
    beyond = float(np.sum(np.abs(leaks[~near]) ** 2)) * design.absorb_idi
    for gain, drift in zip(*(np.fft.fft(part, columns) for part in response[:2]), strict=True):
        coefficients = leaks[near, None] * drift[tones - offsets[:, None]]
        coefficients[0] += gain
        dropped = beyond * float(np.mean(np.abs(drift) ** 2))
        yield Taps(offsets, 0 * offsets, coefficients, dropped, len(offsets))
