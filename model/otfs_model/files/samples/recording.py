"""A recording of time samples: how they are stored, where they lie, and reading any stretch."""

from bisect import bisect_right
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...numeric.arrays import Complexes
from ..source import damaged
from ..variables import as_complex


class SampleType(NamedTuple):
    """How each of I and Q is stored. `kind` and `order` are NumPy's letters, `width` is in bytes.

    Integers are counts, from which `zero` is taken.
    """

    kind: str
    width: int
    order: str = "<"
    zero: float = 0

    @property
    def name(self) -> str:
        """As `--format` spells it."""
        return {"f": "float", "i": "int", "u": "uint"}[self.kind] + str(8 * self.width)

    @property
    def sample_bytes(self) -> int:
        """The size of one I and Q."""
        return 2 * self.width

    def decode(self, data: bytes) -> Complexes:
        """The samples in a whole number of pairs."""
        if self.width == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            high = slice(1, None) if self.order == "<" else slice(3)
            padded[:, high] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            parts = padded.view(f"{self.order}{self.kind}4").ravel() >> 8
        else:
            parts = np.frombuffer(data, f"{self.order}{self.kind}{self.width}")
        samples = as_complex(parts[0::2], parts[1::2])
        return samples - complex(self.zero, self.zero) if self.zero else samples


class Chunk(NamedTuple):
    """Samples that lie together in the file, from the index `start` and the byte `at`."""

    start: int
    at: int


class Break(NamedTuple):
    """What the recorder says happened just before the index `sample`.

    `lost` samples are missing; fewer than none means that the count went back. `retuned_hz` is the
    step of the carrier, and `rate_hz` a new sample rate.
    """

    sample: int
    lost: int = 0
    retuned_hz: float = 0
    rate_hz: float | None = None


@dataclass(frozen=True)
class Recording:
    """`count` samples in the file `path`. Every index here counts the stored samples from 0.

    `container` is `raw`, `SigMF`, `WAV` or `NumPy`. `first_index` is what the metadata calls sample
    0, and `marks` are the starts of its annotations. `notes` tells the user how it is read.
    """

    container: str
    path: Path
    sample_type: SampleType
    count: int
    chunks: tuple[Chunk, ...] = (Chunk(0, 0),)
    rate_hz: float | None = None
    breaks: tuple[Break, ...] = ()
    first_index: int = 0
    marks: frozenset[int] = frozenset()
    notes: tuple[str, ...] = ()

    def read(self, start: int, stop: int) -> Complexes:
        """The stored samples from `start` up to `stop`, or up to the end. Nothing else is read."""
        size, stop, pieces = self.sample_type.sample_bytes, min(stop, self.count), []
        with self.path.open("rb") as stream:
            while start < stop:
                later = bisect_right(self.chunks, start, key=attrgetter("start"))
                chunk = self.chunks[later - 1]
                end = min(stop, self.chunks[later].start) if later < len(self.chunks) else stop
                stream.seek(chunk.at + (start - chunk.start) * size)
                pieces.append(stream.read((end - start) * size))
                if len(pieces[-1]) != (end - start) * size:
                    raise damaged("recording", "the samples end early")
                start = end
        return self.sample_type.decode(b"".join(pieces))

    def rate_at(self, index: int) -> float | None:
        """The sample rate at a sample, if the recording tells."""
        rates = [each.rate_hz for each in self.breaks if each.sample <= index and each.rate_hz]
        return rates[-1] if rates else self.rate_hz
