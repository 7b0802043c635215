"""Measure what the channel did to one frame, from the symbols that every frame is known to have.

Each part of a frame sees other things. The short preamble repeats so quickly that only noise makes
its periods differ. The long preamble shows echoes of any length. The unique words show how the
channel changes from row to row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...blocks.estimator.floating import snapshots
from ...blocks.frontend import air, stages
from ...blocks.frontend.air import LONG, PERIOD, PREAMBLE, SHORT
from ...design import Design
from ...link.pilots import zadoff_chu
from ...numeric.arrays import Complexes, Flags, Reals

EARLIEST = 256
"""Paths are sought from this many symbols before the strongest one to `_LATEST` after it."""
_LATEST = 1024

# These periods of the short preamble are free of what earlier and later symbols echo into it.
_STEADY_PERIODS = slice(5, 15)
# Above this SNR, a difference that is mostly in the phase is put down to phase noise.
_CLEAR_SNR = 8
_MOSTLY_PHASE = 0.6
_MOST_TAPS = 150
# A tap must take this many times the mean power per symbol out of the residual.
_TAP_RATIO = 16
# A lag of the unique words holds a path if its power is this many times the noise.
_PATH_RATIO = 3
# A change between two rows is sudden if it is this many times any change on one side of it.
_SUDDEN_RATIO = 6
_STEADY_ROWS, _SURE_ROWS = 3, 8
_BLOCK = 64


def _power(values: Complexes) -> Reals:
    return np.asarray(values.real**2 + values.imag**2)


@dataclass(frozen=True, eq=False)
class Sounding:
    """One frame's `symbols`, whose preamble starts at the index `EARLIEST` on the strongest path.

    The symbols go on past the frame's end, as zeros if need be. All powers are linear.
    """

    design: Design
    symbols: Complexes

    @cached_property
    def mode(self) -> int:
        """The number of the mode whose mark the frame has."""
        mark = self.symbols[EARLIEST + SHORT + LONG : EARLIEST + PREAMBLE]
        return int(np.abs(air.sequences()[2].conj() @ mark).argmax())

    @cached_property
    def noise(self) -> float:
        """The power of the noise, and of any other signal."""
        periods = self.symbols[EARLIEST : EARLIEST + SHORT].reshape(-1, PERIOD)[_STEADY_PERIODS]
        # A second difference has six times the power of the noise, and nothing of a slow fade.
        noise = float(_power(np.diff(periods, 2, 0)).mean()) / 6
        # Noise has half of its power in the magnitude, and phase noise has none there.
        in_magnitude = 2 * float(np.mean(np.diff(np.abs(periods), 2, 0) ** 2)) / 6
        is_clear = _power(periods).mean() > _CLEAR_SNR * noise
        if is_clear and in_magnitude < _MOSTLY_PHASE * noise:
            noise = in_magnitude
        return noise + 1e-12 * float(self.block_powers.max())

    @cached_property
    def block_powers(self) -> Reals:
        """The received power in each block of 64 symbols after the preamble."""
        data = self.symbols[EARLIEST + PREAMBLE :][: self.design.symbols]
        return np.asarray(_power(data).reshape(-1, _BLOCK).mean(1) + 1e-30)

    @cached_property
    def snr(self) -> float:
        """The signal's power over the noise."""
        from_preamble = float(self.taps.sum())
        return max(float(self.block_powers.mean()) - self.noise, from_preamble / 4) / self.noise

    @cached_property
    def taps(self) -> Reals:
        """The power of the path at each lag from `-EARLIEST` on, by matching pursuit."""
        known = np.pad(air.preamble(self.mode), (_LATEST, EARLIEST))
        residual = self.symbols[EARLIEST + SHORT : EARLIEST + PREAMBLE].astype(complex)
        copies = sliding_window_view(known[SHORT:], len(residual))[::-1].copy()
        energies = _power(copies).sum(1)
        gains = np.zeros(len(copies), complex)
        for _ in range(_MOST_TAPS):
            matches = (copies @ residual.conj()).conj()
            savings = _power(matches) / energies
            lag = int(savings.argmax())
            if savings[lag] <= _TAP_RATIO * _power(residual).mean():
                break
            gains[lag] += matches[lag] / energies[lag]
            residual -= matches[lag] / energies[lag] * copies[lag]
        return _power(gains)

    @cached_property
    def first_lag(self) -> int:
        """The index in `taps` of the first lag that the receiver's guard would hold."""
        if not self.taps.any():
            return EARLIEST - stages.lead(self.design)
        return max(stages.first_echo(self.design, self.taps, 0) - stages.lead(self.design), 0)

    @property
    def stray_power(self) -> float:
        """The power of the paths outside the guard, over that of those inside it."""
        inside = float(self.taps[self.first_lag :][: self.design.guard].sum())
        return float(self.taps.sum()) / inside - 1 if inside else 0.0

    @property
    def stray_error(self) -> float:
        """The error power that the stray paths leave in the data, over the signal's.

        They spoil the channel estimate as much as the data, and an equaliser amplifies both as it
        does the noise.
        """
        return 2 * self.stray_power * max(self.snr / self.linear_snr, 1)

    def delay_spread(self, negligible: float) -> int:
        """Return the shortest delay, in symbols, outside which only a `negligible` share lies."""
        shares = np.cumsum(self.taps) / self.taps.sum()
        first, last = np.searchsorted(shares, [negligible / 2, 1 - negligible / 2])
        return int(last - first)

    @cached_property
    def rows(self) -> Complexes:
        """The frame's N + 1 rows, of which the last starts with the closing unique word."""
        design = self.design
        first = self.first_lag + PREAMBLE + design.guard
        rows = self.symbols[first:][: design.symbols + design.delay_bins]
        return rows.reshape(-1, design.delay_bins)

    @cached_property
    def _snapshots(self) -> Complexes:
        """Each row's impulse response as `[row, lag]`, without the carrier's mean rotation."""
        found = snapshots(self.rows, zadoff_chu(self.design.guard))
        step = np.angle(np.vdot(found[:-1], found[1:]))
        return np.asarray(found * np.exp(-1j * step * np.arange(len(found)))[:, None])

    @cached_property
    def _lag_noise(self) -> float:
        """The noise of one snapshot at one lag, with whatever data spills into the unique word."""
        changes = _power(np.diff(self._snapshots, axis=0)).mean(0) / 2
        return max(float(np.median(changes)), self.noise / self.design.guard)

    @cached_property
    def _has_path(self) -> Flags:
        power = _power(self._snapshots).mean(0)
        return np.asarray(power >= min(_PATH_RATIO * self._lag_noise, power.max()))

    @cached_property
    def _paths(self) -> Complexes:
        return np.asarray(self._snapshots[:, self._has_path])

    @property
    def has_clear_paths(self) -> bool:
        """Whether the unique words stand far enough above the noise to show a change."""
        return bool(_power(self._paths).mean() > _PATH_RATIO * self._lag_noise)

    def _lost_likeness(self, follows_phase: bool) -> float:
        paths = self._paths
        power = (_power(paths[:-1]) + _power(paths[1:])).sum() / 2
        products = np.vecdot(paths[:-1], paths[1:])
        alike = np.abs(products).sum() if follows_phase else np.abs(products.sum())
        signal = power - self._lag_noise * paths[1:].size
        return float(1 - alike / signal) if signal > 0 else 0.0

    @property
    def change(self) -> float:
        """One minus the correlation of the channel between adjacent rows."""
        return self._lost_likeness(follows_phase=False)

    @property
    def fading(self) -> float:
        """The part of `change` that is left if each row's common phase is followed."""
        return self._lost_likeness(follows_phase=True)

    def sudden_change(self, least: float) -> int | None:
        """Return the row in which the channel jumps by `least` of its power or more, if any."""
        steps = _power(np.diff(self._snapshots, axis=0)).sum(1)
        power = float(np.median(_power(self._snapshots).sum(1)))
        for row, step in enumerate(steps):
            sides = (side for side in (steps[:row], steps[row + 2 :]) if len(side) >= _STEADY_ROWS)
            # A few rows may be steady by chance, so a short side has to be steadier.
            limits = (_SUDDEN_RATIO * max(_SURE_ROWS / len(x), 1) * x.max() for x in sides)
            if step > least * power and step > min(limits, default=np.inf):
                return row
        return None

    @cached_property
    def _subcarrier_snrs(self) -> Reals:
        gains = np.fft.fft(self._snapshots * self._has_path, 4 * self.design.guard)
        return np.asarray(_power(gains) / self.noise)

    @property
    def best_snr(self) -> float:
        """The SNR of a flat channel with this one's capacity, which no detector exceeds."""
        return float(np.expm1(np.log1p(self._subcarrier_snrs).mean()))

    @property
    def linear_snr(self) -> float:
        """The SNR after a linear MMSE equaliser, which the detector should at least reach."""
        return max(float(1 / np.mean(1 / (1 + self._subcarrier_snrs)) - 1), 1e-3)

    @property
    def peakiness(self) -> float:
        """The data's mean `|x|^4` over what undistorted data has, which compression lowers."""
        guard = self.design.guard
        power = _power(self.rows[:-1, 2 * guard : -guard])
        # Each sample is a sum of only N symbols, so it is a little less peaky than a Gaussian.
        usual = 2 - 1 / self.design.doppler_bins
        return float(np.mean(power**2) / (np.mean(power) ** 2 + 1e-30) / usual)
