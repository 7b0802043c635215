"""What a detector is given, and what it gives back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Complexes, Reals
from .channel import Paths, finite
from .errors import InputError
from .transforms import demodulate, modulate


@dataclass(frozen=True, init=False, eq=False)
class Frame:
    """All that a receiver knows of one frame. The sent symbols are no part of it.

    Give the delay-Doppler grid `y`, or the time samples `r` without prefix, as an N x M array.
    """

    paths: Paths
    sigma_2: float
    y: Complexes | None
    r: Complexes | None
    shape: tuple[int, int]

    def __init__(
        self,
        paths: Paths,
        sigma_2: float,
        *,
        y: ArrayLike | None = None,
        r: ArrayLike | None = None,
    ) -> None:
        if y is not None:
            name, received = "y", finite("y", y)
        elif r is not None:
            name, received = "r", finite("r", r)
        else:
            raise InputError("a frame needs the received grid y or the time samples r")
        if received.ndim != 2 or not received.size:
            raise InputError(f"{name} has the shape {received.shape}; it must be N x M")
        if not 0 <= sigma_2 < np.inf:
            raise InputError(f"sigma_2 is {sigma_2:g}; a noise variance is finite and 0 or more")
        paths.require_within(received.shape[1])
        self.__dict__.update(
            {"y": None, "r": None, name: received},
            paths=paths,
            sigma_2=float(sigma_2),
            shape=received.shape,
        )

    @property
    def grid(self) -> Complexes:
        """The received delay-Doppler grid."""
        return demodulate(self.samples) if self.y is None else self.y

    @property
    def samples(self) -> Complexes:
        """The received time samples, as N rows of M."""
        return modulate(self.grid) if self.r is None else self.r


@dataclass(frozen=True, eq=False)
class Detection:
    """One detected frame.

    `x_est` is N x M constellation points. `llr` is N x M x bits of log P(0)/P(1), most
    significant bit first. `eta` is the share of symbols that were settled in the last iteration.
    `taps` is the edges a symbol of `mp`, and `cycles` comes from the `rtl` engine alone. `notes`
    tells the user what the engine had to leave out.
    """

    x_est: Complexes
    llr: Reals
    iterations: int
    eta: float
    saturations: int = 0
    taps: int | None = None
    cycles: int | None = None
    notes: tuple[str, ...] = ()
