"""SDRangel's `.sdriq` recordings: a header of 32 bytes, and then integer I and Q."""

import struct
import zlib
from pathlib import Path

from ..source import damaged, open_binary
from .recording import Chunk, Recording, SampleType

# The sample rate, the centre frequency, the time, the bits of a value, padding, and a CRC.
_HEADER = struct.Struct("<I8x8xI4xI")
_CHECKED_BYTES = _HEADER.size - 4
# Values of 24 bits are stored in 32.
_WIDTHS = {16: 2, 24: 4}


def is_sdriq(path: Path) -> bool:
    """Return whether a file's name has SDRangel's suffix."""
    return path.suffix.lower() == ".sdriq"


def open_sdriq(path: Path) -> Recording:
    """Open an SDRangel file as a recording."""
    with open_binary(path) as stream:
        header = stream.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise damaged("SDRangel file", "it ends before its samples")
    rate, bits, crc = _HEADER.unpack(header)
    if crc != zlib.crc32(header[:_CHECKED_BYTES]) or bits not in _WIDTHS:
        raise damaged("SDRangel file", "its header fails its check")
    sample_type = SampleType("i", _WIDTHS[bits])
    count = (path.stat().st_size - _HEADER.size) // sample_type.sample_bytes
    return Recording("SDRangel", path, sample_type, count, (Chunk(0, _HEADER.size),), rate or None)
