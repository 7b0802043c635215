"""Time the fixed-point `ep` detector, with its channel estimator, on one frame of `air`.

The comparison is the fixed-point `dt` detector, with a known channel of nine paths.
"""

from functools import partial

from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model import AWGN, Profile, make_engine, simulate
from otfs_model.link.fading import Fading

CHANNELS: dict[str, Fading] = {
    "1 path": AWGN,
    "144 rays": Profile("eva", 500, fractional=True, rays=16),
    "1,536 rays": Profile("tdl-c", 500, 300, fractional=True, rays=64),
}


def main(run: Run) -> None:
    air = run.design("air")
    plain = air.replace(detector="dt", paths=9, pilot="none")
    frame = simulate(plain, Profile("eva", 500), 11, 1).frame
    known = partial(make_engine("fixed", plain).detect, frame)
    label = f"64 x 512, dt, 9 paths, {known().iterations} iterations"
    run.show(label, cpu_seconds(known, 5) * 1e3, "ms")
    for name, channel in CHANNELS.items():
        estimating = partial(make_engine("fixed", air).detect, simulate(air, channel, 11, 1).frame)
        # The two take turns, so that a change in the machine's load falls on both.
        pairs = [(cpu_seconds(estimating, 1), cpu_seconds(known, 1)) for _ in range(run.size(6, 1))]
        ep, dt = map(min, zip(*pairs, strict=True))
        run.show(f"64 x 512, ep and its estimator, {name}", ep * 1e3, "ms")
        run.at_most(f"64 x 512, time of ep over dt, {name}", ep / dt, "times", 3)


if __name__ == "__main__":
    run_script(__doc__, main)
