"""What a detector is given, and what it gives back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numeric.arrays import Complexes, Reals
from ..numeric.transforms import demodulate, modulate
from .channel import Paths, finite
from .pilots import Pilot

# Within these amplitudes, scaling a frame to any detector's range cannot overflow.
_AMPLITUDES = (1e-250, 1e250)
_PILOT_AMPLITUDES = (1e-140, 1e140)
_MAX_EXCESS = 1e12


def _peak(values: Complexes) -> float:
    return float(max(np.abs(values.real).max(), np.abs(values.imag).max()))


def _require_one_scale(name: str, peak: float, paths: Paths, sigma_2: float) -> None:
    size = max(_peak(paths.gains), sigma_2**0.5)
    if size and not _AMPLITUDES[0] <= size <= _AMPLITUDES[1]:
        raise InputError(
            f"chan_coef is of the order of {size:.0e}; scale it and {name} to between "
            "{:g} and {:g}".format(*_AMPLITUDES)
        )
    if peak > _MAX_EXCESS * (size or 1):
        raise InputError(
            f"{name} reaches {peak:.0e}, but chan_coef and the noise only {size:.0e}; "
            f"give {name} and chan_coef at one scale, and sigma_2 at its square"
        )


@dataclass(frozen=True, init=False, eq=False)
class _Received:
    y: Complexes | None
    r: Complexes | None
    shape: tuple[int, int]
    peak: float

    def _take(self, y: ArrayLike | None, r: ArrayLike | None, pilot: Pilot | None) -> str:
        if y is not None:
            name, received = "y", finite("y", y)
        elif r is not None:
            name, received = "r", finite("r", r)
        else:
            raise InputError("a frame needs the received grid y or the time samples r")
        if received.ndim != 2 or not received.size:
            raise InputError(f"{name} has the shape {received.shape}; it must be N x M")
        if pilot and pilot.grid.shape != received.shape:
            raise InputError(
                f"{name} has the shape {received.shape} and pilot_grid {pilot.grid.shape}; "
                "both must be N x M"
            )
        self.__dict__.update(
            {"y": None, "r": None, name: received},
            shape=received.shape,
            peak=_peak(received),
            pilot=pilot,
        )
        return name

    @property
    def grid(self) -> Complexes:
        """The received delay-Doppler grid."""
        return demodulate(self.samples) if self.y is None else self.y

    @property
    def samples(self) -> Complexes:
        """The received time samples, as N rows of M."""
        return modulate(self.grid) if self.r is None else self.r


@dataclass(frozen=True, init=False, eq=False)
class PilotFrame(_Received):
    """A frame whose channel and noise are not known: only the signal, and the pilot in it.

    Give the delay-Doppler grid `y`, or the time samples `r` without prefix, as an N x M array.
    """

    pilot: Pilot

    def __init__(
        self, pilot: Pilot, *, y: ArrayLike | None = None, r: ArrayLike | None = None
    ) -> None:
        name = self._take(y, r, pilot)
        if self.peak and not _PILOT_AMPLITUDES[0] <= self.peak <= _PILOT_AMPLITUDES[1]:
            raise InputError(
                f"{name} is of the order of {self.peak:.0e}, and its noise variance would leave "
                "floating-point range; scale it to between {:g} and {:g}".format(*_PILOT_AMPLITUDES)
            )


@dataclass(frozen=True, init=False, eq=False)
class StoredFrame(PilotFrame):
    """A frame from the radio's front end, which has set its scale.

    `rows` has one more row, which starts with the closing word. A detector may stop once the noise
    on a symbol of power 1 is down to `stop_variance`, as the decoder will do the rest.
    """

    rows: Complexes
    stop_variance: float

    def __init__(self, pilot: Pilot, rows: Complexes, stop_variance: float) -> None:
        super().__init__(pilot, r=rows[:-1])
        self.__dict__.update(rows=rows, stop_variance=stop_variance)


@dataclass(frozen=True, init=False, eq=False)
class Frame(_Received):
    """All that a receiver knows of one frame. The sent symbols are no part of it.

    Give the delay-Doppler grid `y`, or the time samples `r` without prefix, as an N x M array.
    With a `pilot`, a design whose `csi` is `estimated` sets the paths and `sigma_2` aside.
    """

    paths: Paths
    sigma_2: float
    y: Complexes | None
    r: Complexes | None
    shape: tuple[int, int]
    pilot: Pilot | None

    def __init__(
        self,
        paths: Paths,
        sigma_2: float,
        *,
        y: ArrayLike | None = None,
        r: ArrayLike | None = None,
        pilot: Pilot | None = None,
    ) -> None:
        name = self._take(y, r, pilot)
        if not 0 <= sigma_2 < np.inf:
            raise InputError(f"sigma_2 is {sigma_2:g}; a noise variance is finite and 0 or more")
        paths.require_within(self.shape[1])
        _require_one_scale(name, self.peak, paths, float(sigma_2))
        self.__dict__.update(paths=paths, sigma_2=float(sigma_2))

    def excess_db(self, symbol_energy: float) -> float:
        """The received power over what the paths and the noise explain; not finite for zeros."""
        received = self.grid if self.r is None else self.r
        size = max(_peak(self.paths.gains), self.sigma_2**0.5) or 1.0
        signal = symbol_energy * np.sum(np.abs(self.paths.gains / size) ** 2)
        with np.errstate(all="ignore"):
            ratio = np.mean(np.abs(received / size) ** 2) / (signal + self.sigma_2 / size / size)
            return float(10 * np.log10(ratio))


class ChannelEstimate(Protocol):
    """The channel that a receiver found, at the frame's scale."""

    @property
    def paths(self) -> Paths:
        """The paths."""

    @property
    def sigma_2(self) -> float:
        """The noise variance, with the estimate's own error."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What may have gone wrong."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an estimator gives: paths, a noise variance, and `notes` on what may have gone wrong."""

    paths: Paths
    sigma_2: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Detection:
    """One detected frame.

    `x_est` is N x M constellation points. `llr` is N x M x bits of log P(0)/P(1), most
    significant bit first. `eta` is the share of symbols that were settled in the last iteration.
    `taps` is the edges a symbol of `mp`, and `cycles` comes from the `rtl` engine alone. `notes`
    tells the user what the engine had to leave out, and of a frame that does not fit its channel.
    `misfit_db` is the power that `x_est` leaves unexplained, over sigma_2. A bare engine, as a
    study uses it, checks no fit and leaves that `None`. `estimate` is the channel, where the
    receiver had to find it. In a pilot's cells, `x_est` is what was sent and `llr` is 0.
    `equalised` is the data's symbols before they were decided, from a detector that has such.
    """

    x_est: Complexes
    llr: Reals
    iterations: int
    eta: float
    saturations: int = 0
    taps: int | None = None
    cycles: int | None = None
    notes: tuple[str, ...] = ()
    misfit_db: float | None = None
    estimate: ChannelEstimate | None = None
    equalised: Complexes | None = None
