"""Recover a transmitted file from a recording or a pipe of samples."""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ...arguments import typed
from ...blocks.frontend import air
from ...design import Design
from ...design.key import Key
from ...errors import InputError
from ...files.samples.ends import Name, Progress, is_pipe, open_output, require_apart
from ...files.samples.reader import SampleReader
from ...radio.hardware import ARITHMETICS
from ...radio.ports import CLOCKS_A_SAMPLE
from ...radio.receiver import RadioRx
from .assembly import Assembly

MAX_BYTES = 1 << 30
"""The default limit on a received file's size, so that a bad header cannot fill the disk."""

_LIMIT = Key("a size in bytes", int, 0, 2**62)
# The receiver tracks a relative sample-rate error this small, so it is not resampled away.
_SAME_RATE = 5e-6


@dataclass(frozen=True)
class FrameReport:
    """The report on one received frame.

    `sample` is the index in the recording at which the frame starts, and `cfo_hz` is its carrier
    frequency offset. `passed` is true if its payload passed its check. `file` is the file's ID, and
    `offset` and `length` place the payload in the file, in bytes. Those three are None if the
    header failed its check.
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
    """The result of `receive_file`.

    `bytes` is the output's size, or None if no output was written. `missing` lists the lost byte
    ranges as (start, end), with the end excluded; an end of None means that the file's size is
    unknown. `overruns` counts the samples and frames that the core dropped, for the engine `rtl`.
    """

    complete: bool
    frames: tuple[FrameReport, ...]
    missing: tuple[tuple[int, int | None], ...]
    bytes: int | None
    file: str | None
    notes: tuple[str, ...]
    overruns: int | None = None


class _NothingFoundError(Exception):
    """Raised to leave the output's `with` block early, so that no file is created."""


@contextmanager
def _seekable(output: Name) -> Iterator[IO[bytes]]:
    """Open the output as a seekable stream, because frames may arrive in any order.

    The bytes for a pipe are collected in a temporary file, and written at the end.
    """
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


@typed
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
    """Find the frames in a recording or a pipe, and write the file that they carry to `output`.

    Each payload that passes its check is written at its offset, and lost bytes are zeros. If no
    frame is found, nothing is written. Only one file is received: the one whose ID is `file`, or
    else the first. Samples at another rate are resampled, if `rate_hz` or their metadata gives the
    rate. Ctrl-C stops reading a pipe, and keeps what has arrived. The engine `rtl` simulates the
    core `radio-rx`, and feeds it one sample every `clocks_a_sample` clock cycles.
    """
    from ...link.impairments import resampled

    design = design or Design("air")
    wanted = _identity(file)
    frames = []
    view = None
    max_bytes = int(_LIMIT.check("--max-bytes", max_bytes))
    if plot is not None and engine not in ARITHMETICS:
        raise InputError("a core keeps what --plot draws inside it; plot with the fixed engine")
    chain_notes: dict[str, None] = {}
    require_apart(source, output, plot)
    with SampleReader(source, format, rate_hz) as reader, _seekable(output) as stream:
        rate_hz = air.require_rate(design, reader.rate_hz)
        pieces = reader.pieces(progress)
        receiver = RadioRx(design, engine, clocks_a_sample)
        if plot is not None:
            from .plot import ReceiverView

            view = ReceiverView(Path(plot), rate_hz)
            pieces = map(view.listen, pieces)
        assembly = Assembly(stream, wanted, max_bytes)
        ratio = air.sample_rate(design) / rate_hz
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
                if reception.detection:
                    chain_notes |= dict.fromkeys(reception.detection.notes)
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
        (*reader.notes, *assembly.notes, *chain_notes, *([cut] if receiver.cut else [])),
        receiver.core.overruns if receiver.core else None,
    )
