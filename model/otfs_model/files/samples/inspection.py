"""Turn stored bytes into complex samples, and count the values that are clipped or not finite."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...numeric.arrays import Complexes
from .recording import SampleType

# The square of anything larger may not be finite in double precision.
_LARGEST = np.float64(5e139)
# Beyond this factor from 1, sums of squares leave the range of single precision.
_SINGLE_RANGE = 1e9
# Without noise, the short preamble's peak comes 16 times on each of I and Q, and is no clipping.
_MIN_CLIPPED = 48
_STRETCH = 8192


def _peak_and_clipped(values: NDArray[Any], extreme: np.ufunc) -> tuple[float, int]:
    """Return the maximum or the minimum of the values, and how many of them are clipped there.

    Clipping shows as far more values at that limit than at the next level inside it.
    """
    # Usually one short stretch holds the peak, and the rest need not be read a second time.
    peaks = extreme.reduceat(values, np.arange(0, len(values), _STRETCH))
    peak = float(extreme.reduce(peaks))
    stretches = np.flatnonzero(peaks == peak)
    if not peak or not len(stretches):
        return peak, 0
    span = values[stretches[0] * _STRETCH : (stretches[-1] + 1) * _STRETCH]
    count = int(np.count_nonzero(span == peak))
    # Silence, which is one value nearly throughout, is no clipping.
    if not _MIN_CLIPPED <= count < 0.9 * len(values):
        return peak, 0
    rest = values[values != peak]
    is_clipped = count > 2 * np.count_nonzero(rest == extreme.reduce(rest))
    return peak, count if is_clipped else 0


def _survey(values: NDArray[Any]) -> tuple[float, int]:
    """Return the values' largest size, which is NaN if any value is, and how many are clipped."""
    highest, clipped_high = _peak_and_clipped(values, np.maximum)
    lowest, clipped_low = _peak_and_clipped(values, np.minimum)
    return max(highest, -lowest), clipped_high + clipped_low


class Inspection:
    """The converter of one recording's bytes. `position` counts the samples that it has given."""

    def __init__(self, sample_type: SampleType) -> None:
        self._type = sample_type
        is_single = sample_type.width < 4 or sample_type.name == "float32"
        self._precision = np.float32 if is_single else np.float64
        self.position = 0
        self._bad = 0
        self._first_bad = 0
        self._clipped = 0
        self._first_clipped = (0, 0)

    def samples(self, data: memoryview) -> Complexes:
        """Return the samples in `data`, with a full scale of 1 and zeros for those not finite.

        They are in single precision if that holds them exactly, and may share `data`'s memory.
        """
        with np.errstate(invalid="ignore"):
            values: NDArray[Any] = self._type.values(data).astype(self._precision, copy=False)
            if self._type.zero:
                values -= self._type.zero
            if self._type.kind != "f":
                values *= 1 / self._type.full_scale
            peak, clipped = _survey(values)
            if not peak < _LARGEST:
                self._zero_the_bad(values.reshape(-1, self._type.channels))
                peak, clipped = _survey(values)
        count = len(values) // self._type.channels
        if clipped:
            if not self._clipped:
                self._first_clipped = (self.position, count)
            self._clipped += clipped
        self.position += count
        if peak and not 1 / _SINGLE_RANGE < peak < _SINGLE_RANGE:
            values = values.astype(np.float64)
        kind = np.result_type(values, np.complex64)
        return values.astype(kind) if self._type.channels == 1 else values.view(kind)

    def _zero_the_bad(self, samples: NDArray[Any]) -> None:
        bad = np.flatnonzero(~(np.abs(samples) < _LARGEST).all(1))
        if len(bad) and not self._bad:
            self._first_bad = self.position + int(bad[0])
        self._bad += len(bad)
        samples[bad] = 0

    @property
    def notes(self) -> list[str]:
        """The warnings for the user about the samples so far."""
        notes = []
        if self._bad:
            notes.append(
                f"{self._bad} samples are NaN or out of range, the first at index "
                f"{self._first_bad}; zeros stand in for them"
            )
        if self._clipped:
            start, count = self._first_clipped
            notes.append(
                f"the samples are clipped: {self._clipped} values lie at a limit, the first within "
                f"{count} samples from index {start}; lower the recorder's gain"
            )
        return notes
