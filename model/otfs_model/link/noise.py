"""White Gaussian noise, fast enough for a channel that runs in real time.

A seed gives the values of NumPy's `default_rng(seed).standard_normal`. That function takes a third
of the channel's time, so this is the same ziggurat method (Marsaglia and Tsang, 2000), compiled
without a branch on each value's sign.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..numeric.arrays import Array, Reals
from ..numeric.compiling import kernel

_LAYERS = 256
# With this half-width of the base, the layers of equal area end exactly at the density's peak.
_BASE = 3.654152885361009
# A random word holds the layer, the sign and the magnitude, from its lowest bit up.
_LAYER_BITS = 8
_MAGNITUDE_BITS = 52
# A uniform value is made of a word's highest 53 bits.
_UNUSED_BITS = 11
# A value takes 1.02 words on average.
_WORDS_PER_VALUE = 1.03
_SPARE_WORDS = 64


def _density(x: float) -> float:
    return math.exp(-x * x / 2)


def _ziggurat() -> Reals:
    """Return each layer's half-width, that of the layer above it, and the density at its edge.

    Layer 0 is the base with its tail, layer 1 is the top, and the others follow downwards.
    """
    area = _BASE * _density(_BASE) + math.sqrt(math.pi / 2) * math.erfc(_BASE / math.sqrt(2))
    edges = [_BASE]
    for _ in range(_LAYERS - 2):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + _density(edges[-1]))))
    edges.reverse()
    widths = [area / _density(_BASE), *edges]
    return np.array([widths, [_BASE, 0, *edges[:-1]], [1, *map(_density, edges)]])


def _draw(words: Array, table: Reals, scale: float, result: Array) -> tuple[int, int]:
    """Fill `result` while the random `words` last. Return how many of each were used."""
    used = 0
    filled = 0
    while filled < len(result) and used + 2 < len(words):
        word = words[used]
        at = used + 1
        layer = word & _LAYERS - 1
        magnitude = word >> _LAYER_BITS + 1 & (1 << _MAGNITUDE_BITS) - 1
        x = magnitude * 2.0**-_MAGNITUDE_BITS * table[0, layer]
        sign = word >> _LAYER_BITS & 1
        if x >= table[1, layer]:
            first = (np.uint64(words[at]) >> np.uint64(_UNUSED_BITS)) * 2.0**-53
            at += 1
            if layer:
                height = table[2, layer] + first * (table[2, layer - 1] - table[2, layer])
                if height >= math.exp(-x * x / 2):
                    used = at
                    continue
            else:
                while True:
                    second = (np.uint64(words[at]) >> np.uint64(_UNUSED_BITS)) * 2.0**-53
                    at += 1
                    excess = -math.log1p(-first) / _BASE
                    if -2 * math.log1p(-second) > excess * excess:
                        break
                    if at + 1 >= len(words):
                        return filled, used
                    first = (np.uint64(words[at]) >> np.uint64(_UNUSED_BITS)) * 2.0**-53
                    at += 1
                x = _BASE + excess
                sign = magnitude >> _LAYER_BITS & 1
        result[filled] = x * (1 - 2 * sign) * scale
        filled += 1
        used = at
    return filled, used


_TABLE = _ziggurat()
_kernel = kernel(_draw, "noise", helpers=())


class Noise:
    """An endless sequence of independent Gaussian values."""

    def __init__(self, seed: Sequence[int]) -> None:
        self._generator = np.random.PCG64(seed)
        self._words = np.zeros(0, np.int64)

    def fill(self, result: Array, deviation: float) -> None:
        """Write the next values into a real array, scaled to a standard deviation."""
        while len(result):
            if len(self._words) < _SPARE_WORDS:
                count = int(_WORDS_PER_VALUE * len(result)) + _SPARE_WORDS
                fresh = self._generator.random_raw(count).view(np.int64)
                self._words = np.concatenate([self._words, fresh])
            filled, used = _kernel(self._words, _TABLE, deviation, result)
            self._words = self._words[used:]
            result = result[filled:]
