"""Cut one frame from a recording, given its channel and noise variance by the user."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arguments import typed
from ..design import Design
from ..errors import InputError
from ..link.channel import Paths
from ..link.frame import Frame
from ..receiver.diagnose.causes import Suspect
from ..receiver.engines import fit_design
from .frames import FrameFile, chosen_grid
from .paths_csv import read_paths
from .samples.containers import open_recording
from .samples.recording import Break
from .source import naming

# Integer samples that are this much stronger than the channel explains show that the gains were
# given relative to full scale, not in counts: that is an error of 42 dB at 8 bits, 90 dB at 16.
_WRONG_UNITS_DB = 30
# Metadata often gives the radio's actual sample rate, which is slightly off the nominal one.
_RATE_TOLERANCE = 1e-4
_NEAR_OFFSETS = (-1, 1, -2, 2, -3, 3, -4, 4)


@typed
@dataclass(frozen=True)
class Capture:
    """The information needed to detect a frame in a recording, which the recording lacks.

    `channel` is the paths, or their CSV file, and `sigma_2` is the noise variance. `offset` is the
    index of the frame's first sample, after any prefix; without it, the recording must be exactly
    one frame. `format` is `float32`, `float64`, `int16`, `int8` or `uint8`, for a raw file whose
    suffix does not give its type.
    """

    channel: Paths | str | Path
    sigma_2: float
    offset: int | None = None
    format: str | None = None


@typed
def load_capture(path: str | Path, capture: Capture, design: Design) -> FrameFile:
    """Read one frame of a recording, on the design's grid. Integer samples are not rescaled."""
    return Cutter(Path(path), capture, design).load()


class Cutter:
    """Cut a frame from a recording at the user's offset, or at offsets that may have been meant."""

    def __init__(self, path: Path, capture: Capture, design: Design) -> None:
        channel = capture.channel
        self._paths = channel if isinstance(channel, Paths) else read_paths(channel)
        self._path = path
        self._capture = capture
        self._design = design
        self._start = capture.offset or 0
        with naming(path):
            self._recording = open_recording(path, capture.format)
            if None in chosen_grid(design):
                raise InputError(
                    "a capture does not tell its grid; give --doppler-bins and --delay-bins"
                )

    def load(self) -> FrameFile:
        """Return the frame at the capture's offset, with a note on anything suspicious."""
        recording = self._recording
        design = self._design
        doubts = (*recording.notes, *self._index_notes())
        with naming(self._path):
            try:
                self._require_room()
                frame, breaks = self._cut(self._start)
                self._require_counts(frame)
            except InputError as error:
                raise InputError(". Also, ".join([str(error), *doubts])) from error
            notes = (*doubts, *self._break_notes(breaks), *self._rate_notes())
            return FrameFile(frame, fit_design(design, frame), notes=notes)

    def suspects(self, design: Design) -> Iterator[Suspect]:
        """Yield the frames at offsets that are easily confused with the given one."""
        recording = self._recording
        header_bytes = max(chunk.at for chunk in recording.chunks if chunk.start == 0)
        header = header_bytes // recording.sample_type.sample_bytes
        steps = [
            (-recording.first_index, "--offset has core:offset in it"),
            (-header, "--offset has the file's header in it"),
            (design.prefix_samples, "--offset is at the prefix, not after it"),
            *((step, "the offset is not quite right") for step in _NEAR_OFFSETS),
        ]
        for step, cause in steps:
            if step and 0 <= (start := self._start + step) <= self._last_start():
                with suppress(InputError):
                    yield Suspect(f"{cause}; give --offset {start}", design, self._cut(start)[0])

    def _last_start(self) -> int:
        """Return the last index at which a whole frame can start. Lost samples count as time."""
        start = self._recording.count - self._design.symbols
        for each in reversed(self._recording.breaks):
            if start < each.sample < self._recording.count and each.lost > 0:
                start = min(start + each.lost, each.sample - 1)
        return start

    def _require_room(self) -> None:
        recording = self._recording
        offset = self._capture.offset
        last = self._last_start()
        sizes = f"the capture has {recording.count} samples, and a frame has {self._design.symbols}"
        if last < 0:
            raise InputError(f"{sizes}; check the grid and the sample format")
        if offset is None and recording.count > self._design.symbols:
            raise InputError(
                f"{sizes}; give --offset, the index of its first sample after any prefix"
            )
        if not 0 <= self._start <= last:
            raise InputError(f"{sizes}, so --offset is 0 to {last}, not {offset}")

    def _cut(self, start: int) -> tuple[Frame, list[Break]]:
        """Return the frame from `start`, with zeros for lost samples, and the breaks inside it."""
        length = self._design.symbols
        inside = []
        stored = self._recording.read(start, start + length)
        times = np.arange(len(stored))
        for each in self._recording.breaks:
            if 0 < (at := each.sample - start) < len(stored) and times[at] < length:
                inside.append(each)
                times[at:] += min(max(each.lost, 0), length)
        samples = np.zeros(length, complex)
        samples[times[times < length]] = stored[times < length]
        shaped = samples.reshape(self._design.shape)
        return Frame(self._paths, self._capture.sigma_2, r=shaped), inside

    def _require_counts(self, frame: Frame) -> None:
        excess = frame.excess_db(self._design.constellation.energy)
        if self._recording.sample_type.kind != "f" and excess > _WRONG_UNITS_DB:
            raise InputError(
                f"the samples are {excess:.0f} dB stronger than the paths and sigma_2 explain; "
                f"they are read as {self._recording.sample_type.name} counts, so give the gains "
                "and sigma_2 in counts too"
            )

    def _index_notes(self) -> Iterator[str]:
        first = self._recording.first_index
        marks = self._recording.marks
        within = self._start - first
        if first and within >= 0 and (within in marks or self._start not in marks):
            yield (
                f"--offset counts from the file's first sample, but the metadata calls that sample "
                f"{first} (core:offset); for the metadata's {self._start}, give --offset {within}"
            )

    def _break_notes(self, breaks: list[Break]) -> Iterator[str]:
        """Yield one note for each kind of break inside the frame."""
        if gaps := [each for each in breaks if each.lost > 0]:
            yield (
                f"the recording has a gap inside the frame: core:global_index shows "
                f"{sum(each.lost for each in gaps)} samples lost, the first before sample "
                f"{gaps[0].sample}; zeros stand in for them, so expect errors"
            )
        events = {
            "core:global_index goes back": [each for each in breaks if each.lost < 0],
            "the radio was retuned (core:frequency)": [each for each in breaks if each.retuned_hz],
            "the sample rate changes": [each for each in breaks if each.rate_hz],
        }
        for event, found in events.items():
            if found:
                yield (
                    f"{event} at sample {found[0].sample}, inside the frame, so the paths cannot "
                    "hold for all of it; choose a frame that lies on one side"
                )

    def _rate_notes(self) -> Iterator[str]:
        design = self._design
        rate = self._recording.rate_at(self._start)
        # A WAV header must hold some rate, even a meaningless one, so it is compared only if the
        # user set the subcarrier spacing.
        if not rate or (self._recording.container == "WAV" and "spacing_hz" not in design.given):
            return
        wanted = design.delay_bins * design.spacing_hz
        if not math.isclose(rate, wanted, rel_tol=_RATE_TOLERANCE):
            yield (
                f"the recording's sample rate is {rate:.9g} Hz, and the design's is "
                f"{wanted:.9g} Hz (delay_bins times spacing_hz); resample it to one sample per "
                f"symbol, or if it has that, give --set spacing_hz={rate / design.delay_bins:.9g}"
            )
