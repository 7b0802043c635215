"""Open a command's input and output, each a file or a pipe, and find their sample types."""

import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ...errors import InputError
from ..atomic import replacing, writing
from ..source import naming
from .containers import RAW_FORMATS
from .names import RAW_SUFFIXES, type_in_name
from .recording import SampleType
from .sdriq import is_sdriq
from .sigmf import is_sigmf, sigmf_files

Name = str | Path
"""A file's name. The text `-` is standard input or output."""

Progress = Callable[[float], None]

FORMATS = {
    **{name: name for name in (*RAW_FORMATS, "wav")},
    **{suffix[1:]: name for suffix, name in RAW_SUFFIXES.items()},
}
"""The values of `--format`, which are type names and suffixes, each mapped to its type name."""


_MOST_LINKS = 40
# A shorter start of a stream could equal that of a file by chance.
_LEAST_TELLING_BYTES = 16


def _descriptor(name: Name) -> int | None:
    """Return the number of the open file that a name such as `/dev/fd/3` leads to, if it does."""
    path = Path(name)
    for _ in range(_MOST_LINKS):
        place = f"{os.path.realpath(path.parent)}/{path.name}"
        if match := re.fullmatch(rf"/(?:dev|proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", place):
            return int(match[1])
        if not os.path.islink(path):  # noqa: PTH114
            break
        path = path.parent / path.readlink()
    return None


def is_standard(name: Name) -> bool:
    """Return whether a name refers to standard input or output."""
    return name == "-" or _descriptor(name) in (0, 1)


def is_pipe(name: Name) -> bool:
    """Return whether a name is a pipe or a device, which can only be read or written in order."""
    path = Path(name)
    return is_standard(name) or (path.exists() and not path.is_file() and not path.is_dir())


def is_written_in_order(name: Name) -> bool:
    """Return whether an output is a pipe, a device or an open file, which cannot be replaced."""
    return is_pipe(name) or _descriptor(name) is not None


def shares_standard_output(name: Name) -> bool:
    """Return whether text on standard output would end up among the bytes of an output."""
    return is_standard(name) or _identity(name, 1) == _identity("-", 1) is not None


def tells_format(name: Name) -> bool:
    """Return whether a file's name says how its samples are stored."""
    path = Path(name)
    is_container = is_sigmf(path) or is_sdriq(path) or path.suffix.lower() in (".wav", ".npy")
    return is_container or type_in_name(path) is not None


def known_format(sample_format: str | None) -> str | None:
    """Convert a value of `--format` to a name in `RAW_FORMATS`, or to `wav`."""
    if sample_format is not None and sample_format.lower().lstrip(".") not in FORMATS:
        raise InputError(f"unknown format {sample_format!r}; choose one of {', '.join(FORMATS)}")
    return sample_format and FORMATS[sample_format.lower().lstrip(".")]


def raw_type(name: Name, sample_format: str | None) -> SampleType:
    """Return the type of raw samples, from `sample_format` or else from the file's name."""
    if (found := sample_format or type_in_name(Path(name))) not in RAW_FORMATS:
        raise InputError(
            "the name does not tell the type of the samples; give --format with one of "
            + ", ".join(RAW_FORMATS)
        )
    return RAW_FORMATS[found]


def _identity(name: Name, standard: int) -> object:
    """Return what is equal for all names of one file. `standard` is the descriptor of `-`.

    A terminal, a socket or another device gives None, as it may well be both input and output.
    """
    try:
        status = os.fstat(standard) if name == "-" else Path(name).stat()
    except OSError:
        return None if name == "-" else os.path.realpath(name)
    if stat.S_ISCHR(status.st_mode) or stat.S_ISSOCK(status.st_mode):
        return None
    return status.st_dev, status.st_ino


def _identities(name: Name, standard: int) -> set[object]:
    files = sigmf_files(Path(name)) if is_sigmf(Path(name)) else [name]
    return {_identity(each, standard) for each in files} - {None}


def require_apart(source: Name | None, *outputs: Name | None) -> None:
    """Refuse an output that is a folder, or that would overwrite the input or another output.

    Files are compared by their inodes, so links and redirections are seen through.
    """
    taken = set() if source is None else _identities(source, 0)
    for name in outputs:
        if name is None:
            continue
        if str(name).endswith(("/", "/.")) or Path(name).is_dir():
            raise InputError(f"{name} names a folder; name a file")
        if taken & (files := _identities(name, 1)):
            raise InputError(f"{name} is the input or another output; name a new file")
        taken |= files


def require_not_piped(head: bytes, output: Name) -> None:
    """Refuse an output that starts as a pipe does, since `cat` may be feeding the pipe from it."""
    if len(head) < _LEAST_TELLING_BYTES or len(set(head)) == 1 or is_written_in_order(output):
        return
    with suppress(OSError), Path(output).open("rb") as stream:
        if stream.read(len(head)) == head:
            raise InputError(f"{output} holds the bytes that the input gives; name a new file")


def open_input(name: Name) -> BinaryIO:
    """Open a file or a pipe to read."""
    with naming(Path(name)):
        return os.fdopen(0, "rb", closefd=False) if is_standard(name) else Path(name).open("rb")


@contextmanager
def open_output(name: Name) -> Iterator[BinaryIO]:
    """Open a pipe to write, or a file that appears only if the block succeeds."""
    if not is_written_in_order(name):
        with replacing(Path(name)) as stream:
            yield stream
        return
    place = 1 if is_standard(name) else name
    with writing(name), open(place, "wb", closefd=place != 1) as pipe:
        try:
            yield pipe
        except BaseException:
            # Closing would flush the buffer, and wait for ever if the pipe's reader has stalled.
            pipe.raw.close()
            raise
