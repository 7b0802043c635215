"""Measure how well decisions explain a frame, by passing them back through the channel."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...design import Design
from ...link.channel import propagate
from ...link.frame import Frame
from ...numeric.arrays import Complexes, split
from ...numeric.transforms import demodulate, modulate

# The floor on sigma_2, as a fraction of the signal power. It gives a noiseless frame a finite
# misfit, and keeps the rounding of its samples from counting as one.
_LEAST_NOISE = 1e-6
# The floor on a power ratio, so that silence has a finite level in dB.
_LEAST = 1e-10
# For each QAM order, a detector on a multipath channel makes about as many errors as an ideal one
# would with this many times the noise power.
_DETECTION_LOSS = {4: 1.5, 16: 4, 64: 4}
# The complex error variance left by rounding an arbitrary value to the nearest odd integers.
_ROUNDING = 2 / 3
_STRAY_ERRORS = 3
# The level error that counts as a wrong scale. The smallest common mistake, 4-QAM normalised to
# unit power, is 3 dB.
_OFF_SCALE_DB = 2


def _power(values: Complexes) -> float:
    return float(np.mean(values.real**2 + values.imag**2))


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, _LEAST))


def _margin(samples: int) -> float:
    """Return a factor by which the power of `samples` noise samples rarely exceeds its mean."""
    return max(2, 1 + 5 / math.sqrt(samples) + 8 / samples)


@dataclass(frozen=True, eq=False)
class Misfit:
    """The residual between a received frame and what the decided symbols `x` would have produced.

    Samples are divided by `size`, and powers by its square, to stay within floating-point range.
    """

    design: Design
    frame: Frame
    x: Complexes

    @cached_property
    def size(self) -> float:
        """The frame's amplitude scale: the larger of its peak path gain and its RMS noise."""
        return max(float(np.abs(self.frame.paths.gains).max()), self.frame.sigma_2**0.5) or 1.0

    @cached_property
    def explained(self) -> Complexes:
        """The time samples that `x` would have given without noise."""
        return self._through_channel(modulate(self.x))

    def _through_channel(self, samples: Complexes) -> Complexes:
        return propagate(samples, self.frame.paths.scaled(1 / self.size), self.design.pulse)

    @cached_property
    def residual(self) -> Complexes:
        """The received time samples minus `explained`."""
        return np.asarray(self.frame.samples / self.size - self.explained)

    @cached_property
    def residual_power(self) -> float:
        """The power of the residual."""
        return _power(self.residual)

    @cached_property
    def channel_power(self) -> float:
        """The received power for symbols of unit energy, allowing for paths that cancel."""
        # Use random symbols, not `x`: wrong decisions are biased towards the channel's peaks.
        signs = np.random.default_rng(0).choice([1, 1j, -1, -1j], self.x.shape)
        return _power(self._through_channel(signs))

    @cached_property
    def noise(self) -> float:
        """The noise variance, with a floor of `_LEAST_NOISE` times the signal power."""
        signal = max(self.design.constellation.energy * self.channel_power, _LEAST)
        return max(self.frame.sigma_2 / self.size / self.size, _LEAST_NOISE * signal)

    @property
    def db(self) -> float:
        """The residual power relative to sigma_2, in dB. A valid frame is near 0 dB."""
        return _db(self.residual_power / self.noise)

    @cached_property
    def _expected(self) -> float:
        """The expected residual power: the noise, plus the decision errors that it causes."""
        distance = math.sqrt(self.channel_power / self.noise / _DETECTION_LOSS[self.design.qam])
        error_rate_per_axis = (1 - 1 / self.design.constellation.side) * math.erfc(distance)
        return self.noise + 2 * error_rate_per_axis * 4 * self.channel_power

    def _bound(self, samples: int) -> float:
        return self._expected * _margin(samples)

    @cached_property
    def received(self) -> float:
        """The mean power of the received samples."""
        return _power(self.explained + self.residual)

    def level_db(self, energy: float) -> float:
        """Return the received power, in dB relative to that of noise plus symbols of `energy`."""
        return _db(self.received / (energy * self.channel_power + self.noise))

    def has_level(self, energy: float) -> bool:
        """Return whether symbols of this mean energy could have given the received power."""
        return abs(self.level_db(energy)) < 1.5 + 10 / math.sqrt(self.x.size)

    @cached_property
    def _is_noise_dominated(self) -> bool:
        """Whether noise causes so many decision errors that the residual says nothing."""
        return self.noise > self.channel_power and self.has_level(self.design.constellation.energy)

    @property
    def is_large(self) -> bool:
        """Whether noise cannot account for the residual's power."""
        # Wrong decisions have the same power as right ones, so they cannot excuse a wrong scale.
        scale_db = _db(self.received / (_power(self.explained) + self.noise))
        expected = self.noise if abs(scale_db) > _OFF_SCALE_DB else self._expected
        return (
            self.residual_power > expected * _margin(self.x.size) and not self._is_noise_dominated
        )

    @cached_property
    def _lines(self) -> list[tuple[float, int]]:
        """The power and the length of the residual's worst delay column, and worst Doppler row.

        Some mistakes show only there: a shifted grid fits except in the columns that wrap around,
        and a DC offset lies in one row.
        """
        powers = np.abs(demodulate(self.residual)) ** 2
        return [(float(powers.mean(axis).max()), powers.shape[axis]) for axis in (0, 1)]

    @property
    def _wraps_badly(self) -> bool:
        """Whether the first or the last column of symbols fits badly, as a shifted grid does.

        The worse of two columns varies less by chance than the worst of all, so its threshold can
        be tighter.
        """
        paths = self.frame.paths
        rows, columns = self.x.shape
        edges = (paths.delays[np.abs(paths.gains).argmax()] + np.array([-1, 0])) % columns
        worst = max(_power(self.residual[:, int(edge)]) for edge in edges)
        return worst > self._expected * max(1.5, 1 + 3 / math.sqrt(rows) + 3 / rows)

    @property
    def lacks_outer_points(self) -> bool:
        """Whether few decisions are outer points, which suggests that the QAM order is lower."""
        side = self.design.constellation.side
        if side == 2 or self.x.size < 16 or self._is_noise_dominated:
            return False
        return bool(np.mean(np.abs(split(self.x)).max(0) > side / 2) < 1 / 4)

    @cached_property
    def is_doubtful(self) -> bool:
        """Whether the fit is poor enough to justify a search for its cause."""
        is_uneven = self._wraps_badly or any(power > self._bound(n) for power, n in self._lines)
        return (
            self.is_large or self.lacks_outer_points or (is_uneven and not self._is_noise_dominated)
        )

    @property
    def is_wrong(self) -> bool:
        """Whether the fit is poor enough for a note even with no cause. Stray errors are not."""
        strays = _STRAY_ERRORS * 4 * self.channel_power
        if self.is_large and self.residual_power > min(
            strays / self.x.size, self.channel_power / 10
        ):
            return True
        lines = (power > max(3 * self._bound(n), strays / n) for power, n in self._lines)
        return self.lacks_outer_points or (self.is_doubtful and any(lines))

    @property
    def beats_chance(self) -> bool:
        """Whether the residual is well below what slicing an arbitrary signal would leave."""
        return self.residual_power < _ROUNDING / 2 * self.channel_power
