"""A file's ID, which every frame carries: a 64-bit hash of the file's content."""

import hashlib
import re
from collections.abc import Iterable

from ...errors import InputError


def new_hash() -> hashlib.blake2b:
    """Return the hash whose digest, read with its most significant byte first, is a file's ID."""
    return hashlib.blake2b(digest_size=8)


def identity_of(blocks: Iterable[bytes]) -> int:
    """Return the ID of the file that consists of `blocks`."""
    digest = new_hash()
    for block in blocks:
        digest.update(block)
    return int.from_bytes(digest.digest())


def identity_text(identity: int) -> str:
    """Return an ID as the commands print it."""
    return f"{identity:016x}"


def parse_identity(text: str) -> int:
    """Read an ID as the commands print it."""
    if not re.fullmatch("[0-9a-fA-F]{16}", text):
        raise InputError(f"--file is {text!r}; give the 16 hexadecimal digits that send printed")
    return int(text, 16)
