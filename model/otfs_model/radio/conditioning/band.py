"""The band of a recording, and the sender's way of placing the signal in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...blocks.frontend import air
from ...design import Design
from ...errors import InputError
from ...link.mixing import Pieces, mixed, resampled
from ...numeric.arrays import Array

HALF_WIDTH = (1 + air.ROLL_OFF) / 2
"""The signal reaches this many symbol rates to each side of its carrier."""

# The receiver tracks a relative error of the sample rate this small, so it is not resampled away.
_SAME_RATE = 5e-6


@dataclass(frozen=True)
class Band:
    """What a recording at `rate_hz` can hold of a design's signal."""

    design: Design
    rate_hz: float
    is_real: bool

    @property
    def symbol_rate(self) -> float:
        """The design's symbols per second."""
        return air.sample_rate(self.design) / air.OVERSAMPLING

    @property
    def ratio(self) -> float:
        """The number of the receiver's samples for each sample of the recording."""
        ratio = air.sample_rate(self.design) / self.rate_hz
        return 1 if abs(ratio - 1) < _SAME_RATE else ratio

    @property
    def core_range_hz(self) -> float:
        """The largest carrier frequency offset that the receiver's own front end resolves."""
        return self.symbol_rate / air.PERIOD / 2

    def samples(self, symbols: float) -> int:
        """Return the number of the recording's samples in the time of `symbols` symbols."""
        return round(symbols * self.rate_hz / self.symbol_rate)

    def on_symbol(self, sample: int, symbols: int) -> int:
        """Return the sample, in `symbols` symbols from `sample` on, that best starts a symbol.

        Symbols are counted from sample 0. The receiver takes one value per symbol, so starting it
        between two would change how well it receives.
        """
        per_symbol = air.OVERSAMPLING / self.ratio
        starts = per_symbol * (math.ceil(sample / per_symbol) + np.arange(symbols))
        samples = np.rint(starts)
        return int(samples[np.abs(starts - samples).round(2).argmin()])


def require_band(
    design: Design, rate_hz: float | None, shift_hz: float | None, is_real: bool
) -> Band:
    """Return a recording's band, if the signal fits in it at `shift_hz`. None is any shift."""
    band = Band(design, air.require_rate(design, rate_hz), is_real)
    half = HALF_WIDTH * band.symbol_rate
    highest = band.rate_hz / 2 - half
    lowest = half if is_real else -highest
    if lowest > highest:
        raise InputError(
            f"real samples at {band.rate_hz:.9g} Hz cannot hold a signal that is {2 * half:.9g} Hz "
            f"wide; give a --rate of {4 * half:.9g} or more, or lower spacing_hz"
        )
    if shift_hz is not None and not lowest <= shift_hz <= highest:
        cure = f"give a --shift from {lowest:.9g} to {highest:.9g}"
        if math.isfinite(shift_hz) and (shift_hz > highest or not is_real):
            cure += f", or a --rate of {2 * (abs(shift_hz) + half):.9g} or more"
        raise InputError(
            f"a shift of {shift_hz:.9g} Hz puts the signal, which is {2 * half:.9g} Hz wide, "
            f"outside the band of {'real ' if is_real else ''}samples at {band.rate_hz:.9g} Hz; "
            + cure
        )
    return band


def upconverted(
    pieces: Pieces,
    design: Design,
    *,
    rate_hz: float | None = None,
    shift_hz: float = 0,
    is_real: bool = False,
) -> Iterator[Array]:
    """Resample the transmitter's samples to `rate_hz`, and move their carrier to `shift_hz`.

    With `is_real`, only the real part is yielded, which has the level of one axis of the complex
    signal. The arguments are checked at the call, before any sample is read.
    """
    band = require_band(design, rate_hz, shift_hz, is_real)
    ratio = band.rate_hz / air.sample_rate(design)
    shifted = mixed(resampled(pieces, ratio), shift_hz / band.rate_hz)
    return (piece.real.copy() for piece in shifted) if is_real else shifted
