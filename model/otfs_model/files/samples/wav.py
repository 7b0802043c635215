"""WAV and RF64 files: I on the left and Q on the right, or a real signal in one channel."""

import re
import struct
from pathlib import Path
from typing import IO, NamedTuple, Protocol

from ...errors import InputError
from ..source import damaged, open_binary
from .recording import Chunk, Recording, SampleType

MAX_WAV_HEADER_BYTES = 1 << 20

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}
# The data sizes that mean "unknown". A recorder leaves one in the header until it closes the file,
# and RF64 always does, as it keeps the true size in its ds64 chunk.
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)
_SIZE_WRAP = 1 << 32
_MOST_TRAILING_CHUNKS = 64

MAX_RIFF_BYTES = 0xFFFFFFFF - 64
"""The most bytes of samples for which the 32-bit sizes of a plain WAV header suffice."""


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class WavHeader(NamedTuple):
    """A parsed WAV header. `size` is its length in bytes, and `data_size` that of the samples.

    `data_size` is None if the header does not give it.
    """

    sample_type: SampleType
    rate_hz: float | None
    size: int
    data_size: int | None


def is_wav(head: bytes) -> bool:
    """Return whether a file's first 12 bytes are those of a WAV file."""
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path) -> Recording:
    """Open a WAV file as a recording. If its header has the wrong size, the file's own counts."""
    with open_binary(path) as stream:
        header = read_wav_header(stream)
        stored = path.stat().st_size - header.size
        claimed = header.data_size or stored
        # A recorder that knows no RF64 lets the size wrap at 4 GiB, and one that was killed leaves
        # an early size. Whatever follows the claimed end is samples, unless it is further chunks.
        unwrapped = claimed + max(stored - claimed, 0) // _SIZE_WRAP * _SIZE_WRAP
        stream.seek(header.size + min(unwrapped + unwrapped % 2, stored))
        is_end = _has_only_chunks(stream, header.size + stored, header.sample_type.order)
    size = header.sample_type.sample_bytes
    count = (min(stored, unwrapped) if is_end else stored) // size
    notes = []
    if count < claimed // size:
        notes.append(f"the WAV file is cut short: it has {count} of its {claimed // size} samples")
    elif count > claimed // size:
        notes.append(
            f"the WAV header claims {claimed // size} samples, as when its size wraps at 4 GiB; "
            f"all {count} samples of the file are read"
        )
    chunks = (Chunk(0, header.size),)
    return Recording(
        "WAV", path, header.sample_type, count, chunks, header.rate_hz, notes=tuple(notes)
    )


def _has_only_chunks(stream: IO[bytes], end: int, order: str) -> bool:
    """Return whether the bytes from here up to `end` are RIFF chunks, an ID3 tag, or nothing."""
    for _ in range(_MOST_TRAILING_CHUNKS):
        if len(head := stream.read(8)) < 8:
            return stream.tell() <= end + 1
        name, size = struct.unpack(f"{order}4sI", head)
        is_id3v1 = name.startswith(b"TAG") and end - stream.tell() == 120
        if is_id3v1 or re.match(b"ID3[\2-\4]\0", head):
            return True
        if not re.fullmatch(b"[ -~]{4}", name):
            return False
        stream.seek(size + size % 2, 1)
    return False


def read_wav_header(stream: _Readable) -> WavHeader:
    """Read a WAV header, up to the first sample. This never seeks, so the stream may be a pipe."""
    position = 0

    def take(size: int) -> bytes:
        nonlocal position
        if (position := position + size) > MAX_WAV_HEADER_BYTES:
            raise damaged("WAV file", f"no samples in its first {MAX_WAV_HEADER_BYTES >> 20} MiB")
        if len(data := stream.read(size)) < size:
            raise damaged("WAV file", "it ends before its samples")
        return data

    if not is_wav(head := take(12)):
        raise damaged("WAV file", "it does not start as one")
    order = ">" if head.startswith(b"RIFX") else "<"
    chunks: dict[bytes, bytes] = {}
    while True:
        name, size = struct.unpack(f"{order}4sI", take(8))
        if name == b"data":
            break
        chunks[name] = take(size + size % 2)
    if size in _UNKNOWN_SIZES:
        size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    return WavHeader(*_format(chunks.get(b"fmt ", b""), order), position, size or None)


def _format(chunk: bytes, order: str) -> tuple[SampleType, float | None]:
    if len(chunk) < 16:
        raise damaged("WAV file", "it does not tell its format")
    coding, channels, rate, _, block, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if coding == _EXTENSIBLE and len(chunk) >= 28:
        (coding,) = struct.unpack_from(f"{order}I", chunk, 24)
    if channels not in (1, 2):
        raise InputError(
            f"this WAV file has {channels} channels; save it with two, I on the left and Q on the "
            "right, or with one for a real signal"
        )
    width = block // channels
    if width not in _WIDTHS.get(coding, ()):
        raise InputError(
            f"this WAV file has {bits}-bit samples in the coding {coding}; "
            "save it as PCM of 8 to 32 bits, or as floating point"
        )
    if block % channels or bits > 8 * width:
        raise damaged("WAV file", f"{channels} x {bits} bits do not take {block} bytes")
    if width == 1:
        return SampleType("u", 1, zero=128, channels=channels), rate or None
    kind = "i" if coding == _PCM else "f"
    return SampleType(kind, width, order, channels=channels), rate or None


def wav_header(sample_type: SampleType, rate_hz: float, data_size: int | None) -> bytes:
    """Return a WAV header for `data_size` bytes of samples, which is None while it is unknown.

    Up to `MAX_RIFF_BYTES` this is the plain header of 44 bytes, since SDR++ and SDRangel read no
    other order of chunks. Beyond that it is the longer header of RF64.
    """
    block = sample_type.sample_bytes
    unknown = _UNKNOWN_SIZES[1]
    coding = _FLOAT if sample_type.kind == "f" else _PCM
    rate = min(round(rate_hz), unknown)
    byte_rate = min(rate * block, unknown)
    fields = (coding, sample_type.channels, rate, byte_rate, block, 8 * sample_type.width)
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, *fields)

    def header(magic: bytes, riff_size: int, chunks: bytes, size: int) -> bytes:
        start = struct.pack("<4sI4s", magic, riff_size, b"WAVE")
        return start + chunks + struct.pack("<4sI", b"data", size)

    if data_size is None:
        return header(b"RIFF", unknown, form, unknown)
    riff_size = len(b"WAVE") + len(form) + 8 + data_size + data_size % 2
    if data_size <= MAX_RIFF_BYTES:
        return header(b"RIFF", riff_size, form, data_size)
    ds64 = struct.Struct("<4sIQQQI")
    sizes = ds64.pack(
        b"ds64", ds64.size - 8, riff_size + ds64.size, data_size, data_size // block, 0
    )
    return header(b"RF64", unknown, sizes + form, unknown)
