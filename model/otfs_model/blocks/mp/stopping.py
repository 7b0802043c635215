"""The rules for keeping an iteration's decisions and for stopping the `mp` detector.

A symbol is settled when its likeliest point has a probability of at least 1 - gamma. The paper's
convergence indicator eta is the settled fraction. It is held here as an integer count, so that
every engine applies the rules identically.
"""

from typing import NamedTuple

from otfs_model.design import Design

# The authors' sample code stops on a falling eta only after eta has exceeded this.
_SAMPLE_CODE_FLOOR = 0.95


class Limits(NamedTuple):
    """Stop when the settled count falls over `margin` below its best, if that reached `floor`."""

    margin: int
    floor: int


class Ruling(NamedTuple):
    """Whether this iteration's decisions replace the earlier ones, and whether it is the last."""

    take: bool
    stop: bool


def limits(design: Design) -> Limits:
    """Return the thresholds, in symbols, of the rule that stops when the settled count falls."""
    floor = int(_SAMPLE_CODE_FLOOR * design.symbols) + 1 if design.rules == "sample-code" else 0
    return Limits(int(design.epsilon * design.symbols), floor)


def stopping(design: Design, settled: list[int], limit: int) -> Ruling:
    """Decide whether to keep the latest iteration's decisions, and whether to stop.

    `settled` has the number of settled symbols after each iteration; `limit` is the iteration
    limit.
    """
    *earlier, count = settled
    finished = count == design.symbols or len(settled) >= limit
    if not earlier:
        return Ruling(take=True, stop=finished)
    margin, floor = limits(design)
    best = max(earlier)
    to_beat = best if design.rules == "sample-code" else earlier[-1]
    falling = best - count > margin and best >= floor
    return Ruling(take=count > to_beat, stop=finished or falling)
