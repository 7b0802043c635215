"""Read samples in blocks from any recording or pipe, and note clipping and invalid values."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...design.key import Key
from ...errors import InputError
from ...numeric.arrays import Complexes, Reals
from ..npy import is_npy
from ..source import naming
from .containers import RAW_SUFFIXES, open_recording
from .ends import Name, Progress, full_scale, is_pipe, known_format, open_input, raw_type
from .sigmf import is_sigmf
from .wav import is_wav, read_wav_header

PIECE = 1 << 16

_RATE = Key("a sample rate in hertz", float, 1e-3, 1e15)
# The square of anything larger may not be finite.
_LARGEST = 1e140
_MIN_CLIPPED = 16


def _clipped_count(parts: Reals) -> int:
    """Return how many values are clipped at the maximum, or 0 if there is no sign of clipping.

    Clipping shows as far more values at the maximum than at the next level below it.
    """
    is_top = parts == parts.max()
    if not _MIN_CLIPPED <= (top := int(np.count_nonzero(is_top))) < len(parts):
        return 0
    rest = parts[~is_top]
    return top if top > 2 * np.count_nonzero(rest == rest.max()) else 0


class SampleReader(ExitStack):
    """A reader of the samples in a file or a pipe, scaled so that full scale is 1.

    Use it in a `with` block. `rate_hz` is the given sample rate, or else the one in the recording's
    metadata, if any. `count` is the number of samples, or None for a pipe.
    """

    def __init__(self, name: Name, sample_format: str | None, rate_hz: float | None) -> None:
        super().__init__()
        self._path = Path(name)
        self._notes: list[str] = []
        self.count: int | None = None
        self.rate_hz = None if rate_hz is None else float(_RATE.check("--rate", rate_hz))
        self.position = self._bad = self._clipped = self._first_bad = self._first_clipped = 0
        with ExitStack() as opened:
            self._stream = opened.enter_context(open_input(name))
            with naming(self._path):
                self._source = self._open(name, known_format(sample_format))
            self.push(opened.pop_all())

    def _open(self, name: Name, sample_format: str | None) -> Iterator[Complexes]:
        path = self._path
        head = self._stream.peek(12)[:12]  # type: ignore[attr-defined]
        is_bare = sample_format and path.suffix.lower() == ".sigmf-data"
        has_metadata = is_sigmf(path) and not (
            is_bare and not path.with_suffix(".sigmf-meta").exists()
        )
        if not is_pipe(name) and (has_metadata or is_wav(head) or is_npy(head)):
            return self._open_recording(sample_format)
        if is_wav(head) or sample_format == "wav" or path.suffix.lower() == ".wav":
            header = read_wav_header(self._stream)
            self._type = header.sample_type
            self.rate_hz = self.rate_hz or header.rate_hz
            return self._raw()
        self._type = raw_type(name, sample_format)
        if (by_suffix := RAW_SUFFIXES.get(path.suffix.lower())) not in (None, self._type.name):
            self._notes.append(f"the suffix stands for {by_suffix}, and --format overrides it")
        if not is_pipe(name):
            self.count = path.stat().st_size // self._type.sample_bytes
        return self._raw()

    def _open_recording(self, sample_format: str | None) -> Iterator[Complexes]:
        recording = open_recording(self._path)
        self._type = recording.sample_type
        self.count = recording.count
        if sample_format not in (None, self._type.name, recording.container.lower()):
            raise InputError(
                f"this is a {recording.container} file of {self._type.name} samples, "
                f"not {sample_format}; leave out --format"
            )
        self.rate_hz = self.rate_hz or recording.rate_hz
        self._notes += recording.notes
        if breaks := recording.breaks:
            self._notes.append(
                f"the metadata shows a gap, a retune or a change of rate at sample "
                f"{breaks[0].sample}, and {len(breaks)} in all; each may cost a frame"
            )
        return (recording.read(at, at + PIECE) for at in range(0, recording.count, PIECE))

    def _raw(self) -> Iterator[Complexes]:
        size = self._type.sample_bytes
        while data := self._stream.read(PIECE * size):
            if rest := len(data) % size:
                self._notes.append(f"the last {rest} bytes are no whole {self._type.name} sample")
            if len(data) > rest:
                yield self._type.decode(data[: len(data) - rest])

    def pieces(self, progress: Progress | None = None) -> Iterator[Complexes]:
        """Yield the samples in blocks, once only. Samples that are not finite become zeros."""
        while True:
            with naming(self._path), np.errstate(invalid="ignore"):
                if (piece := next(self._source, None)) is None:
                    return
                self._inspect(piece)
            piece *= 1 / full_scale(self._type)
            self.position += len(piece)
            yield piece
            if progress and self.count:
                progress(self.position / self.count)

    def _inspect(self, piece: Complexes) -> None:
        parts = piece.view(np.float64)
        if not math.fabs(parts.max()) + math.fabs(parts.min()) < _LARGEST:
            bad = np.flatnonzero(~(np.abs(parts) < _LARGEST / 2).reshape(-1, 2).all(1))
            self._first_bad = self._first_bad if self._bad else self.position + int(bad[0])
            self._bad += len(bad)
            piece[bad] = 0
        if clipped := _clipped_count(parts) + _clipped_count(-parts):
            self._first_clipped = self._first_clipped if self._clipped else self.position
            self._clipped += clipped

    @property
    def notes(self) -> list[str]:
        """The warnings for the user about the samples read so far."""
        bad = (
            f"{self._bad} samples are NaN or out of range, the first at index {self._first_bad}; "
            "zeros stand in for them"
        )
        clipped = (
            f"the samples are clipped: {self._clipped} values lie at a limit, the first within "
            f"{PIECE} samples from index {self._first_clipped}; lower the recorder's gain"
        )
        return [*self._notes, *[bad] * bool(self._bad), *[clipped] * bool(self._clipped)]
