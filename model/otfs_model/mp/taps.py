"""The sparse delay-Doppler channel matrix H, held as taps.

A tap joins every symbol `x[k, l]` to the observation `y[k + shift, l + delay]`, both cyclic.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Ints, Reals
from ..channel import Paths
from ..design import Design
from ..errors import InputError

MAX_EDGES = 1 << 27

# A tap this far below the channel's energy is the rounding error of an exact zero.
_NEGLIGIBLE = 1e-26


@dataclass(frozen=True, eq=False)
class Taps:
    """H as S taps, in order of delay and then shift.

    `coefficients[s, l]` is tap s's gain into observation column l. With rectangular pulses, the
    columns `l < delay` have a further phase `exp(-j2pi k / N)`, k being the symbol's Doppler bin.
    `dropped` is the channel energy that is left out and counted as noise. `wanted` is the number
    of taps before the design's capacity was applied.
    """

    delays: Ints
    shifts: Ints
    coefficients: Complexes
    dropped: float
    wanted: int

    def __len__(self) -> int:
        return len(self.delays)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the taps that did not fit."""
        if self.wanted <= len(self):
            return ()
        return (
            f"the channel has {self.wanted} taps and the design holds {len(self)}: "
            "the strongest are kept, and the rest are added to sigma_2",
        )

    def gains(self, design: Design, tap: int) -> Complexes:
        """The tap's entries of H, as an N x M array over the symbols that they multiply."""
        rows, columns = design.shape
        delay = self.delays[tap]
        gains = np.tile(np.roll(self.coefficients[tap], -delay), (rows, 1))
        if design.pulse != "ideal":
            gains[:, columns - delay :] *= np.exp(-2j * np.pi * np.arange(rows) / rows)[:, None]
        return gains

    def apply(self, design: Design, x: Complexes) -> Complexes:
        """H x."""
        y = np.zeros(design.shape, complex)
        for tap, offset in enumerate(zip(self.shifts, self.delays, strict=True)):
            y += np.roll(self.gains(design, tap) * x, offset, (0, 1))
        return y


def _coefficients(design: Design, paths: Paths, delay: int) -> Complexes:
    """`[shift, column]` for all N shifts at one delay, summed over the paths there."""
    rows, columns = design.shape
    here = paths.delays == delay
    gains, dopplers = paths.gains[here], paths.dopplers[here]
    # beta(q) for q = round(doppler) - shift. The paper prints its conjugate.
    beta = np.fft.fft(np.exp(2j * np.pi * np.outer(np.arange(rows), dopplers) / rows), axis=0)
    column = np.zeros(columns) if design.pulse == "ideal" else np.arange(columns)
    ramp = np.exp(2j * np.pi * np.outer(dopplers, column - delay) / design.symbols)
    ramp *= gains[:, None] / rows
    coefficients: Complexes = beta @ ramp
    if design.pulse == "rect":
        coefficients[:, :delay] -= ramp[:, :delay].sum(0)
    return coefficients


def _survey(design: Design, paths: Paths) -> tuple[Ints, Ints, Reals, float]:
    """The delay, shift and energy of each tap within N_i of a path, and the energy beyond."""
    paths.require_within(design.delay_bins)
    rows = design.doppler_bins
    lags, lag_of = np.unique(paths.delays, return_inverse=True)
    energy = np.array([np.mean(np.abs(_coefficients(design, paths, lag)) ** 2, 1) for lag in lags])

    reach = min(design.idi, rows)
    peaks = np.ceil(paths.dopplers - 0.5).astype(np.int64)
    near = np.zeros(energy.shape, bool)
    near[lag_of[:, None], (peaks[:, None] + np.arange(-reach, reach + 1)) % rows] = True
    real = energy > _NEGLIGIBLE * energy.sum()
    lag, shift = np.nonzero(near & real)
    return lags[lag], shift, energy[lag, shift], float(energy[real & ~near].sum())


def count_taps(design: Design, paths: Paths) -> int:
    """The capacity that would hold all of a channel's taps."""
    return max(len(_survey(design, paths)[0]), 1)


def channel_taps(design: Design, paths: Paths) -> Taps:
    """The taps within N_i of each path; the strongest, if the design cannot hold them all.

    Paths of equal delay share their taps. A channel of zeros has one tap, of zeros.
    """
    delays, shifts, energy, beyond = _survey(design, paths)
    if not len(delays):
        zero = np.zeros(1, np.int64)
        return Taps(zero, zero, np.zeros((1, design.delay_bins), complex), 0.0, 1)

    ranked = np.argsort(-energy, kind="stable")
    kept = np.sort(ranked[: design.taps])
    if len(kept) * design.symbols > MAX_EDGES:
        raise InputError(
            f"{len(kept)} taps on {design.symbols} symbols are more than the limit of "
            f"{MAX_EDGES} edges; choose fewer taps, a smaller idi or the dt detector"
        )
    dropped = float(energy[ranked[design.taps :]].sum()) + beyond * design.absorb_idi
    delays, shifts = delays[kept], shifts[kept]
    coefficients = np.concatenate(
        [_coefficients(design, paths, lag)[shifts[delays == lag]] for lag in np.unique(delays)]
    )
    return Taps(delays, shifts, coefficients, dropped, len(ranked))
