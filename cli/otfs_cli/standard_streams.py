"""Keep a command in order when its standard streams are closed, full or hung up."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path
from typing import Any, TextIO, cast

from otfs_model import InputError


def _silence(stream: TextIO) -> None:
    """Point a failed stream at the null device, so that Python's last flush of it cannot fail."""
    with suppress(OSError), Path(os.devnull).open("wb") as null:
        os.dup2(null.fileno(), stream.fileno())


class _Messages:
    """Standard error, made unable to fail: a lost message must not cost a command its work."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError:
            _silence(self._stream)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError:
            _silence(self._stream)


def _stand_in(access: int, mode: str) -> TextIO:
    return cast(TextIO, os.fdopen(os.open(os.devnull, access), mode, closefd=False))


def _fill_closed_streams() -> None:
    """Occupy the descriptors of closed streams, or the next file to be opened would get one.

    Input and output are opened the wrong way round, so that using them is still an error.
    """
    sys.stdin = sys.stdin or _stand_in(os.O_WRONLY, "r")
    sys.stdout = sys.stdout or _stand_in(os.O_RDONLY, "w")
    sys.stderr = sys.stderr or _stand_in(os.O_WRONLY, "w")


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Run a command so that no state of its standard streams ends in a traceback."""
    _fill_closed_streams()
    try:
        with redirect_stderr(cast(TextIO, _Messages(sys.stderr))):
            yield
    finally:
        try:
            sys.stdout.flush()
        except (OSError, ValueError):
            _silence(sys.stdout)


def print_result(text: str, aside: bool = False) -> None:
    """Write a result to standard output, or with `aside` to standard error."""
    stream = sys.stderr if aside else sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        # A file's name need not be valid text in the terminal's encoding.
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        raise InputError(f"cannot print on standard output: {error.strerror or error}") from error
