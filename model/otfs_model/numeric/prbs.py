"""The radio's pseudo-random bits: `b[n] = b[n - 16] ^ b[n - 15] ^ b[n - 13] ^ b[n - 4]`."""

from functools import cache

import numpy as np

from .arrays import Array

PERIOD = 2**16 - 1


@cache
def _cycle() -> tuple[Array, Array]:
    """Return eight periods of the sequence as bytes, and the byte at which each state starts.

    The period is odd, so within eight periods every state falls on a byte boundary once.
    """
    b = [1] * 16
    while len(b) < PERIOD:
        b.append(b[-16] ^ b[-15] ^ b[-13] ^ b[-4])
    packed = np.packbits(np.tile(np.array(b, np.uint8), 8), bitorder="little")
    starts = np.zeros(PERIOD + 1, np.uint16)
    starts[packed | np.roll(packed, -1).astype(np.uint16) << 8] = np.arange(PERIOD)
    return packed, starts


def prbs(seed: int, count: int) -> Array:
    """Return `count` bytes of the sequence whose first 16 bits are `seed`, which must not be 0.

    In the seed and in each byte, the least significant bit comes first.
    """
    packed, starts = _cycle()
    start = int(starts[seed])
    if start + count <= PERIOD:
        return packed[start : start + count].copy()
    return np.resize(np.roll(packed, -start), count)
