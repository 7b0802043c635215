"""Open users' files safely: limit their size, detect text encodings, and name them in errors."""

import codecs
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError, OtfsError

MAX_FILE_BYTES = 1 << 36
"""The size limit for array files and recordings, of which only the wanted part is ever read."""

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def brief(text: object, length: int = 60) -> str:
    """Return text from a file, shortened and without control characters, for use in a message."""
    plain = "".join(c if c.isprintable() else " " for c in str(text)[: length + 1])
    return plain if len(plain) <= length else plain[:length] + "..."


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Raise any `InputError` or `OSError` from the block as an `InputError` that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or brief(error, 200)}") from error


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Report any exception from a third-party parser in the block as a damaged file.

    `what` names the kind of file for the message.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except OtfsError:
        raise
    except Exception as error:
        raise damaged(what, brief(error, 120) or type(error).__name__) from error


def damaged(what: str, detail: str) -> InputError:
    """Return the error for a file of kind `what` that violates its format."""
    return InputError(f"this {what} is damaged or cut short ({detail}); save or copy it again")


def open_binary(path: Path) -> BinaryIO:
    """Open a file for reading, unless it is empty, too large or not a regular file."""
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("this is a folder, a pipe or a device; name a file")
    if not size:
        raise InputError("the file is empty; save or copy it again")
    if size > MAX_FILE_BYTES:
        raise InputError(f"the limit is {MAX_FILE_BYTES >> 30} GiB; save the frame on its own")
    return path.open("rb")


def read_lines(path: Path, most_bytes: int) -> list[str]:
    """Return the lines of a text file of at most `most_bytes`, in any encoding and line ending."""
    with path.open("rb") as stream:
        data = stream.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(
            f"the limit for such a file is {most_bytes >> 10} KiB; is it the right one?"
        )
    # Our keys and numbers are ASCII, so a legacy code page can only garble titles and comments.
    text = data.decode(_encoding(data), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("this is not a text file; save it as plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
