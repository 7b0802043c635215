"""What the cocotb modules share: the job, the clock, the traffic patterns and the scoreboard."""

import json
from asyncio import CancelledError
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Event

PERIOD_NS = 10

PATTERNS = ((0.0, 0.0), (0.4, 0.0), (0.0, 0.4), (0.3, 0.5))
"""The traffic patterns: the probabilities, per cycle, that the source idles and the sink stalls."""


def read_job() -> Any:
    """Read the stimuli and expected values that `simulators.simulate` wrote for this run."""
    return json.loads(Path("job.json").read_text(encoding="utf-8"))


def start_clock(dut: Any) -> None:
    """Start the clock, with the reset asserted."""
    dut.aresetn.value = 0
    Clock(dut.aclk, PERIOD_NS, "ns", impl="gpi").start(start_high=False)


async def reset(dut: Any) -> None:
    """Assert the reset for a single cycle, which must be enough for any core."""
    dut.aresetn.value = 0
    await ClockCycles(dut.aclk, 1)
    dut.aresetn.value = 1


def word_of(signal: Any) -> int | None:
    """Return a signal's value as an unsigned integer, or None if any bit is X or Z."""
    try:
        return int(str(signal.value), 2)
    except ValueError:
        return None


@dataclass
class Score:
    """The scoreboard of one testbench while it runs. It becomes a `StageResult`."""

    name: str
    failed: Event
    vectors: int = 0
    mismatches: int = 0
    first: str | None = None

    def fail(self, message: str) -> None:
        """Record one failure. Only the first one's message is kept."""
        self.mismatches += 1
        self.first = self.first or message
        self.failed.set()

    def compare(
        self, where: str, got: int | None, expected: int, fields: Sequence[Sequence[Any]] = ()
    ) -> None:
        """Compare one value with the expected one, and record a failure at `where` if they differ.

        `fields` has (name, offset, width, signed) for each field, so that a failure can name it.
        """
        self.vectors += 1
        if got is None:
            self.fail(f"{where} has X or Z bits; expected {expected:#x}")
        elif got != expected:
            for name, offset, width, signed in fields:
                half = signed << width >> 1
                a, b = ((((x >> offset) + half) % (1 << width)) - half for x in (got, expected))
                if a != b:
                    self.fail(f"{where}: {name} is {a}, expected {b}")
                    return
            self.fail(f"{where} is {got:#x}, expected {expected:#x}")


@dataclass
class Scores:
    """All the scores of one run, by name. `failed` is set by the first fault in any."""

    by_name: dict[str, Score] = field(default_factory=dict)
    failed: Event = field(default_factory=Event)

    def __getitem__(self, name: str) -> Score:
        return self.by_name.setdefault(name, Score(name, self.failed))

    @property
    def faults(self) -> list[str]:
        """The first fault of each score that has one."""
        return [f"{s.name}: {s.first}" for s in self.by_name.values() if s.mismatches]


@contextmanager
def scoring() -> Iterator[Scores]:
    """Keep score, write it to `findings.json`, and fail the cocotb test on any mismatch."""
    scores = Scores()
    try:
        yield scores
    except CancelledError:
        # cocotb cancels the test when another task fails, as a bus driver does on an X.
        scores["buses"].fail("a bus driver gave up, as it does when an output has X or Z bits")
        raise
    finally:
        found = [(s.name, s.vectors, s.mismatches, s.first) for s in scores.by_name.values()]
        Path("findings.json").write_text(json.dumps(found), encoding="utf-8")
    if scores.faults:
        raise AssertionError("; ".join(scores.faults))
