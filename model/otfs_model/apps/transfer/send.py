"""Turn a file or a pipe of bytes into baseband samples for a transmitter."""

import hashlib
import io
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ...arguments import typed
from ...blocks.frontend import air
from ...blocks.packet.modes import mode_keys
from ...design import Design
from ...errors import InputError
from ...files.samples.ends import Name, Progress, is_pipe, open_input, require_apart
from ...files.samples.writer import Annotation, SampleWriter
from ...files.source import naming
from ...radio.ports import CLOCKS_A_SAMPLE
from ...radio.transmitter import Piece, RadioTx

READ_AHEAD = 1 << 22
"""The bytes read ahead from a pipe. One that ends within them is sent exactly as a file is."""


@dataclass(frozen=True)
class Sent:
    """The result of `send_file`.

    `file` is the ID that every frame carries, in hexadecimal. For the engine `rtl`, `overruns`
    counts the times that the DAC asked for a sample and the core had none ready.
    """

    frames: int
    bytes: int
    samples: int
    sample_rate_hz: float
    mode: str
    file: str
    overruns: int | None = None


def _identify(stream: BinaryIO, may_seek: bool) -> tuple[int, int | None, bytes]:
    """Return a file's ID, its size (None for a long pipe), and the bytes read ahead from a pipe.

    The ID is a 64-bit hash of the content.
    """
    digest = hashlib.blake2b(digest_size=8)
    size = 0
    ahead = b""
    if may_seek:
        while data := stream.read(READ_AHEAD):
            digest.update(data)
            size += len(data)
        stream.seek(0)
    else:
        digest.update(ahead := stream.read(READ_AHEAD + 1))
        size = len(ahead)
    if is_open := len(ahead) > READ_AHEAD:
        # Two long pipes may start with the same bytes, so the time keeps their IDs distinct.
        digest.update(str(time.time_ns()).encode())
    return int.from_bytes(digest.digest()), None if is_open else size, ahead


def _payloads(ahead: bytes, stream: BinaryIO, size: int) -> Iterator[tuple[bytes, bool]]:
    """Yield each frame's payload, and whether it is the last. An empty file has one frame."""
    start = io.BytesIO(ahead)

    def read() -> bytes:
        return (data := start.read(size)) + stream.read(size - len(data))

    payload = read()
    while following := read():
        yield payload, False
        payload = following
    yield payload, True


@typed
def send_file(
    source: Name,
    output: Name,
    design: Design | None = None,
    engine: str = "fixed",
    *,
    mode: str | None = None,
    format: str | None = None,
    progress: Progress | None = None,
    clocks_a_sample: int = CLOCKS_A_SAMPLE,
) -> Sent:
    """Write the samples that carry a file, at two samples per symbol, with frames back to back.

    The design is the preset `air` by default. `mode` is a QAM order and a code rate, as in
    `16-3/4`. `format` or the output's suffix says how the samples are stored. The engine `rtl`
    simulates the core `radio-tx`, and takes one sample every `clocks_a_sample` clock cycles.
    """
    design = (design or Design("air")).replace(**(mode_keys(mode) if mode is not None else {}))
    transmitter = RadioTx(design, engine, clocks_a_sample)
    rate_hz = air.sample_rate(design)
    writer = SampleWriter(output, format, rate_hz)
    room = transmitter.mode.payload
    require_apart(source, output)
    frames = sent = 0

    def pieces() -> Iterator[Piece]:
        nonlocal frames, sent
        with naming(Path(source)):
            for payload, is_last in _payloads(ahead, stream, room):
                end = sent + len(payload)
                if size is not None and (end > size or (is_last and end < size)):
                    raise InputError("the file changed while it was read; send it again")
                yield Piece(payload, identity, sent, end if is_last else size)
                frames += 1
                sent = end
                if progress and size:
                    progress(sent / size)

    def annotations() -> Iterator[Annotation]:
        length = air.OVERSAMPLING * air.frame_symbols(design)
        for index in range(frames):
            label = f"OTFS {transmitter.mode.name}, byte {index * room}"
            yield Annotation(index * length, length, label)

    with open_input(source) as stream:
        with naming(Path(source)):
            identity, size, ahead = _identify(stream, not is_pipe(source))
        samples = writer.write(transmitter.send(pieces()), annotations())
    overruns = transmitter.core.overruns if transmitter.core else None
    return Sent(frames, sent, samples, rate_hz, transmitter.mode.name, f"{identity:016x}", overruns)
