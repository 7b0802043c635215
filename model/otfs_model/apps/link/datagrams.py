"""The datagram format, version 1: what a live link puts into the packets of air interface 1.

docs/radio/datagrams.md specifies it. This module turns one frame's contents into bytes and back,
and keeps no state between frames.
"""

import struct
import zlib
from typing import NamedTuple

from ...blocks.packet.modes import MODES
from ...blocks.packet.packet import Header
from ...radio.transmitter import Piece

FORMAT_VERSION = 1

# The header's `size` in a link's frames, whose lowest byte is the version. No file is so large.
_MARK = int.from_bytes(b"\xffLINK\0\0\0", "big")

MOST_BYTES = 2**16 - 1
"""The length of the longest datagram, which is also that of the longest IP packet."""

IP_PORT = 63
"""The link port of IP packets. The lower link ports belong to the UDP addresses, in their order."""

FRAME_NUMBERS = 2**48
DATAGRAM_NUMBERS = 2**32

_IDENTITY = struct.Struct("<QQ")
_CHECK = struct.Struct("<I")
_LINK_HEADER = struct.Struct("<BI")
_REPORT = struct.Struct("<QbB")
_RECORD_HEADER = struct.Struct("<BH")

FRAME_OVERHEAD = _CHECK.size + _LINK_HEADER.size
REPORT_BYTES = _REPORT.size
RECORD_OVERHEAD = _RECORD_HEADER.size

_WANTS_REPORTS = 1
_HAS_REPORT = 2
_FIRST = 0x80
_LAST = 0x40
_SNR_STEPS_PER_DB = 2


class SenselessError(ValueError):
    """A frame passed the air interface's CRCs, but its contents break the datagram format."""


class Record(NamedTuple):
    """A whole datagram, or a fragment of one. A whole one is both the first and the last."""

    port: int
    data: bytes
    is_first: bool = True
    is_last: bool = True


class Feedback(NamedTuple):
    """A report to the sender `run`: the SNR of its frames, and the number of the mode to use."""

    run: int
    snr_db: float
    mode: int


class LinkFrame(NamedTuple):
    """The contents of one frame.

    `run` identifies one run of the sender, and `number` counts its frames. `completed` counts the
    datagrams whose last byte was in an earlier frame, so that a receiver can count its losses.
    """

    run: int
    number: int
    completed: int
    records: tuple[Record, ...] = ()
    report: Feedback | None = None
    wants_reports: bool = False


def link_version(header: Header) -> int | None:
    """Return the version of the datagram format that a header names, or None for a file's frame."""
    version = -1 if header.size is None else header.size - _MARK
    return version if 0 <= version <= 0xFF else None


def is_link(header: Header) -> bool:
    """Return whether a frame belongs to a live link, of any version, and not to a file."""
    return link_version(header) is not None


def _check(run: int, number: int, body: bytes) -> bytes:
    """Return the end-to-end CRC.

    The cores add and remove the air interface's CRCs, so those do not protect a packet on its way
    between a core and its host.
    """
    return _CHECK.pack(zlib.crc32(body, zlib.crc32(_IDENTITY.pack(run, number))))


def piece_of(frame: LinkFrame) -> Piece:
    """Return a frame's contents as the header fields and the payload that the radio sends."""
    flags = (_WANTS_REPORTS if frame.wants_reports else 0) | (_HAS_REPORT if frame.report else 0)
    parts = [_LINK_HEADER.pack(flags, frame.completed % DATAGRAM_NUMBERS)]
    if report := frame.report:
        steps = min(max(round(report.snr_db * _SNR_STEPS_PER_DB), -128), 127)
        parts.append(_REPORT.pack(report.run, steps, report.mode))
    for record in frame.records:
        tag = record.port | (_FIRST if record.is_first else 0) | (_LAST if record.is_last else 0)
        parts += [_RECORD_HEADER.pack(tag, len(record.data)), record.data]
    body = b"".join(parts)
    payload = _check(frame.run, frame.number, body) + body
    return Piece(payload, frame.run, frame.number, _MARK + FORMAT_VERSION)


def frame_of(header: Header, payload: bytes) -> LinkFrame:
    """Parse a frame of this version, or raise `SenselessError` if any part of it is malformed."""
    body = payload[_CHECK.size :]
    if link_version(header) != FORMAT_VERSION or header.offset >= FRAME_NUMBERS:
        raise SenselessError("the header's size or offset is out of range")
    if payload[: _CHECK.size] != _check(header.file, header.offset, body):
        raise SenselessError("the link's CRC is wrong")
    flags, completed = _fields(_LINK_HEADER, body, 0)
    if flags & ~(_WANTS_REPORTS | _HAS_REPORT):
        raise SenselessError("a reserved flag is set")
    at = _LINK_HEADER.size
    report = None
    if flags & _HAS_REPORT:
        run, steps, mode = _fields(_REPORT, body, at)
        if mode >= len(MODES):
            raise SenselessError("the report names no mode")
        report = Feedback(run, steps / _SNR_STEPS_PER_DB, mode)
        at += _REPORT.size
    records = _records(body, at)
    wants_reports = bool(flags & _WANTS_REPORTS)
    return LinkFrame(header.file, header.offset, completed, records, report, wants_reports)


def _fields(layout: struct.Struct, body: bytes, at: int) -> tuple[int, ...]:
    if at + layout.size > len(body):
        raise SenselessError("the payload ends inside a header")
    return layout.unpack_from(body, at)


def _records(body: bytes, at: int) -> tuple[Record, ...]:
    records = []
    while at < len(body):
        tag, length = _fields(_RECORD_HEADER, body, at)
        start = at + _RECORD_HEADER.size
        at = start + length
        if at > len(body):
            raise SenselessError("the payload ends inside a record")
        port = tag & ~(_FIRST | _LAST)
        records.append(Record(port, body[start:at], bool(tag & _FIRST), bool(tag & _LAST)))
    return tuple(records)
