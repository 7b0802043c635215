"""The corrections that turn a recording's samples into the receiver's."""

from collections.abc import Iterator
from typing import NamedTuple

from ...blocks.frontend import air
from ...link.mixing import Pieces, mixed, resampled
from ...numeric.arrays import Complexes
from .band import HALF_WIDTH, Band

# The resampler passes 91% of its output's band, and stops all beyond it. On the way through this
# share of the receiver's sample rate, it therefore keeps the signal and nothing else.
_CHANNEL_RATIO = 2 * HALF_WIDTH / 0.91 / air.OVERSAMPLING


class Tuning(NamedTuple):
    """Where the carrier is taken to be: at `hz` at the time `seconds`, and moving at `hz_per_s`."""

    hz: float = 0.0
    is_inverted: bool = False
    seconds: float = 0.0
    hz_per_s: float = 0.0

    @property
    def is_centred(self) -> bool:
        """Whether the recording is left unshifted."""
        return not self.hz and not self.hz_per_s

    def hz_at(self, seconds: float) -> float:
        """Return the frequency that is mixed down to 0 at a time."""
        return self.hz + self.hz_per_s * (seconds - self.seconds)

    def recorded_hz(self, seconds: float, offset_hz: float) -> float:
        """Return the frequency in the recording that the receiver sees at `offset_hz`."""
        return self.hz_at(seconds) + (-offset_hz if self.is_inverted else offset_hz)


class Corrections(NamedTuple):
    """The corrections that are constant, in their order. Each is skipped at its default.

    `dc` is the offset to subtract, `image` the gain of the I/Q image to cancel, and `is_filtered`
    adds a sharp channel filter.
    """

    dc: complex = 0j
    image: complex = 0j
    tuning: Tuning = Tuning()
    is_filtered: bool = False

    def baseband(self, pieces: Pieces, band: Band, start: int) -> Iterator[Complexes]:
        """Correct a recording from its sample `start` on, and resample it for the receiver."""
        tuning = self.tuning
        if self.dc:
            pieces = (piece - self.dc for piece in pieces)
        if self.image:
            pieces = (piece - self.image * piece.conj() for piece in pieces)
        frequency = tuning.hz_at(start / band.rate_hz) / band.rate_hz
        pieces = mixed(pieces, -frequency, -tuning.hz_per_s / band.rate_hz**2)
        if tuning.is_inverted:
            pieces = (piece.conj() for piece in pieces)
        if self.is_filtered:
            return resampled(resampled(pieces, band.ratio * _CHANNEL_RATIO), 1 / _CHANNEL_RATIO)
        return resampled(pieces, band.ratio)
