"""The two ends of a command, each a file or a pipe, and the type of the samples in them."""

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
"""What `--format` takes: a type, or a suffix that stands for one."""


def is_standard(name: Name) -> bool:
    """Whether a name is that of standard input or output."""
    return name == "-" or str(name) in ("/dev/stdin", "/dev/stdout")


def is_pipe(name: Name) -> bool:
    """Whether it can be read or written only once, in order."""
    path = Path(name)
    return is_standard(name) or (path.exists() and not path.is_file() and not path.is_dir())


def tells_format(name: Name) -> bool:
    """Whether a name's suffix says how its samples are stored."""
    return is_sigmf(path := Path(name)) or path.suffix.lower() in (*RAW_SUFFIXES, ".wav", ".npy")


def known_format(sample_format: str | None) -> str | None:
    """The name in `RAW_FORMATS`, or `wav`, that a user's format stands for."""
    if sample_format is not None and sample_format.lower().lstrip(".") not in FORMATS:
        raise InputError(f"unknown format {sample_format!r}; choose one of {', '.join(FORMATS)}")
    return sample_format and FORMATS[sample_format.lower().lstrip(".")]


def raw_type(name: Name, sample_format: str | None) -> SampleType:
    """The type of raw samples, from the format or else the suffix."""
    if (found := sample_format or RAW_SUFFIXES.get(Path(name).suffix.lower())) not in RAW_FORMATS:
        raise InputError(
            "the name does not tell the type of the samples; give --format with one of "
            + ", ".join(RAW_FORMATS)
        )
    return RAW_FORMATS[found]


def full_scale(sample_type: SampleType) -> int:
    """The stored value that stands for 1."""
    return 1 if sample_type.kind == "f" else 1 << 8 * sample_type.width - 1


def require_apart(source: Name, *outputs: Name | None) -> None:
    """Refuse an output that would take the place of the input, of another output or of a folder."""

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
