"""What the benchmarks share: timing on a noisy machine, and figures set against their targets."""

import time
from collections.abc import Callable


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of several runs, since noise only ever adds."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


class Targets:
    """Prints figures, and remembers whether any missed its target."""

    def __init__(self) -> None:
        self.missed = False

    def show(self, name: str, value: float, unit: str, verdict: str = "") -> None:
        """A figure that has no target."""
        print(f"{name:<58}{value:9.2f} {unit:<6}{verdict}", flush=True)

    def at_least(self, name: str, value: float, unit: str, least: float) -> None:
        """A figure that must reach `least`."""
        self._judge(name, value, unit, value >= least, f"at least {least:g}")

    def at_most(self, name: str, value: float, unit: str, most: float) -> None:
        """A figure that must stay within `most`."""
        self._judge(name, value, unit, value <= most, f"at most {most:g}")

    def _judge(self, name: str, value: float, unit: str, met: bool, target: str) -> None:
        self.missed |= not met
        self.show(name, value, unit, f"{'met' if met else 'MISSED'}: {target}")
