"""Read the bytes of a file or a pipe as they come, and tell when a pipe has gone quiet."""

import fcntl
import os
import select
import stat
from contextlib import suppress
from typing import BinaryIO

QUIET_S = 0.2
"""A pipe that gives nothing for this long is quiet. Recorders deliver their blocks more often."""

# The most that Linux grants an ordinary user. Its default of 64 KiB holds half a millisecond of
# cf32 at 15.36 MS/s, and would cut the samples into pieces too small to process cheaply.
_PIPE_BYTES = 1 << 20
_PEEKED_BYTES = 4096


class Inlet:
    """An unbuffered view of an open `stream`. `is_file` is false for a pipe or a device."""

    def __init__(self, stream: BinaryIO) -> None:
        self._descriptor = stream.fileno()
        self._peeked = b""
        self.is_file = stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        self._poll = select.poll()
        self._poll.register(self._descriptor, select.POLLIN)
        with suppress(OSError, AttributeError):
            fcntl.fcntl(self._descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def wait(self, seconds: float | None) -> bool:
        """Return whether bytes, or the end, come within `seconds`. None waits without a limit."""
        if self.is_file or self._peeked:
            return True
        return bool(self._poll.poll(None if seconds is None else max(seconds, 0) * 1e3))

    def take_into(self, buffer: memoryview) -> int:
        """Fill a buffer with whatever is there, and return how many bytes came: 0 at the end."""
        if count := min(len(self._peeked), len(buffer)):
            buffer[:count] = self._peeked[:count]
            self._peeked = self._peeked[count:]
        while count < len(buffer) and self.wait(0 if count else None):
            if not (more := os.readv(self._descriptor, [buffer[count:]])):
                break
            count += more
        return count

    def take(self, most: int) -> bytes:
        """Return whatever is there, up to `most` bytes. Only the end gives none."""
        buffer = memoryview(bytearray(most))
        return bytes(buffer[: self.take_into(buffer)])

    def read(self, size: int) -> bytes:
        """Wait for `size` bytes, and return them. Only the end gives fewer."""
        data = b""
        while len(data) < size and (more := self.take(size - len(data))):
            data += more
        return data

    def peek(self, least: int) -> bytes:
        """Wait for `least` bytes, and return them with any behind them. All will be read again."""
        data = self.read(least)
        if len(data) == least and self.wait(0):
            data += self.take(_PEEKED_BYTES - least)
        self._peeked = data + self._peeked
        return data
