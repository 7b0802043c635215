"""How well decisions explain a frame: put them back through the channel, and see what is left."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...design import Design
from ...link.channel import propagate
from ...link.frame import Frame
from ...numeric.arrays import Complexes, split
from ...numeric.transforms import demodulate, modulate

# No sigma_2 counts as smaller than this share of the signal, so a frame without noise has a finite
# misfit, and the rounding of its samples is none.
_LEAST_NOISE = 1e-6
# Ratios of powers stop here, so that silence has a finite level.
_LEAST = 1e-10
# A detector on a channel with echoes errs as often as an ideal one would in this much more noise,
# by QAM order.
_DETECTION_LOSS = {4: 1.5, 16: 4, 64: 4}
# Rounding any value to the nearest odd integers leaves this variance.
_ROUNDING = 2 / 3
_STRAY_ERRORS = 3
# Symbols of 4-QAM at unit power, the least mistake of scale, are off by 3 dB.
_OFF_SCALE_DB = 2


def _power(values: Complexes) -> float:
    return float(np.mean(values.real**2 + values.imag**2))


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, _LEAST))


def _margin(samples: int) -> float:
    """The factor by which the power of so many samples of noise all but never passes its mean."""
    return max(2, 1 + 5 / math.sqrt(samples) + 8 / samples)


@dataclass(frozen=True, eq=False)
class Misfit:
    """What the symbols `x` leave unexplained of a frame.

    Samples and powers are in units of `size`, which keeps their squares in floating-point range.
    """

    design: Design
    frame: Frame
    x: Complexes

    @cached_property
    def size(self) -> float:
        """The frame's order of magnitude."""
        return max(float(np.abs(self.frame.paths.gains).max()), self.frame.sigma_2**0.5) or 1.0

    @cached_property
    def explained(self) -> Complexes:
        """The time samples that `x` would have given without noise."""
        return self._through_channel(modulate(self.x))

    def _through_channel(self, samples: Complexes) -> Complexes:
        return propagate(samples, self.frame.paths.scaled(1 / self.size), self.design.pulse)

    @cached_property
    def residual(self) -> Complexes:
        """The time samples less `explained`."""
        return np.asarray(self.frame.samples / self.size - self.explained)

    @cached_property
    def left(self) -> float:
        """The power of the residual."""
        return _power(self.residual)

    @cached_property
    def channel_power(self) -> float:
        """The power that the channel gives a symbol of unit energy, fades included."""
        # Not from `x`: wrong decisions lean towards the channel's strong side.
        signs = np.random.default_rng(0).choice([1, 1j, -1, -1j], self.x.shape)
        return _power(self._through_channel(signs))

    @cached_property
    def noise(self) -> float:
        """sigma_2, or the least that counts."""
        signal = max(self.design.constellation.energy * self.channel_power, _LEAST)
        return max(self.frame.sigma_2 / self.size / self.size, _LEAST_NOISE * signal)

    @property
    def db(self) -> float:
        """The power of the residual over sigma_2. A sound frame is near 0 dB."""
        return _db(self.left / self.noise)

    @cached_property
    def _expected(self) -> float:
        """The noise, and what the wrong decisions that so much noise causes would leave."""
        distance = math.sqrt(self.channel_power / self.noise / _DETECTION_LOSS[self.design.qam])
        wrong_an_axis = (1 - 1 / self.design.constellation.side) * math.erfc(distance)
        return self.noise + 2 * wrong_an_axis * 4 * self.channel_power

    def _bound(self, samples: int) -> float:
        return self._expected * _margin(samples)

    @cached_property
    def received(self) -> float:
        """The power of the samples."""
        return _power(self.explained + self.residual)

    def level_db(self, energy: float) -> float:
        """The received power over what the noise and symbols of this mean energy would give."""
        return _db(self.received / (energy * self.channel_power + self.noise))

    def has_level(self, energy: float) -> bool:
        """Whether symbols of this mean energy could have given the received power."""
        return abs(self.level_db(energy)) < 1.5 + 10 / math.sqrt(self.x.size)

    @cached_property
    def _is_hopeless(self) -> bool:
        """Whether the noise spoils so many decisions that what they leave tells nothing."""
        return self.noise > self.channel_power and self.has_level(self.design.constellation.energy)

    @property
    def is_large(self) -> bool:
        """Whether noise cannot account for the residual's power."""
        # Wrong decisions have the power of right ones, so they excuse no signal of another scale.
        scale_db = _db(self.received / (_power(self.explained) + self.noise))
        expected = self.noise if abs(scale_db) > _OFF_SCALE_DB else self._expected
        return self.left > expected * _margin(self.x.size) and not self._is_hopeless

    @cached_property
    def _lines(self) -> list[tuple[float, int]]:
        """The power and the length of the residual's worst delay column, and worst Doppler row.

        A shifted grid fits but for the columns that wrap, and a DC offset lies in one row.
        """
        powers = np.abs(demodulate(self.residual)) ** 2
        return [(float(powers.mean(axis).max()), powers.shape[axis]) for axis in (0, 1)]

    @property
    def _wraps_badly(self) -> bool:
        """Whether the first or the last column of symbols fits badly: a shift spoils just those.

        Two columns have less room for chance than the worst of all, so the bound can be tighter.
        """
        paths, (rows, columns) = self.frame.paths, self.x.shape
        edges = (paths.delays[np.abs(paths.gains).argmax()] + np.array([-1, 0])) % columns
        worst = max(_power(self.residual[:, int(edge)]) for edge in edges)
        return worst > self._expected * max(1.5, 1 + 3 / math.sqrt(rows) + 3 / rows)

    @property
    def is_hollow(self) -> bool:
        """Whether the decisions shun the outer points, as a smaller constellation would."""
        side = self.design.constellation.side
        if side == 2 or self.x.size < 16 or self._is_hopeless:
            return False
        return bool(np.mean(np.abs(split(self.x)).max(0) > side / 2) < 1 / 4)

    @cached_property
    def is_doubtful(self) -> bool:
        """Whether it is worth looking for a cause."""
        is_uneven = self._wraps_badly or any(power > self._bound(n) for power, n in self._lines)
        return self.is_large or self.is_hollow or (is_uneven and not self._is_hopeless)

    @property
    def is_wrong(self) -> bool:
        """Whether the frame does not fit, even if no cause shows. A stray error is not enough."""
        strays = _STRAY_ERRORS * 4 * self.channel_power
        if self.is_large and self.left > min(strays / self.x.size, self.channel_power / 10):
            return True
        lines = (power > max(3 * self._bound(n), strays / n) for power, n in self._lines)
        return self.is_hollow or (self.is_doubtful and any(lines))

    @property
    def is_telling(self) -> bool:
        """Whether far less is left than the nearest points would leave of any signal at all."""
        return self.left < _ROUNDING / 2 * self.channel_power
