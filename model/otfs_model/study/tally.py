"""Count a point's frames in order of index, whatever the order in which they finish."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


class Count(NamedTuple):
    """The outcome of one frame.

    `weight` is the frame's importance weight, which is 1 under plain sampling. With a code,
    `bit_errors` counts message bits, and `block_errors` counts the wrongly decoded codewords. A new
    field must have a default, which is used for journals that lack it.
    """

    bit_errors: int
    iterations: int = 0
    saturations: int = 0
    weight: float = 1.0
    block_errors: int = 0


@dataclass
class Tally:
    """Exact integer sums over frames.

    `squares` sums the square of each frame's bit errors, and `worst` is the most in any one frame.
    """

    frames: int = 0
    frame_errors: int = 0
    bit_errors: int = 0
    squares: int = 0
    worst: int = 0
    iterations: int = 0
    saturations: int = 0

    def add(self, count: Count) -> None:
        """Count one more frame."""
        self.frames += 1
        self.frame_errors += count.bit_errors > 0
        self.bit_errors += count.bit_errors
        self.squares += count.bit_errors**2
        self.worst = max(self.worst, count.bit_errors)
        self.iterations += count.iterations
        self.saturations += count.saturations


@dataclass
class WeightedTally:
    """Sums over frames, with each frame multiplied by its importance weight.

    Frames are added in order, so the floating-point sums are the same in every run. `squares` sums
    the square of each frame's weighted errors, and `worst` is the largest of those errors.
    `plain_squares` estimates what the sum of squares would be under plain sampling.
    """

    frames: float = 0.0
    frame_errors: float = 0.0
    bit_errors: float = 0.0
    squares: float = 0.0
    plain_squares: float = 0.0
    worst: float = 0.0
    iterations: float = 0.0

    def add(self, count: Count) -> None:
        """Count one more frame."""
        errors = count.weight * count.bit_errors
        self.frames += count.weight
        self.frame_errors += count.weight * (count.bit_errors > 0)
        self.bit_errors += errors
        self.squares += errors**2
        self.plain_squares += errors * count.bit_errors
        self.worst = max(self.worst, errors)
        self.iterations += count.weight * count.iterations


class Ledger:
    """Track one point's frames: those counted, those finished out of order, and those yet to run.

    Only an unbroken run from frame 0 is counted, and it ends at exactly the frame that reaches a
    limit. The result therefore depends neither on the workers nor on interruptions.
    """

    def __init__(self, frame_limit: int, error_limit: float) -> None:
        self.tally = Tally()
        self.weighted = WeightedTally()
        # These count wrong codewords in place of wrong bits.
        self.blocks = Tally()
        self.weighted_blocks = WeightedTally()
        self._frame_limit = frame_limit
        self._error_limit = error_limit
        self._early: dict[int, Count] = {}
        self._returned: list[range] = []
        self._next = 0

    @property
    def done(self) -> bool:
        """Whether the point has reached its limit of frames or of frame errors."""
        return self.progress >= 1

    @property
    def progress(self) -> float:
        """How near the point is to a limit, from 0 to 1."""
        tally = self.tally
        return max(tally.frames / self._frame_limit, tally.frame_errors / self._error_limit)

    def record(self, start: int, counts: Iterable[Count]) -> None:
        """Record consecutive frames from index `start`, ignoring any already counted."""
        tally = self.tally
        self._early.update(item for item in enumerate(counts, start) if item[0] >= tally.frames)
        while tally.frames in self._early and not self.done:
            count = self._early.pop(tally.frames)
            tally.add(count)
            self.weighted.add(count)
            for blocks in (self.blocks, self.weighted_blocks):
                blocks.add(Count(count.block_errors, weight=count.weight))
        if self.done:
            self._early.clear()

    def claim(self, most: int) -> range:
        """Reserve up to `most` frames to run, or none if those in flight should end the point."""
        if self.done:
            return range(0)
        if self._returned:
            return self._returned.pop()
        start = max(self._next, self.tally.frames)
        while start in self._early:
            start += 1
        stop = min(start + most, self._expected(), *(i for i in self._early if i > start))
        self._next = max(start, stop)
        return range(start, stop)

    def give_back(self, frames: range) -> None:
        """Release claimed frames that were not run, so that they are handed out again."""
        if frames:
            self._returned.append(frames)

    def _expected(self) -> int:
        """Predict the point's final number of frames, from its frame error rate so far."""
        tally = self.tally
        frames_per_error = (tally.frames + 1) / (tally.frame_errors + 1)
        to_go = (self._error_limit - tally.frame_errors) * frames_per_error
        return int(min(tally.frames + to_go, self._frame_limit))
