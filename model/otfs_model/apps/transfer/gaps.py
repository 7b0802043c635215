"""The record beside an incomplete file that says which of its bytes are good.

With it, a later reception fills the gaps. It holds a hash of the incomplete file, and so counts
only for as long as nothing else has written to that file.
"""

import hashlib
import json
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...files.atomic import write_text
from .identity import identity_text, parse_identity

SUFFIX = ".otfs-gaps"

# Most file systems allow 255 bytes in a name, and the suffixes need some of them.
_LONGEST_STEM = 220


class GapRecord(NamedTuple):
    """What is known of an incomplete copy of the file with the ID `file`.

    `size` is the whole file's, if a header gave it. `good` lists the byte ranges that passed their
    checks, as (start, end). `is_mixed` says that frames disagreed about some of those bytes.
    """

    file: int
    size: int | None
    good: list[tuple[int, int]]
    is_mixed: bool


def beside(path: Path, suffix: str) -> Path:
    """Return the name of a file that goes with `path`."""
    stem = path.name
    if len(encoded := stem.encode(errors="surrogateescape")) > _LONGEST_STEM:
        stem = hashlib.sha256(encoded).hexdigest()
    return path.with_name(stem + suffix)


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_record(path: Path, record: GapRecord) -> None:
    """Write the record of the incomplete file `path`."""
    fields = record._asdict() | {"file": identity_text(record.file), "sha256": _digest(path)}
    write_text(beside(path, SUFFIX), json.dumps(fields) + "\n")


def remove_record(path: Path) -> None:
    """Remove the record of `path`, if there is one."""
    beside(path, SUFFIX).unlink(missing_ok=True)


def read_record(path: Path) -> GapRecord | None:
    """Return the record of `path`, or None if it has none that is well-formed and still true."""
    try:
        fields = json.loads(beside(path, SUFFIX).read_bytes())
        good = [(start, end) for start, end in fields["good"]]
        record = GapRecord(parse_identity(fields["file"]), fields["size"], good, fields["is_mixed"])
        length = path.stat().st_size
        edges = [0, *(edge for each in good for edge in each), length]
        is_in_order = all(type(low) is int and low <= high for low, high in pairwise(edges))
        is_true = fields["sha256"] == _digest(path)
    except (OSError, ValueError, TypeError, KeyError, RecursionError, InputError):
        return None
    is_sized = record.size is None or (type(record.size) is int and record.size == length)
    return record if is_true and is_in_order and is_sized else None
