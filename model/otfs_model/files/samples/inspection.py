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
_MIN_CLIPPED = 16


def _clipped_count(values: NDArray[Any], limit: float) -> int:
    """Return how many values are clipped at `limit`, their maximum or minimum, or else 0.

    Clipping shows as far more values at the limit than at the next level inside it.
    """
    is_at_limit = values == limit
    count = int(np.count_nonzero(is_at_limit))
    # Silence, which is one value nearly throughout, is no clipping.
    if not limit or not _MIN_CLIPPED <= count < 0.9 * len(values):
        return 0
    rest = values[~is_at_limit]
    inner = rest.max() if limit > rest[0] else rest.min()
    return count if count > 2 * np.count_nonzero(rest == inner) else 0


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
            limits = float(values.min()), float(values.max())
            if not limits[1] - limits[0] + abs(limits[0]) < _LARGEST:
                self._zero_the_bad(values.reshape(-1, self._type.channels))
                limits = float(values.min()), float(values.max())
        count = len(values) // self._type.channels
        if clipped := sum(_clipped_count(values, limit) for limit in limits):
            if not self._clipped:
                self._first_clipped = (self.position, count)
            self._clipped += clipped
        self.position += count
        if (peak := max(map(abs, limits))) and not 1 / _SINGLE_RANGE < peak < _SINGLE_RANGE:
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
