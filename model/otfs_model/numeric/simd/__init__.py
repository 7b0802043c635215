"""Single-precision SIMD for the compiled radio: vector types, memory access, and an FFT.

`numeric/vector.py` serves the bit-exact models, whose lanes are wide integers and doubles. The
types here hold what a software radio uses: floats, complex floats and saturating small integers.
"""

import ctypes

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..compiling import Function, kernel

LANES = 8
"""The floats in one AVX2 register. LLVM maps a vector to the registers of any other CPU too."""

SLOT = 2 * LANES
"""The floats that hold one complex vector in memory: `LANES` real parts, then the imaginary."""

_CACHE_LINE = 64


def simd_kernel(function: Function, name: str = "", helpers: tuple[str, ...] = ()) -> Function:
    """Compile a function that Python calls, as `kernel` does.

    Its helpers and constants must be in its own folder, in this one, or in the folders `helpers`.
    """
    return kernel(function, name or function.__name__, ("numeric/simd", *helpers))


def aligned(count: int, dtype: DTypeLike = np.float32, *, cleared: bool = True) -> Array:
    """Return an array that starts on a cache line, so that no vector straddles two lines."""
    size = count * np.dtype(dtype).itemsize
    memory = (np.zeros if cleared else np.empty)(size + _CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % _CACHE_LINE
    return memory[start : start + size].view(dtype)


def rounded_up(count: int, step: int) -> int:
    """Return the least multiple of `step` that is not below `count`."""
    return -(-count // step) * step
