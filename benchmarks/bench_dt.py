"""A paper-size frame through `dt` and through `mp`, on one core, in CPU time and in one run."""

import sys
from functools import partial

from targets import Targets, cpu_seconds

from otfs_model import Design, Profile, make_engine, simulate


def main() -> bool:
    targets = Targets()
    designs = {"mp": Design("paper"), "dt": Design("realtime", pulse="rect")}
    frame = simulate(designs["mp"], Profile("eva", 500), 11, seed=1).frame
    for engine in ("fixed", "float"):
        seconds = {}
        for name, design in designs.items():
            detect = partial(make_engine(engine, design).detect, frame)
            label = f"paper's frame, {name}, {engine}, {detect().iterations} iterations"
            seconds[name] = cpu_seconds(detect)
            targets.show(label, seconds[name] * 1e3, "ms")
        ratio = seconds["mp"] / seconds["dt"]
        targets.at_least(f"paper's frame, {engine}, dt against mp", ratio, "times", 10)
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
