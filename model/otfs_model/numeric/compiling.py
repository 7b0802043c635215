"""Decorators that compile the fast models with numba, and cache the machine code on disk."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"_nrt": False, "error_model": "numpy"}
"""numba options for all kernels. They allocate no arrays, so reference counting is off."""

_MODEL = Path(__file__).parents[1]
_SHARED = ("numeric", "blocks/fft", "blocks/pmf/fast")


def inline(function: Function) -> Function:
    """Compile a helper of a kernel so that it is inlined into each caller."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**options, **OPTIONS)(function))


def shared(function: Function) -> Function:
    """Compile a kernel's helper once for all its callers, which compiles faster than `inline`."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**options, **OPTIONS)(function))


def kernel(function: Function, name: str, helpers: tuple[str, ...] = _SHARED) -> Function:
    """Compile a function that Python calls, and cache the result on disk.

    `name` must differ between kernels made from the same source, such as closures for two sizes.

    numba names a cache file after the function. It notices a change in the function's own file, but
    not in the file of a helper that the function calls. So the name is given a hash of all the
    sources in the function's folder and in the folders `helpers`.
    """
    folders = {*(_MODEL / folder for folder in helpers), Path(inspect.getfile(function)).parent}
    sources = sorted(path for folder in folders for path in folder.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    function.__qualname__ = f"{name}_{digest[:12]}"
    try:
        return cast(Function, njit(cache=True, nogil=True, **OPTIONS)(function))
    except RuntimeError:  # There is no folder to cache in.
        return cast(Function, njit(nogil=True, **OPTIONS)(function))
