"""Reading samples piece by piece from any recording or pipe, and noting what is wrong with them."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...design.settings import Key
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
_LEAST_PILE = 16


def _piled(parts: Reals) -> int:
    """How many values lie at the highest, if far more do than just below it: they were clipped."""
    is_top = parts == parts.max()
    if not _LEAST_PILE <= (top := int(np.count_nonzero(is_top))) < len(parts):
        return 0
    rest = parts[~is_top]
    return top if top > 2 * np.count_nonzero(rest == rest.max()) else 0


class SampleReader(ExitStack):
    """The samples of a file or a pipe, with full scale as 1. Use it in a `with` block.

    `rate_hz` is the given rate, or else the recording's if it tells. `count` is None for a pipe.
    """

    def __init__(self, name: Name, sample_format: str | None, rate_hz: float | None) -> None:
        super().__init__()
        self._path, self._notes = Path(name), list[str]()
        self.count: int | None = None
        self.rate_hz = None if rate_hz is None else float(_RATE.check("--rate", rate_hz))
        self.position = self._bad = self._clipped = self._first_bad = self._first_clipped = 0
        with ExitStack() as opened:
            self._stream = opened.enter_context(open_input(name))
            with naming(self._path):
                self._source = self._open(name, known_format(sample_format))
            self.push(opened.pop_all())

    def _open(self, name: Name, sample_format: str | None) -> Iterator[Complexes]:
        path, head = self._path, self._stream.peek(12)[:12]  # type: ignore[attr-defined]
        is_bare = sample_format and path.suffix.lower() == ".sigmf-data"
        has_metadata = is_sigmf(path) and not (
            is_bare and not path.with_suffix(".sigmf-meta").exists()
        )
        if not is_pipe(name) and (has_metadata or is_wav(head) or is_npy(head)):
            return self._open_recording(sample_format)
        if is_wav(head) or sample_format == "wav" or path.suffix.lower() == ".wav":
            header = read_wav_header(self._stream)
            self._type, self.rate_hz = header.sample_type, self.rate_hz or header.rate_hz
            return self._raw()
        self._type = raw_type(name, sample_format)
        if (by_suffix := RAW_SUFFIXES.get(path.suffix.lower())) not in (None, self._type.name):
            self._notes.append(f"the suffix stands for {by_suffix}, and --format overrides it")
        if not is_pipe(name):
            self.count = path.stat().st_size // self._type.sample_bytes
        return self._raw()

    def _open_recording(self, sample_format: str | None) -> Iterator[Complexes]:
        recording = open_recording(self._path)
        self._type, self.count = recording.sample_type, recording.count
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
        """Every sample, once. Zeros stand in for those that are not finite."""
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
        if piled := _piled(parts) + _piled(-parts):
            self._first_clipped = self._first_clipped if self._clipped else self.position
            self._clipped += piled

    @property
    def notes(self) -> list[str]:
        """What the user should know of the samples that were read so far."""
        bad = (
            f"{self._bad} samples are NaN or out of range, the first at index {self._first_bad}; "
            "zeros stand in for them"
        )
        clipped = (
            f"the samples are clipped: {self._clipped} values lie at a limit, the first within "
            f"{PIECE} samples from index {self._first_clipped}; lower the recorder's gain"
        )
        return [*self._notes, *[bad] * bool(self._bad), *[clipped] * bool(self._clipped)]
