"""WAV and RF64 files with I in the left channel and Q in the right, as SDR programs record them."""

import struct
from pathlib import Path
from typing import IO, NamedTuple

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
    """Open a WAV file as a recording."""
    with open_binary(path) as stream:
        header = read_wav_header(stream)
    stored = path.stat().st_size - header.size
    size = header.sample_type.sample_bytes
    claimed = header.data_size or stored
    cut = f"the WAV file is cut short: it has {stored // size} of its {claimed // size} samples"
    return Recording(
        "WAV",
        path,
        header.sample_type,
        min(stored, claimed) // size,
        (Chunk(0, header.size),),
        header.rate_hz,
        notes=(cut,) if stored < claimed else (),
    )


def read_wav_header(stream: IO[bytes]) -> WavHeader:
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
    if channels != 2:
        raise InputError(
            f"this WAV file has {channels} channel{'s' * (channels != 1)}; "
            "save it with two, I on the left and Q on the right"
        )
    width = block // 2
    if width not in _WIDTHS.get(coding, ()):
        raise InputError(
            f"this WAV file has {bits}-bit samples in the coding {coding}; "
            "save it as PCM of 8 to 32 bits, or as floating point"
        )
    if block % 2 or bits > 8 * width:
        raise damaged("WAV file", f"two samples of {bits} bits do not take {block} bytes")
    if width == 1:
        return SampleType("u", 1, zero=128), rate or None
    return SampleType("i" if coding == _PCM else "f", width, order), rate or None


def wav_header(sample_type: SampleType, rate_hz: float, data_size: int | None) -> bytes:
    """Return a WAV header for `data_size` bytes of samples, or an RF64 header beyond 4 GiB.

    The header always has the same length, so it can be rewritten once the size is known.
    """
    block = sample_type.sample_bytes
    most = _UNKNOWN_SIZES[1]
    coding = _FLOAT if sample_type.kind == "f" else _PCM
    rate = min(round(rate_hz), most)
    form = struct.pack("<HHIIHH", coding, 2, rate, min(rate * block, most), block, 4 * block)
    size = most if data_size is None else data_size
    riff_size = size + 72
    is_long = data_size is not None and riff_size >= most
    sizes = struct.pack("<QQQI", riff_size, size, size // block, 0) if is_long else bytes(28)
    return struct.pack(
        "<4sI4s4sI28s4sI16s4sI",
        *(b"RF64" if is_long else b"RIFF", min(riff_size, most), b"WAVE"),
        *(b"ds64" if is_long else b"JUNK", len(sizes), sizes),
        *(b"fmt ", len(form), form),
        *(b"data", most if is_long else size),
    )
