"""Pace a stream that has no clock of its own, so that it runs in real time."""

import time
from collections.abc import Callable

MOST_LATE_S = 0.25
"""A stream catches up on a delay of up to this long. After a longer stall it starts afresh."""


class Pacer:
    """Paces by absolute deadlines, so that the errors of single sleeps do not add up.

    `slips` counts the stalls that were too long to catch up on.
    """

    def __init__(
        self, sleep: Callable[[float], object], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._sleep = sleep
        self._clock = clock
        self._due: float | None = None
        self.slips = 0

    def spend(self, seconds: float) -> None:
        """Sleep until the next block is due. The block that was just written lasts `seconds`."""
        now = self._clock()
        if self._due is None:
            self._due = now
        elif now - self._due > MOST_LATE_S:
            self.slips += 1
            self._due = now
        self._due += seconds
        if self._due > now:
            self._sleep(self._due - now)
