"""Fits paths with fractional Dopplers to pilot snapshots, the raw channel estimates of the rows.

At one lag, each path is a complex sinusoid across the rows. The strongest sinusoid in the residual
is added as a path, and then all of that lag's Dopplers and gains are refined together. This repeats
until no sinusoid rises above the noise.
"""

from typing import NamedTuple

import numpy as np

from otfs_model.link.channel import Paths
from otfs_model.numeric.arrays import Complexes, Ints, Reals

_OVERSAMPLING = 4
_REFINEMENTS = 3
_LONGEST_STEP = 0.25
_MOST_PATHS_PER_LAG = 24
_ROUNDS = 5
_FAINTEST = 1e-7

FREEDOM = 1.5
"""The complex degrees of freedom that a path uses: 1 for its gain and 1/2 for its real Doppler."""


class LagPaths(NamedTuple):
    """The paths fitted at one lag, and the variance of the residual in each snapshot."""

    gains: Complexes
    dopplers: Reals
    noise: float


class DopplerFitter:
    """Fits paths to one pilot snapshot per row, using the Doppler bins within `reach` of 0."""

    def __init__(self, rows: int, lags: int, reach: float | None = None) -> None:
        self._rows = rows
        self._times = 2j * np.pi * np.arange(rows)[:, None] / rows
        reach = rows / 2 if reach is None else reach
        self._clean = np.abs(np.fft.fftfreq(rows, 1 / rows)) <= reach
        self.cells = int(self._clean.sum())
        trials = np.fft.fftfreq(_OVERSAMPLING * rows, 1 / rows)
        self._near = np.abs(trials) <= reach + 0.5
        self._trials = trials[self._near]
        self.threshold = float(np.log(2 * self.cells * lags)) + 1
        """A peak's least power over the noise. Noise alone passes it in one frame of three."""

    def _bins(self, pilot_snapshots: Complexes) -> Complexes:
        return np.asarray(np.fft.fft(pilot_snapshots, axis=0, norm="ortho")[self._clean])

    def floor(self, pilot_snapshots: Complexes) -> float:
        """Estimate the noise variance from the median Doppler bin, which paths hardly move."""
        return float(np.median(np.abs(self._bins(pilot_snapshots)) ** 2) / np.log(2))

    def _spectrum(self, residual: Complexes) -> Reals:
        bins = np.zeros(self._rows, complex)
        bins[self._clean] = residual
        spectrum = np.fft.fft(np.fft.ifft(bins), _OVERSAMPLING * self._rows)
        return np.asarray(np.abs(spectrum[self._near]) ** 2)

    def _refined(
        self, seen: Complexes, dopplers: Reals, ridge: float
    ) -> tuple[Complexes, Reals, Complexes]:
        """Refine the Dopplers by Gauss-Newton steps, solving for the gains at each step.

        Return the gains, the Dopplers and the residual.
        """
        loading = ridge * np.eye(len(dopplers))
        for step in range(_REFINEMENTS + 1):
            waves = np.exp(self._times * dopplers)
            atoms = self._bins(waves)
            solver = np.linalg.solve(atoms.conj().T @ atoms + loading, atoms.conj().T)
            gains = solver @ seen
            residual = seen - atoms @ gains
            if step < _REFINEMENTS:
                slopes = self._bins(self._times * waves) * gains
                slopes -= atoms @ (solver @ slopes)
                curvature = (slopes.conj().T @ slopes).real
                move = np.linalg.lstsq(curvature, (slopes.conj().T @ residual).real, rcond=1e-9)[0]
                dopplers = dopplers + np.clip(move, -_LONGEST_STEP, _LONGEST_STEP)
        return gains, dopplers, residual

    def fit(
        self, pilot_snapshots: Complexes, noise: float, contrast: float | None = None
    ) -> LagPaths:
        """Fit the paths of one lag. Their gains are those at the time of the first snapshot.

        A spectral peak becomes a path if it exceeds `threshold` times the variance `noise`. It must
        also exceed `contrast` times this lag's own noise floor, which data may have raised.
        """
        contrast = contrast or min(self.threshold, self.cells / 4)
        residual = seen = self._bins(pilot_snapshots)
        gains, dopplers = np.zeros(0, complex), np.zeros(0)
        power = float(np.vdot(seen, seen).real) / self._rows
        while len(gains) < min(max(self.cells // 2, 1), _MOST_PATHS_PER_LAG):
            spectrum = self._spectrum(residual)
            floor = np.median(spectrum) / np.log(2) if self.cells > 3 else 0
            if spectrum.max() <= max(self.threshold * noise, contrast * floor):
                break
            # The ridge term keeps two close Dopplers from taking large gains that cancel.
            dopplers = np.append(dopplers, self._trials[spectrum.argmax()])
            gains, dopplers, residual = self._refined(seen, dopplers, noise * len(dopplers) / power)
        spare = max(self.cells - FREEDOM * len(gains), 0.5)
        dopplers = (dopplers + self._rows / 2) % self._rows - self._rows / 2
        return LagPaths(gains, dopplers, float(np.vdot(residual, residual).real) / spare)

    def fit_all(self, pilot_snapshots: Complexes) -> tuple[list[LagPaths], float]:
        """Fit every lag of `pilot_snapshots[row, lag]`. Return the fits and the noise variance."""
        least = _FAINTEST * float(np.mean(np.abs(pilot_snapshots) ** 2)) * self._rows
        noise = max(self.floor(pilot_snapshots), least)
        for _ in range(_ROUNDS):
            fits = [self.fit(lag, noise) for lag in pilot_snapshots.T]
            noises = np.array([fit.noise for fit in fits])
            # Lags that data reaches are left out.
            usual = noises <= np.median(noises) * power_ratio_threshold(self.cells, self.cells, 3)
            assumed, noise = noise, max(float(noises[usual].mean()), least)
            if noise >= assumed / 2:
                break
        return fits, noise


def power_ratio_threshold(few: float, many: float, deviations: float = 6) -> float:
    """Return a ratio of two mean powers that noise alone is very unlikely to reach.

    The means are over `few` and `many` values. The ratio's logarithm is `deviations` standard
    deviations above 0, and the result is at least 2.
    """
    return max(float(np.exp(deviations * (1 / few + 1 / many) ** 0.5)), 2.0)


def as_paths(fits: list[LagPaths], lags: Ints, starts: Reals) -> Paths:
    """Join the fits of the `lags` into `Paths`, with gains referred to the frame's start.

    `starts` is the time at which each lag's first snapshot was sent, as a fraction of the frame.
    """
    counts = [len(fit.gains) for fit in fits]
    if not sum(counts):
        return Paths([0], [0], [0])
    dopplers = np.concatenate([fit.dopplers for fit in fits])
    turns = np.exp(-2j * np.pi * dopplers * np.repeat(starts, counts))
    gains = np.concatenate([fit.gains for fit in fits]) * turns
    return Paths.unchecked(gains, np.repeat(lags, counts), dopplers)
