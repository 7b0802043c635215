"""Hand on every whole frame when a stream of samples goes quiet, and lose nothing if it goes on.

A receiver looks ahead, so it holds its last frames back until more samples come or its input ends.
Here a quiet input ends the receiver's run, and the next run starts from the samples that may belong
to an unfinished frame.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from ..blocks.frontend import air
from ..design import Design
from ..numeric.arrays import Complexes
from .receiver import Reception

# The symbols before a frame's start that a new run is given, so that its filters settle. They are
# fewer than a preamble's, so the frame before them cannot be found a second time.
_LEAD_SYMBOLS = 512
# One frame may be unfinished, and a search for the carrier may need the one before it.
_KEPT_FRAMES = 2
# A new run starts a whole number of symbols after the last, so that a pause does not change where
# the symbols are sampled. At the usual rates, a whole number of samples fits into this many.
_MOST_STEP_SYMBOLS = 128


class _Tail:
    """A stream of pieces that is cut into runs at its empty pieces.

    It keeps its last `kept` samples, and each run starts at a multiple of `step`.
    """

    def __init__(self, pieces: Iterable[Complexes], kept: int, step: int) -> None:
        self._step = step
        self._pieces = iter(pieces)
        self._most = kept
        self._kept: deque[Complexes] = deque()
        self.start = 0
        self.end = 0

    def resume(self) -> bool:
        """Wait for more samples, and return whether any came."""
        piece = next(filter(len, self._pieces), None)
        if piece is not None:
            self._keep(piece)
        return piece is not None

    def run(self) -> Iterator[Complexes]:
        """Yield the samples from `start` on, until the stream goes quiet or ends."""
        yield from tuple(self._kept)
        for piece in self._pieces:
            if not len(piece):
                return
            self._keep(piece)
            while self.end - self.start - len(self._kept[0]) >= self._most + self._step:
                self.start += len(self._kept.popleft())
            yield piece

    def _keep(self, piece: Complexes) -> None:
        self._kept.append(piece)
        self.end += len(piece)

    def drop_before(self, sample: int) -> None:
        """Forget the samples before the index `sample`, and any beyond those that are kept."""
        sample = max(sample, self.end - self._most) // self._step * self._step
        while self._kept and (count := sample - self.start) > 0:
            first = self._kept.popleft()
            self.start += min(count, len(first))
            if count < len(first):
                self._kept.appendleft(first[count:])


def flushed(
    receive: Callable[[Iterable[Complexes]], Iterable[Reception]],
    pieces: Iterable[Complexes],
    design: Design,
    rate_hz: float,
) -> Iterator[Reception]:
    """Yield what `receive` finds in `pieces`, in which an empty piece says that the input is quiet.

    Each frame comes once, and its `sample` counts from the start of `pieces`. `rate_hz` is their
    sample rate.
    """
    samples_per_symbol = air.OVERSAMPLING * rate_hz / air.sample_rate(design)
    frame = math.ceil(air.frame_symbols(design) * samples_per_symbol)
    lead = math.ceil(_LEAD_SYMBOLS * samples_per_symbol)
    step = Fraction(samples_per_symbol).limit_denominator(_MOST_STEP_SYMBOLS).numerator
    tail = _Tail(pieces, _KEPT_FRAMES * frame + lead, step)
    unfinished: list[Reception] = []
    while tail.resume():
        origin = tail.start
        done = 0
        unfinished = []
        for found in receive(tail.run()):
            reception = found._replace(sample=origin + found.sample) if origin else found
            end = reception.sample + frame
            if end > tail.end and reception.packet.payload is None:
                # The rest of this frame may yet come, so it has not failed until the input ends.
                unfinished.append(reception)
            else:
                done = min(end, tail.end)
                yield reception
        tail.drop_before(done - lead)
    yield from unfinished
