"""The bytes of ZeroMQ's handshake, and of the header in which GNU Radio sends its stream tags."""

import re
import struct

from ...errors import InputError

GREETING = (b"\xff" + b"otfs".ljust(8, b"\0") + b"\x7f\x03\x00NULL").ljust(64, b"\0")
"""The greeting of ZMTP 3.0, without security. ZeroMQ ignores the 8 bytes that hold our name."""

_MECHANISM = slice(12, 32)
_SOCKET_TYPE = re.compile(rb"\x0bSocket-Type\0\0\0(.)([A-Z]*)", re.DOTALL)

# The header holds a magic number and a version, the index of the first sample, and a count of tags.
_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3sQQ")
_TAG_OFFSET_BYTES = 8
_VALUES_PER_TAG = 3

# A tag's key, value and source are each serialised as one of GNU Radio's polymorphic types: a byte
# that gives the type, and then its contents, in which counts are big-endian.
_SYMBOL = 0x02
_UNIFORM_VECTOR = 0x0A
_PAIRS = (0x07, 0x09)
_SEQUENCES = (0x08, 0x0C)
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def peer_type(heard: bytes) -> str | None:
    """Return the socket type that a handshake announces, or None if more bytes are needed."""
    if heard[0] != GREETING[0] or heard[9:10] not in (b"", b"\x7f"):
        raise InputError("the program at this address does not speak ZeroMQ; check the port")
    if not GREETING[_MECHANISM].startswith(heard[_MECHANISM]):
        raise InputError("the other side asks for a password or a key; turn its security off")
    match = _SOCKET_TYPE.search(heard, len(GREETING))
    if not match or len(match[2]) < (length := ord(match[1])):
        return None
    return match[2][:length].decode()


def tag_header(offset: int) -> bytes:
    """Return the header of a message that starts at the sample `offset` and has no tags."""
    return _HEADER.pack(_MAGIC, offset, 0)


def _after_value(message: bytes, at: int) -> int:
    """Return where the serialised value that starts at `at` ends, with all that is nested in it."""
    pending = 1
    while pending:
        kind = message[at]
        at += 1
        pending -= 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind == _UNIFORM_VECTOR:
            element, count, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + count * _ELEMENT_BYTES[element]
        elif kind in _PAIRS:
            pending += 2
        elif kind in _SEQUENCES:
            pending += struct.unpack_from(">I", message, at)[0]
            at += 4
        else:
            at += _SCALAR_BYTES[kind]
    return at


def split_tags(message: bytes) -> tuple[int | None, memoryview]:
    """Return the index of a message's first sample, or None if it has no header, and its samples.

    Samples may start like a header by chance, so it counts as one only if all its tags are valid.
    """
    whole = memoryview(message)
    if not message.startswith(_MAGIC):
        return None, whole
    try:
        _, offset, tags = _HEADER.unpack_from(message)
        at = _HEADER.size
        for _ in range(tags):
            at += _TAG_OFFSET_BYTES
            for _ in range(_VALUES_PER_TAG):
                at = _after_value(message, at)
    except (LookupError, struct.error):
        return None, whole
    return (offset, whole[at:]) if at <= len(message) else (None, whole)
