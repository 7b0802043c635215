"""`receive_file`: a recording or a pipe of samples, back to the file that was sent."""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ...blocks.frontend import air
from ...design import Design
from ...design.settings import Key
from ...errors import InputError
from ...files.samples.ends import Name, Progress, is_pipe, open_output, require_apart
from ...files.samples.reader import SampleReader
from ...radio.hardware import ARITHMETICS
from ...radio.ports import CLOCKS_A_SAMPLE
from ...radio.receiver import RadioRx
from .assembly import Assembly

MAX_BYTES = 1 << 30
"""The largest file that is taken by default, whatever a header claims."""

_LIMIT = Key("a size in bytes", int, 0, 2**62)
# The receiver follows a clock that is this far off by itself.
_SAME_RATE = 5e-6


@dataclass(frozen=True)
class FrameReport:
    """One frame. `sample` is where it starts in the recording, and `cfo_hz` is the carrier offset.

    `passed` says that its bytes passed their check. The last three are None if its header did not.
    """

    sample: int
    mode: str
    snr_db: float
    cfo_hz: float
    passed: bool
    file: str | None
    offset: int | None
    length: int | None


@dataclass(frozen=True)
class Received:
    """What arrived. `bytes` is the output's size, or None if no output was written.

    Each of `missing` is from a byte up to, and without, another; or to None, if the file's end is
    not known. `overruns` is for the engine `rtl`: the samples and frames that the core dropped.
    """

    complete: bool
    frames: tuple[FrameReport, ...]
    missing: tuple[tuple[int, int | None], ...]
    bytes: int | None
    file: str | None
    notes: tuple[str, ...]
    overruns: int | None = None


class _NothingFoundError(Exception):
    """Leaves the output's block, so that no file appears."""


@contextmanager
def _seekable(output: Name) -> Iterator[IO[bytes]]:
    """The output. Frames come in any order, so a pipe gets its bytes at the end."""
    with suppress(_NothingFoundError), open_output(output) as stream:
        if not is_pipe(output):
            yield stream
            return
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            shutil.copyfileobj(spool, stream)


def _identity(file: str | None) -> int | None:
    if file is not None and not re.fullmatch("[0-9a-fA-F]{16}", file):
        raise InputError(f"--file is {file!r}; give the 16 hexadecimal digits that send printed")
    return None if file is None else int(file, 16)


def receive_file(
    source: Name,
    output: Name,
    design: Design | None = None,
    engine: str = "fixed",
    *,
    format: str | None = None,
    rate_hz: float | None = None,
    file: str | None = None,
    max_bytes: int = MAX_BYTES,
    until_complete: bool = False,
    plot: str | Path | None = None,
    on_frame: Callable[[FrameReport], None] | None = None,
    progress: Progress | None = None,
    clocks_a_sample: int = CLOCKS_A_SAMPLE,
) -> Received:
    """Find the frames in some samples, and write each byte that passes its check at its own place.

    Lost bytes are zeros, and with no frame nothing is written. One file is taken: `file`, or else
    the first. Samples at another rate are resampled, if `rate_hz` or their metadata gives it. An
    interrupt ends a pipe, and keeps what has arrived. The engine `rtl` runs the core `radio-rx`,
    and gives it a sample every `clocks_a_sample`.
    """
    from ...link.impairments import resampled

    design, wanted, frames, view = design or Design("air"), _identity(file), [], None
    max_bytes = int(_LIMIT.check("--max-bytes", max_bytes))
    if plot is not None and engine not in ARITHMETICS:
        raise InputError("a core keeps what --plot draws inside it; plot with the fixed engine")
    require_apart(source, output, plot)
    with SampleReader(source, format, rate_hz) as reader, _seekable(output) as stream:
        rate_hz, pieces = air.require_rate(design, reader.rate_hz), reader.pieces(progress)
        receiver = RadioRx(design, engine, clocks_a_sample)
        if plot is not None:
            from .plot import ReceiverView

            view = ReceiverView(Path(plot), rate_hz)
            pieces = map(view.listen, pieces)
        ratio, assembly = air.sample_rate(design) / rate_hz, Assembly(stream, wanted, max_bytes)
        ratio = 1 if abs(ratio - 1) < _SAME_RATE else ratio
        with suppress(*[KeyboardInterrupt] * is_pipe(source)):
            for reception in receiver.receive(resampled(pieces, ratio)):
                header, payload = reception.packet
                assembly.add(reception.packet)
                frame = FrameReport(
                    round(reception.sample / ratio),
                    reception.mode.name,
                    round(reception.snr_db, 2),
                    round(reception.cfo_hz, 1),
                    payload is not None,
                    f"{header.file:016x}" if header else None,
                    header.offset if header else None,
                    header.length if header else None,
                )
                frames.append(frame)
                if on_frame:
                    on_frame(frame)
                if view:
                    view.consider(reception)
                if until_complete and assembly.complete:
                    break
        if view:
            view.save()
        if not assembly.is_started:
            raise _NothingFoundError
        stream.truncate(assembly.length)
    cut = f"frames that the next one cut short, as when samples are lost: {receiver.cut}"
    return Received(
        assembly.complete,
        tuple(frames),
        tuple(assembly.missing),
        assembly.length if assembly.is_started else None,
        f"{assembly.file:016x}" if assembly.is_started else None,
        (*reader.notes, *assembly.notes, *([cut] if receiver.cut else [])),
        receiver.core.overruns if receiver.core else None,
    )
