"""Building and checking a packet: a header, a payload, a CRC for each, and padding, scrambled."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from otfs_model.numeric.prbs import prbs

VERSION = 1
"""The version of the whole air interface, which every header carries."""

MOST_PAYLOAD = 2**16 - 1

_FIELDS = struct.Struct("<BBHQQQ")
_CRC = struct.Struct("<I")
FIELD_BYTES = _FIELDS.size
CRC_BYTES = _CRC.size
_HEADER = FIELD_BYTES + CRC_BYTES
OVERHEAD = _HEADER + CRC_BYTES

HEADER_SEED = 0xFFFF
_UNKNOWN_SIZE = 2**64 - 1


class Header(NamedTuple):
    """A packet's header: the payload is `length` bytes at `offset` in the file with the id `file`.

    `size` is the whole file's size in bytes, or None if the sender does not know it yet.
    """

    mode: int
    length: int
    file: int
    offset: int
    size: int | None
    version: int = VERSION


class Packet(NamedTuple):
    """The parts of a packet that passed their CRCs. There is a payload only with a header."""

    header: Header | None = None
    payload: bytes | None = None


def scramble(data: bytes, seed: int) -> bytes:
    """XOR bytes with the pseudo-random sequence from `seed`. The same call descrambles them."""
    return bytes(np.frombuffer(data, np.uint8) ^ prbs(seed, len(data)))


def _payload_seed(header_crc: int) -> int:
    """Return the seed of the payload's scrambler.

    It changes from frame to frame, so that no file can cancel the scrambler and cause high peaks.
    """
    return header_crc & 0xFFFF | 1


def header_fields(header: Header) -> bytes:
    """Return a header's bytes, without its CRC."""
    size = _UNKNOWN_SIZE if header.size is None else header.size
    return _FIELDS.pack(header.version, *header[:4], size)


def pack(header: Header, payload: bytes, room: int) -> bytes:
    """Return the scrambled packet, padded to `room` bytes.

    The payload's CRC continues from the header's, so a payload is valid only with its own header.
    """
    fields = header_fields(header)
    crc = zlib.crc32(fields)
    body = (payload + _CRC.pack(zlib.crc32(payload, crc))).ljust(room - _HEADER, b"\0")
    return scramble(fields + _CRC.pack(crc), HEADER_SEED) + scramble(body, _payload_seed(crc))


class Contents(NamedTuple):
    """A received packet's descrambled bytes, and whether the header and the payload passed.

    `payload` is empty unless the header passed its CRC and has a valid version, mode and length.
    """

    fields: bytes
    payload: bytes
    header_passed: bool
    passed: bool


def unpack(data: bytes, mode: int) -> Contents:
    """Descramble a frame's bytes and check both CRCs. `mode` is the one that the preamble gave."""
    head = scramble(data[:_HEADER], HEADER_SEED)
    fields = head[:FIELD_BYTES]
    (crc,) = _CRC.unpack_from(head, FIELD_BYTES)
    version, header_mode, length, *_ = _FIELDS.unpack(fields)
    is_intact = zlib.crc32(fields) == crc
    if not is_intact or (version, header_mode) != (VERSION, mode) or length > len(data) - OVERHEAD:
        return Contents(fields, b"", is_intact, False)
    body = scramble(data[_HEADER : OVERHEAD + length], _payload_seed(crc))
    payload = body[:length]
    (check,) = _CRC.unpack_from(body, length)
    return Contents(fields, payload, True, zlib.crc32(payload, crc) == check)


def packet_of(contents: Contents, mode: int, room: int) -> Packet:
    """Return the parts of `contents` that can be trusted.

    `mode` is the one that the preamble gave, and `room` the size of a packet in that mode, in
    bytes.
    """
    version, header_mode, length, file, offset, size = _FIELDS.unpack(contents.fields)
    is_valid = header_mode == mode and length <= room - OVERHEAD and offset + length <= size
    if not contents.header_passed or (version == VERSION and not is_valid):
        return Packet()
    header = Header(mode, length, file, offset, None if size == _UNKNOWN_SIZE else size, version)
    return Packet(header, contents.payload[:length] if contents.passed else None)
