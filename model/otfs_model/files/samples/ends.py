"""Open a command's input and output, each a file or a pipe, and find their sample types."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...errors import InputError
from ..atomic import replacing
from ..source import naming
from .containers import RAW_FORMATS, RAW_SUFFIXES
from .recording import SampleType
from .sigmf import is_sigmf

Name = str | Path
"""A file's name. The text `-` is standard input or output."""

Progress = Callable[[float], None]

FORMATS = {
    **{name: name for name in (*RAW_FORMATS, "wav")},
    **{suffix[1:]: name for suffix, name in RAW_SUFFIXES.items()},
}
"""The values of `--format`, which are type names and suffixes, each mapped to its type name."""


def is_standard(name: Name) -> bool:
    """Return whether a name refers to standard input or output."""
    return name == "-" or str(name) in ("/dev/stdin", "/dev/stdout")


def is_pipe(name: Name) -> bool:
    """Return whether a name is a pipe or a device, which can only be read or written in order."""
    path = Path(name)
    return is_standard(name) or (path.exists() and not path.is_file() and not path.is_dir())


def tells_format(name: Name) -> bool:
    """Return whether a name's suffix says how its samples are stored."""
    return is_sigmf(path := Path(name)) or path.suffix.lower() in (*RAW_SUFFIXES, ".wav", ".npy")


def known_format(sample_format: str | None) -> str | None:
    """Convert a value of `--format` to a name in `RAW_FORMATS`, or to `wav`."""
    if sample_format is not None and sample_format.lower().lstrip(".") not in FORMATS:
        raise InputError(f"unknown format {sample_format!r}; choose one of {', '.join(FORMATS)}")
    return sample_format and FORMATS[sample_format.lower().lstrip(".")]


def raw_type(name: Name, sample_format: str | None) -> SampleType:
    """Return the type of raw samples, from `sample_format` or else from the name's suffix."""
    if (found := sample_format or RAW_SUFFIXES.get(Path(name).suffix.lower())) not in RAW_FORMATS:
        raise InputError(
            "the name does not tell the type of the samples; give --format with one of "
            + ", ".join(RAW_FORMATS)
        )
    return RAW_FORMATS[found]


def full_scale(sample_type: SampleType) -> int:
    """Return the stored value that represents an amplitude of 1."""
    return 1 if sample_type.kind == "f" else 1 << 8 * sample_type.width - 1


def require_apart(source: Name, *outputs: Name | None) -> None:
    """Refuse an output that would overwrite the input, another output or a folder."""

    def identity(name: Name) -> Path:
        path = Path(name).resolve()
        return path.with_suffix(".sigmf-meta") if is_sigmf(path) else path

    files = [name for name in outputs if name is not None and not is_pipe(name)]
    taken = set() if is_pipe(source) else {identity(source)}
    for name in files:
        if identity(name) in taken or Path(name).is_dir():
            raise InputError(f"{name} is a folder, the input or another output; name a new file")
        taken.add(identity(name))


def open_input(name: Name) -> BinaryIO:
    """Open a file or a pipe to read."""
    with naming(Path(name)):
        return os.fdopen(0, "rb", closefd=False) if is_standard(name) else Path(name).open("rb")


@contextmanager
def open_output(name: Name) -> Iterator[BinaryIO]:
    """Open a pipe to write, or a file that appears only if the block succeeds."""
    if not is_pipe(name):
        with replacing(Path(name)) as stream:
            yield stream
        return
    try:
        pipe = os.fdopen(1, "wb", closefd=False) if is_standard(name) else Path(name).open("wb")  # noqa: SIM115
        with pipe:
            yield pipe
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror or error}") from error
