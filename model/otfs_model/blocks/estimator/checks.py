"""Checks on a received pilot, which give a note for each reason to distrust the estimate."""

from collections.abc import Iterator

import numpy as np

from otfs_model.link.pilots import ImpulsePilot
from otfs_model.numeric.arrays import Complexes, Reals
from otfs_model.numeric.transforms import demodulate

from .fitting import power_ratio_threshold
from .floating import mixed, snapshots
from .shapes import HIGHEST_DOPPLER, shapes

LEAST_PILOT_SNR = 200.0
"""The lowest usable ratio of the pilot's whole received energy to the noise variance.

Below it, the estimator misses most paths even of a sparse channel.
"""

WEAK = (
    "the pilot is too weak to use: it arrives too near the noise for a valid estimate; "
    "give it more energy, or raise the SNR"
)

# The peak-to-mean power ratio that marks an echo. Data and noise do not reach it in a few hundred
# thousand cells.
_PEAK = 25
# Interference at this share of the signal's power (-40 dB) harms no constellation.
_HARMLESS = 1e-4


def long_echoes(guard: int) -> str:
    """Return the note for echoes that are longer than the guard of `guard` samples."""
    return (
        f"echoes are longer than the guard of {guard} samples, so data spoils the pilot and the "
        "estimate lacks them; use a longer guard"
    )


def fast_doppler(reach: float) -> str:
    """Return the note for a Doppler shift beyond the estimator's `reach`, in bins."""
    return (
        f"a Doppler is beyond the {reach:g} bins that the pilot can see; remove any carrier "
        "offset, or use shorter rows, which is a wider subcarrier spacing"
    )


def _has_peak(values: Complexes) -> bool:
    powers = values.real**2 + values.imag**2
    return bool(powers.size and powers.max() > _PEAK * powers.mean())


def _has_far_echo(samples: Complexes, word: Complexes) -> bool:
    """Say whether the unique word has an echo far beyond the guard, which spoils every lag."""
    guard = len(word)
    columns = samples.shape[1]
    rows = np.roll(samples, guard)
    matched = np.fft.ifft(np.fft.fft(rows) * np.fft.fft(np.tile(word, 2), columns).conj())
    return _has_peak(demodulate(matched[:, 3 * guard : max(columns - 2 * guard, 0)]))


def word_notes(samples: Complexes, word: Complexes, smoothed: bool = True) -> Iterator[str]:
    """Yield a note if the frame's unique words cannot give a good estimate.

    The fast shapes (see `shapes.py`) should hold only noise, spread evenly over the unique word's
    samples and over the lags. A long echo instead puts data into the first samples, and a path with
    a high Doppler puts power into its own lag. The Doppler note is given only if the estimate is
    `smoothed`, since only smoothing limits the Doppler.
    """
    guard = len(word)
    rows, _ = samples.shape
    tables = shapes(*samples.shape, guard)
    fast = mixed(tables.analysis[tables.slow :], samples[:, :guard])
    power = float(np.mean(np.abs(samples[:, :guard]) ** 2))
    fast_count = len(fast)
    by_sample = np.mean(np.abs(fast) ** 2, 0) + _HARMLESS * power
    by_lag = np.mean(np.abs(snapshots(fast, word)) ** 2, 0)
    by_lag += _HARMLESS * power / float(np.sum(np.abs(word) ** 2))

    edge = min(2, guard)
    half = max(guard // 2, 1)
    is_long, is_early = (
        any(
            line[:edge].mean()
            > power_ratio_threshold(edge * fast_count, count * fast_count) * line[-count:].mean()
            for count in (edge, half)
        )
        for line in (by_sample, by_sample[::-1])
    )
    is_fast = by_lag.max() > power_ratio_threshold(fast_count, half * fast_count) * np.median(
        by_lag
    )
    if is_long or _has_far_echo(samples, word):
        yield long_echoes(guard)
    elif is_early:
        yield (
            "echoes start before the frame's first sample, outside the guard; start the frame a "
            "few samples earlier, so that the guard holds the pulse's leading tail"
        )
    elif is_fast:
        if smoothed:
            yield fast_doppler(HIGHEST_DOPPLER * rows)
    else:
        noise = float(np.mean(np.abs(fast) ** 2))
        cells = rows * guard
        if (power - noise) * cells <= noise * max(LEAST_PILOT_SNR, cells / 4):
            yield WEAK


def impulse_notes(
    grid: Complexes, pilot: ImpulsePilot, noises: Reals, cells: int, energy: float
) -> Iterator[str]:
    """Yield a note if the impulse pilot in the received `grid` cannot give a good estimate.

    `noises` is the variance at each lag after the fitted paths are removed, measured over `cells`
    Doppler bins. `energy` is the pilot energy that those paths carry.
    """
    rows, columns = grid.shape
    around = np.roll(grid, (-pilot.row, -pilot.column), (0, 1))
    later = noises[len(noises) // 2 :]
    floor = float(np.median(later)) + _HARMLESS * energy / (rows * len(noises))
    outside = np.abs(np.fft.fftfreq(rows, 1 / rows)) > pilot.reach + 1
    near = np.abs(around[:, : pilot.guard + 1]) ** 2
    strongest = near[outside].max(initial=0)
    if strongest > max(_PEAK * np.median(np.abs(grid) ** 2), near[~outside].max() / 4):
        yield fast_doppler(pilot.reach)
    elif _has_peak(around[:, pilot.guard + 1 : columns - pilot.guard]) or (
        noises[0] > floor * power_ratio_threshold(cells, len(later) * cells)
    ):
        yield long_echoes(pilot.guard)
    elif energy <= LEAST_PILOT_SNR * floor:
        yield WEAK
