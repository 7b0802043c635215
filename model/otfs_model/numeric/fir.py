"""A compiled FIR filter with real taps, for complex samples."""

import numpy as np

from .arrays import Complexes, Reals
from .compiling import kernel

_BLOCK_LENGTH = 1024


def _accumulate(values: Reals, taps: Reals, result: Reals) -> None:
    """Add the convolution of `values` with `taps` to `result`. I and Q alternate in both arrays.

    The result is computed in blocks, so that a block stays in the CPU's cache for all the taps.
    """
    for start in range(0, len(result), _BLOCK_LENGTH):
        totals = result[start : start + _BLOCK_LENGTH]
        for index in range(len(taps)):
            tap = taps[index]
            delayed = values[start + 2 * (len(taps) - 1 - index) :]
            for place in range(len(totals)):
                totals[place] += tap * delayed[place]


_kernel = kernel(_accumulate, "fir")


def convolve(values: Complexes, taps: Reals) -> Complexes:
    """Filter `values` with `taps`, and return only the outputs for which the delay line is full.

    This equals `np.convolve(values, taps, "valid")`, except that the result is empty if there are
    fewer values than taps.
    """
    result = np.zeros(max(len(values) - len(taps) + 1, 0), complex)
    pairs = np.ascontiguousarray(values, complex).view(np.float64)
    _kernel(pairs, np.ascontiguousarray(taps, float), result.view(np.float64))
    return result
