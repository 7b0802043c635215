"""Estimates discrete paths and the noise variance from either pilot, for `mp` and `dt`."""

import numpy as np

from otfs_model.design import Design
from otfs_model.link.channel import Paths
from otfs_model.link.frame import Estimate, PilotFrame
from otfs_model.link.pilots import ImpulsePilot, WordPilot
from otfs_model.link.pulse import LEAD
from otfs_model.numeric.arrays import Complexes
from otfs_model.numeric.transforms import demodulate

from . import checks
from .fitting import FREEDOM, DopplerFitter, LagPaths, as_paths
from .floating import Response, snapshots, spreading
from .shapes import row_parts

_SAME_DOPPLER = 0.25


def _precursors(
    fitter: DopplerFitter, pilot_snapshots: Complexes, after: LagPaths, noise: float
) -> list[LagPaths]:
    """Fit the lags -1, -2 and so on, which hold the leading tail of a fractional-delay echo.

    Data may reach these lags. A path therefore counts only if the next later lag has a stronger
    path with the same Doppler. `after` holds the paths of lag 0.
    """
    fits = []
    for lag in pilot_snapshots.T:
        found = fitter.fit(lag, noise, min(2 * fitter.threshold, fitter.cells))
        same = np.abs(found.dopplers[:, None] - after.dopplers) < _SAME_DOPPLER
        kept = (same & (np.abs(found.gains[:, None]) < np.abs(after.gains))).any(1)
        if not kept.any():
            break
        fits.append(after := LagPaths(found.gains[kept], found.dopplers[kept], found.noise))
    return fits


def _from_impulse(design: Design, samples: Complexes, pilot: ImpulsePilot) -> Estimate:
    rows, columns = samples.shape
    early = min(LEAD, pilot.guard)
    lags = np.arange(-early, pilot.guard + 1)
    starts = np.arange(rows)[:, None] * columns
    sent = pilot.value / rows**0.5 * np.exp(2j * np.pi * pilot.row / rows * np.arange(rows))
    if not design.pulse_shape.in_time:
        pilot_snapshots = samples[:, (pilot.column + lags) % columns]
        times = -lags
    else:
        pilot_snapshots = samples.ravel()[(starts + pilot.column + lags) % samples.size]
        times = np.full(len(lags), pilot.column)
    pilot_snapshots = pilot_snapshots / sent[:, None]

    fitter = DopplerFitter(rows, pilot.guard + 1, pilot.reach)
    fits, noise = fitter.fit_all(pilot_snapshots[:, early:])
    before = _precursors(fitter, pilot_snapshots[:, early - 1 :: -1], fits[0], noise)
    first = early - len(before)
    paths = as_paths(before[::-1] + fits, lags[first:], times[first:] / samples.size)

    strength = abs(pilot.value) ** 2
    noises = np.array([fit.noise for fit in fits]) * strength / rows
    energy = strength * float(np.sum(np.abs(paths.gains) ** 2))
    notes = checks.impulse_notes(demodulate(samples), pilot, noises, fitter.cells, energy)
    error = FREEDOM * len(paths) * design.constellation.energy
    return Estimate(paths, noise * (strength + error) / rows, tuple(notes))


def _from_word(design: Design, samples: Complexes, pilot: WordPilot) -> Estimate:
    word = pilot.samples
    rows = len(samples)
    lags = np.arange(len(word))
    fits, noise = DopplerFitter(rows, len(word)).fit_all(snapshots(samples, word))
    paths = as_paths(fits, lags, ((len(word) - 1) / 2 - lags) / samples.size)
    error = FREEDOM * len(paths) * design.constellation.energy / rows
    notes = checks.word_notes(samples, word, smoothed=False)
    return Estimate(paths, noise * (spreading(word) + error), tuple(notes))


def estimate_paths(design: Design, frame: PilotFrame) -> Estimate:
    """Estimate a frame's paths, at whole-sample delays, and its noise variance sigma_2.

    sigma_2 includes the power of the estimation error.
    """
    size = frame.peak or 1.0
    form = frame.pilot.form
    samples = frame.samples / size
    if isinstance(form, WordPilot):
        found = _from_word(design, samples, form)
    else:
        found = _from_impulse(design, samples, form)
    return Estimate(found.paths.scaled(size), found.sigma_2 * size * size, found.notes)


def response_paths(response: Response, columns: int) -> Paths:
    """Fit paths that reproduce a row-by-row `response` to within its noise."""
    rows, count = response.mean.shape
    fitter = DopplerFitter(rows, count)
    lags = np.arange(count)
    noise = max(response.noise, 1e-7 * float(np.sum(np.abs(response.mean) ** 2)) / count)
    fits = [fitter.fit(lag, noise) for lag in response.mean.T]
    paths = as_paths(fits, lags, ((columns - 1) / 2 - lags) / (rows * columns))
    gains = paths.gains / row_parts(paths.dopplers / rows, columns)[0]
    return Paths.unchecked(gains, paths.delays, paths.dopplers)
