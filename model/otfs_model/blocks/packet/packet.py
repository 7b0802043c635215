"""A packet's bytes: the header and its CRC, the payload and its CRC, and zeros, all scrambled."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from otfs_model.numeric.prbs import prbs

VERSION = 1
"""Of the whole air interface."""

MOST_PAYLOAD = 2**16 - 1

_FIELDS, _CRC = struct.Struct("<BBHQQQ"), struct.Struct("<I")
FIELD_BYTES, CRC_BYTES = _FIELDS.size, _CRC.size
_HEADER = FIELD_BYTES + CRC_BYTES
OVERHEAD = _HEADER + CRC_BYTES

HEADER_SEED = 0xFFFF
_UNKNOWN_SIZE = 2**64 - 1


class Header(NamedTuple):
    """`length` bytes at `offset` of the file whose identity is `file`.

    `size` is the whole file's, or None if the sender has yet to learn it.
    """

    mode: int
    length: int
    file: int
    offset: int
    size: int | None
    version: int = VERSION


class Packet(NamedTuple):
    """What passed its check. A payload passes only if its header did."""

    header: Header | None = None
    payload: bytes | None = None


def scramble(data: bytes, seed: int) -> bytes:
    """The bytes XOR the pseudo-random bits from `seed`. Doing it again undoes it."""
    return bytes(np.frombuffer(data, np.uint8) ^ prbs(seed, len(data)))


def _payload_seed(header_crc: int) -> int:
    """It changes from frame to frame, so no file can undo the scrambler and make high peaks."""
    return header_crc & 0xFFFF | 1


def header_fields(header: Header) -> bytes:
    """A header's bytes, without its CRC."""
    size = _UNKNOWN_SIZE if header.size is None else header.size
    return _FIELDS.pack(header.version, *header[:4], size)


def pack(header: Header, payload: bytes, room: int) -> bytes:
    """A packet of `room` bytes. The payload's CRC goes on from the header's, to bind the two."""
    fields = header_fields(header)
    crc = zlib.crc32(fields)
    body = (payload + _CRC.pack(zlib.crc32(payload, crc))).ljust(room - _HEADER, b"\0")
    return scramble(fields + _CRC.pack(crc), HEADER_SEED) + scramble(body, _payload_seed(crc))


class Contents(NamedTuple):
    """A packet's bytes as they arrived, and the verdict of each CRC.

    There is a payload only if the header passed, and fits this version and its frame.
    """

    fields: bytes
    payload: bytes
    header_passed: bool
    passed: bool


def unpack(data: bytes, mode: int) -> Contents:
    """Check the bytes of a frame whose mark showed `mode`."""
    head = scramble(data[:_HEADER], HEADER_SEED)
    fields, (crc,) = head[:FIELD_BYTES], _CRC.unpack_from(head, FIELD_BYTES)
    version, told_mode, length, *_ = _FIELDS.unpack(fields)
    is_sound = zlib.crc32(fields) == crc
    if not is_sound or (version, told_mode) != (VERSION, mode) or length > len(data) - OVERHEAD:
        return Contents(fields, b"", is_sound, False)
    body = scramble(data[_HEADER : OVERHEAD + length], _payload_seed(crc))
    payload, (check,) = body[:length], _CRC.unpack_from(body, length)
    return Contents(fields, payload, True, zlib.crc32(payload, crc) == check)


def packet_of(contents: Contents, mode: int, room: int) -> Packet:
    """What of the contents may be trusted. `room` is the bytes of their frame."""
    version, told_mode, length, file, offset, size = _FIELDS.unpack(contents.fields)
    is_possible = told_mode == mode and length <= room - OVERHEAD and offset + length <= size
    if not contents.header_passed or (version == VERSION and not is_possible):
        return Packet()
    header = Header(mode, length, file, offset, None if size == _UNKNOWN_SIZE else size, version)
    return Packet(header, contents.payload[:length] if contents.passed else None)
