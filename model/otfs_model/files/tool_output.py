"""Recognise, in what an outside program printed, that it could not get its memory."""

import re

from ..errors import MissingToolError

_CANNOT_RESERVE = re.compile(r"mmap failed|failed to reserve")
_EXHAUSTED = re.compile(r"(?i)cannot allocate|bad_alloc|out of memory|MemoryError|allocation of")


def require_memory(program: str, output: str) -> None:
    """Raise `MissingToolError` if the `output` of a failed program shows a lack of memory."""
    if _CANNOT_RESERVE.search(output):
        raise MissingToolError(
            f"{program} could not get its memory: its WebAssembly build reserves over 4 GB of "
            f"address space; raise the limit of `ulimit -v`, or put a native {program} on PATH"
        )
    if _EXHAUSTED.search(output):
        raise MissingToolError(
            f"{program} ran out of memory; raise any limit of `ulimit -v`, "
            "or choose a smaller design"
        )
