"""A channel of discrete paths, and its action on a frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Complexes, Ints, Reals
from .errors import InputError
from .settings import MAX_BINS
from .transforms import heisenberg, wigner

MAX_PATHS = 4096


def finite(name: str, values: ArrayLike) -> Complexes:
    """Return `values` as a complex array, refusing anything but finite numbers."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; every value must be finite")
    return array.astype(np.complex128, copy=False)


def _real(name: str, values: ArrayLike) -> Reals:
    array = finite(name, values).ravel()
    if array.imag.any():
        raise InputError(f"{name} must be real")
    return array.real.copy()


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """Complex gains, whole delays in samples, and real Dopplers in bins."""

    gains: Complexes
    delays: Ints
    dopplers: Reals

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        gain = finite("chan_coef", gains).ravel()
        delay, doppler = _real("delay_taps", delays), _real("Doppler_taps", dopplers)
        if not len(gain) == len(delay) == len(doppler):
            raise InputError(
                f"chan_coef, delay_taps and Doppler_taps have {len(gain)}, {len(delay)} and "
                f"{len(doppler)} entries; give each one entry a path"
            )
        if not 1 <= len(gain) <= MAX_PATHS:
            raise InputError(f"the channel has {len(gain)} paths; give 1 to {MAX_PATHS}")
        whole = np.rint(delay)
        wrong = (np.abs(delay - whole) > 1e-9) | (whole < 0) | (whole >= MAX_BINS)
        if wrong.any():
            raise InputError(
                f"delay_taps holds {delay[wrong][0]:g}; a delay is a whole number of samples, "
                "from 0 to one less than the delay bins"
            )
        if np.abs(doppler).max() > MAX_BINS:
            raise InputError(
                f"Doppler_taps holds {np.abs(doppler).max():g}, beyond any grid; "
                "give Dopplers in bins, not in hertz"
            )
        self.__dict__.update(gains=gain, delays=whole.astype(np.int64), dopplers=doppler)

    def __len__(self) -> int:
        return len(self.gains)

    def scaled(self, factor: float) -> "Paths":
        """These paths with every gain multiplied by `factor`."""
        return Paths(self.gains * factor, self.delays, self.dopplers)

    def require_within(self, delay_bins: int) -> None:
        """Refuse a delay that the grid cannot hold."""
        if (longest := int(self.delays.max())) >= delay_bins:
            raise InputError(
                f"a delay of {longest} samples is beyond the grid's {delay_bins} delay bins; "
                f"delays must be below {delay_bins}, so use more delay bins or a shorter channel"
            )


def propagate(samples: Complexes, paths: Paths, pulse: str) -> Complexes:
    """Send N x M time samples through the paths, without noise.

    `r[q] = sum h exp(j2pi nu (q - l) / NM) s[q - l]`, where `s` is periodic for `rect-cp` and
    starts from silence for `rect`. Ideal pulses have no waveform: for them the channel multiplies
    the time-frequency grid.
    """
    rows, columns = samples.shape
    paths.require_within(columns)
    turn = 2j * np.pi * paths.dopplers / samples.size
    by_row = np.exp(np.outer(turn, np.arange(rows) * columns))
    gains = paths.gains * np.exp(-turn * paths.delays)
    if pulse == "ideal":
        by_tone = np.exp(-2j * np.pi * np.outer(paths.delays, np.arange(columns)) / columns)
        return heisenberg(wigner(samples) * ((gains * by_row.T) @ by_tone))

    by_column = np.exp(np.outer(turn, np.arange(columns)))
    received = np.zeros_like(samples)
    for delay in np.unique(paths.delays):
        here = paths.delays == delay
        echo = np.roll(samples, delay)
        if pulse == "rect":
            echo[0, :delay] = 0
        received += echo * ((gains[here] * by_row[here].T) @ by_column[here])
    return received
