"""The host's side of the front end: a recording at any scale becomes converter words."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Protocol, TypeVar

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Complexes

from . import air, stages
from .floating import Arithmetic

_BLOCK = 256
_BURST_BLOCKS = 16
# In samples. So long after a frame starts, and after it ends, a listener is sure to have heard it.
_SETTLING = air.OVERSAMPLING * (air.PREAMBLE + stages.PATIENCE)
_KNOWN = air.OVERSAMPLING * (air.SHORT + stages.PATIENCE + stages.LAGS)
# The gain stays while the peak is in this range of full scale, where 12 bits leave 44 dB or more.
_HOLD = (1 / 16, 7 / 8)

Heard = TypeVar("Heard", covariant=True)


class Listener(Protocol[Heard]):
    """What takes converter words: a `Synchroniser`, or a whole core."""

    @property
    def latest(self) -> int | None:
        """The first sample of the last frame that it has locked on."""

    def push(self, words: Complexes) -> Iterable[Heard]:
        """Take words, and give what they complete."""


def _exponent(coming: Complexes, present: int, ignored: int) -> int:
    """The gain's power of two. The highest blocks are `ignored`, so a burst clips alone."""
    blocks = np.abs(coming[: len(coming) // _BLOCK * _BLOCK].view(np.float64))
    peaks = np.sort(blocks.reshape(-1, 2 * _BLOCK).max(1))
    if len(peaks) <= ignored or not (peak := peaks[-1 - ignored]):
        return present
    is_held = math.log2(_HOLD[0]) < math.log2(peak) + present <= math.log2(_HOLD[1])
    return present if is_held else -1 - math.frexp(peak)[1]


def _convert(a: Arithmetic, samples: Complexes, exponent: int) -> Complexes:
    with np.errstate(over="ignore"):
        scaled = np.ldexp(samples.view(np.float64), exponent).view(np.complex128)
    return a.narrow(stages.saturate(scaled), stages.CONVERTER)


def listen(
    a: Arithmetic, design: Design, listener: Listener[Heard], pieces: Iterable[Complexes]
) -> Iterator[Heard]:
    """What a listener finds in a stream of finite samples, and in the silence after it.

    This stands for a radio's amplifier and converter. It looks a frame ahead, and changes its gain
    only between frames.
    """
    frame = air.OVERSAMPLING * air.frame_symbols(design)
    ahead, ignored = frame + 2 * _SETTLING, min(_BURST_BLOCKS, frame // _BLOCK // 4)
    waiting, exponent, now = np.zeros(0, complex), 0, 0

    def remaining() -> int:
        """A lock that is too fresh for every listener to know is known to none."""
        latest = listener.latest
        return 0 if latest is None or now < latest + _KNOWN else max(latest + frame - now, 0)

    for piece in chain(pieces, [None]):
        if piece is not None:
            waiting = np.concatenate([waiting, piece])
        while len(waiting) >= (1 if piece is None else ahead):
            if not (count := remaining()):
                exponent, count = _exponent(waiting[:ahead], exponent, ignored), _SETTLING
            words, waiting = _convert(a, waiting[:count], exponent), waiting[count:]
            yield from listener.push(words)
            now += len(words)
    yield from listener.push(np.zeros(_SETTLING, complex))
    now += _SETTLING
    yield from listener.push(np.zeros(remaining() + _SETTLING, complex))
