"""Impair a stream of samples: multipath, clock error, carrier frequency offset, DC and noise.

Each step takes and yields blocks of samples (`Pieces`), so a stream of any length fits in memory.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from ..design import Design
from ..numeric.arrays import Complexes, Reals
from ..numeric.fir import convolve
from .channel import Paths, outer_sum
from .fading import gaussian

Pieces = Iterable[Complexes]

_HALF_TAPS = 8
_KAISER = 8.0
# A path's time-varying gain is interpolated linearly between knots. From one knot to the next, no
# ray rotates by more than _MOST_RADIANS, and at most _MOST_STEP samples pass.
_MOST_RADIANS = 0.1
_MOST_STEP = 256


def _delay_taps(fraction: float) -> Reals:
    """Return the taps of a windowed-sinc FIR that delays by `_HALF_TAPS - 1 + fraction` samples."""
    times = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - fraction
    window = np.i0(_KAISER * np.sqrt(1 - (times / _HALF_TAPS) ** 2)) / np.i0(_KAISER)
    return np.asarray(np.sinc(times) * window)


def _gain(gains: Complexes, frequencies: Reals, start: int, count: int) -> Complexes:
    """Return the summed complex gain of some rays, for `count` samples from index `start`.

    `frequencies` holds each ray's Doppler shift, in cycles per sample.
    """
    step = int(
        np.clip(_MOST_RADIANS / (math.tau * np.abs(frequencies).max() + 1e-30), 1, _MOST_STEP)
    )
    first, early = divmod(start, step)
    side = math.isqrt((early + count) // step + 1) + 1
    # Arranging the knots in a square lets two short tables of phasors generate them all.
    by_row, by_column = (
        np.exp(1j * math.tau * step * np.outer(frequencies, knots))
        for knots in (first + side * np.arange(side), np.arange(side))
    )
    knots = outer_sum(gains[:, None] * by_row, by_column).ravel()[: (early + count) // step + 2]
    lines = np.diff(knots)[:, None] * (np.arange(step) / step)
    lines += knots[:-1, None]
    return np.asarray(lines.ravel()[early : early + count])


def through_paths(
    pieces: Pieces, paths: Paths, design: Design, oversampling: float
) -> Iterator[Complexes]:
    """Pass a stream through the paths, at `oversampling` samples per symbol.

    The output is longer than the input by the longest delay. The interpolation filter adds no
    delay.
    """
    delays = paths.delays * oversampling
    frequencies = paths.dopplers / design.symbols / oversampling
    longest = math.ceil(delays.max())
    kept = longest + 2 * _HALF_TAPS - 1
    samples = np.zeros(longest + _HALF_TAPS, complex)
    time = 0

    def then_silence() -> Iterator[Complexes]:
        yield from pieces
        yield np.zeros(longest + _HALF_TAPS - 1, complex)

    for piece in then_silence():
        samples = np.concatenate([samples[-kept:], piece])
        total = np.zeros(max(len(samples) - kept, 0), complex)
        for delay in np.unique(delays):
            whole = int(delay)
            rays = delays == delay
            echo = convolve(samples[longest - whole :], _delay_taps(delay - whole))[: len(total)]
            total += echo * _gain(paths.gains[rays], frequencies[rays], time, len(total))
        time += len(total)
        yield total


def resampled(pieces: Pieces, ratio: float) -> Iterator[Complexes]:
    """Resample a stream so that it has `ratio` times as many samples."""
    if ratio == 1:
        yield from pieces
        return
    stream = soxr.ResampleStream(1, ratio, 2, dtype="float64")

    def push(piece: Complexes, last: bool = False) -> Complexes:
        pairs = stream.resample_chunk(piece.view(np.float64).reshape(-1, 2), last)
        return np.ascontiguousarray(pairs).view(np.complex128).ravel()

    yield from map(push, pieces)
    yield push(np.zeros(0, complex), last=True)


def at_receiver(
    pieces: Pieces, design: Design, rate_hz: float, power: float, snr_db: float, seed: Iterable[int]
) -> Iterator[Complexes]:
    """Apply the design's `clock_ppm`, `cfo_hz` and `dc_offset` to a stream, and add white noise.

    The DC and the noise are scaled relative to the signal's `power`. `snr_db` counts the noise in a
    bandwidth equal to the symbol rate.
    """
    rng = np.random.default_rng(list(seed))
    time = 0
    noise = power * 10 ** (-snr_db / 10) * rate_hz / (design.delay_bins * design.spacing_hz)
    dc = design.dc_offset * (power * 1j) ** 0.5
    cfo = design.cfo_hz / rate_hz  # Cycles per sample.
    for piece in resampled(pieces, 1 + design.clock_ppm * 1e-6):
        side = math.isqrt(len(piece)) + 1
        by_row, by_column = (
            np.exp(1j * math.tau * cfo * times)
            for times in (time + side * np.arange(side), np.arange(side))
        )
        carrier = np.outer(by_row, by_column).ravel()[: len(piece)]
        yield piece * carrier + gaussian(rng, piece.shape) * noise**0.5 + dc
        time += len(piece)
