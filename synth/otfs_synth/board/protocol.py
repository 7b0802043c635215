"""The serial protocol between host and board. The gateware and the host both use this module.

A packet is a sequence number, a message and their CRC-32, framed as in SLIP (RFC 1055). The host
sends a command, and the board answers with the same number. The board drops a damaged packet, so
the host sends it again. If a packet has the same number as the previous one, the board repeats its
answer without executing the command again. Number 0 opens a session, and never counts as a repeat.
"""

import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from otfs_model.bus.interface import Interface, Request

VERSION = 1

BAUD = 1_000_000

END = 0xC0
ESCAPE = 0xDB
ESCAPED_END = 0xDC
ESCAPED_ESCAPE = 0xDD
CHECKSUM_BYTES = 4

MOST_DATA = 1000
"""The most bytes of data in a command or an answer. A whole packet then fits in `BUFFER_BYTES`."""

BUFFER_BYTES = 1024

UNITS = ("transmitter", "receiver")
"""The cores of the modem. A core's index here is its `unit` number in a command."""

HEADER = struct.Struct("<BBI")


class Operation(IntEnum):
    """What a command does."""

    OPEN = 0
    """Reset the cores. The answer is four bytes: `VERSION`, the `Verdict`, and two zeros."""
    WRITE = 1
    """Write the data's 32-bit values from the address `argument` upwards."""
    READ = 2
    """Read the register at the address `argument`."""
    PUSH = 3
    """Send the data as beats to `s_axis`. If `argument` is 1, the final one has `tlast`."""
    PULL = 4
    """Take `argument` beats from `m_axis`, or fewer if one has `tlast`."""


class Status(IntEnum):
    """The byte that ends an answer."""

    DONE = 0
    LAST = 1
    """Done, and the final beat had `tlast`."""
    REFUSED = 2
    """The core answered with a bus error."""
    STUCK = 3
    """The core did not take or give a beat in the time of its longest frame."""
    MALFORMED = 4


class Verdict(IntEnum):
    """The state of the self-test."""

    RUNNING = 0
    PASSED = 1
    FAILED = 2


class Command(NamedTuple):
    """One message from the host."""

    operation: Operation
    unit: int = 0
    argument: int = 0
    data: bytes = b""

    def __bytes__(self) -> bytes:
        return HEADER.pack(self.operation, self.unit, self.argument) + self.data


class Answer(NamedTuple):
    """One message from the board."""

    data: bytes = b""
    status: int = Status.DONE

    def __bytes__(self) -> bytes:
        return self.data + bytes([self.status])


def encode(sequence: int, message: bytes) -> bytes:
    """Return a packet's bytes on the wire. The leading `END` flushes any earlier noise."""
    body = bytes([sequence]) + message
    body += zlib.crc32(body).to_bytes(CHECKSUM_BYTES, "little")
    for plain, code in ((ESCAPE, ESCAPED_ESCAPE), (END, ESCAPED_END)):
        body = body.replace(bytes([plain]), bytes([ESCAPE, code]))
    return bytes([END, *body, END])


def decode(packet: bytes) -> tuple[int, bytes] | None:
    """Return the sequence number and message found between two `END`s, or None if damaged."""
    for plain, code in ((END, ESCAPED_END), (ESCAPE, ESCAPED_ESCAPE)):
        packet = packet.replace(bytes([ESCAPE, code]), bytes([plain]))
    body = packet[:-CHECKSUM_BYTES]
    checksum = packet[-CHECKSUM_BYTES:]
    if len(body) < 2 or zlib.crc32(body) != int.from_bytes(checksum, "little"):
        return None
    return body[0], body[1:]


def _pieces(length: int, item_bytes: int) -> Iterator[slice]:
    """Split `length` bytes into slices that each fit in a packet and hold only whole items."""
    step = MOST_DATA // item_bytes * item_bytes
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def writes(interface: Interface, address: int, data: bytes) -> Iterator[Command]:
    """Yield the commands that write 32-bit values to a core, from a byte address upwards."""
    for piece in _pieces(len(data), 4):
        yield Command(
            Operation.WRITE, UNITS.index(interface.core), address + piece.start, data[piece]
        )


def read(interface: Interface, address: int) -> Command:
    """Return the command that reads a core's register at a byte address."""
    return Command(Operation.READ, UNITS.index(interface.core), address)


def frame_in(interface: Interface, request: Request) -> Iterator[Command]:
    """Yield the commands that write a frame's settings to a core, and send its input beats."""
    for address, data in interface.registers.writes(request.settings):
        yield from writes(interface, address, data)
    for piece in _pieces(len(request.data), interface.input.size):
        last = piece.stop == len(request.data)
        yield Command(Operation.PUSH, UNITS.index(interface.core), last, request.data[piece])


def frame_out(interface: Interface) -> Iterator[tuple[Command, slice, Status]]:
    """Yield the commands that take a frame from a core.

    Each comes with the slice of the frame's bytes that it returns, and the status that it must get.
    """
    size = interface.output.size
    length = interface.output_words * size
    for piece in _pieces(length, size):
        command = Command(
            Operation.PULL, UNITS.index(interface.core), (piece.stop - piece.start) // size
        )
        yield command, piece, Status.LAST if piece.stop == length else Status.DONE
