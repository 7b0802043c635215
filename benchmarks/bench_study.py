"""A study's start-up, overheads, memory and use of a second core.

`python benchmarks/bench_study.py workers` runs one part. That part alone measures wall-clock time,
and so needs two idle cores. Linux only.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

from targets import Targets, cpu_seconds

from otfs_model import Design, Profile, Rayleigh, make_engine, simulate
from otfs_model.study import Study
from otfs_model.study.run import open_pool, run_on

SMALL = "--preset sample-code --engine float --delays 0,2,3 --dopplers 0,2,3 --snr 12"
# The paper's delays and Dopplers on 1/16 of its edges.
NARROW = "--preset paper --delay-bins 32 --set spacing_hz=240e3 --set carrier_hz=64e9"


# A child's `ru_maxrss` starts at its parent's, so the child reads its own peak from the kernel.
CHILD = """
import sys, time
from otfs_cli.main import main
assert main(sys.argv[1:]) == 0
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time(), int(peak.split()[1]) / 1024)
"""


class Usage(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    megabytes: float


def ber(flags: str, workers: int = 1) -> Usage:
    """Run `otfs ber` in a process of its own."""
    command = [sys.executable, "-c", CHILD, "ber", *flags.split(), f"--workers={workers}"]
    started = time.monotonic()
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return Usage(time.monotonic() - started, *map(float, printed.split()[-2:]))


def bytes_an_edge(name: str, design: Design) -> float:
    """The most that one detection holds at once. All of it is in NumPy arrays, which are traced."""
    engine, frame = make_engine(name, design), simulate(design, Profile("eva", 500), 10, 1).frame
    taps = engine.detect(frame).taps
    tracemalloc.start()
    engine.detect(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (taps * design.symbols)


def start_up(targets: Targets) -> None:
    runs = [ber("--engine float,fixed --snr 10 --frames 1") for _ in range(3)]
    seconds = min(run.cpu_seconds for run in runs)
    targets.at_most("a one-frame study of both engines, warm cache, CPU", seconds, "s", 2)


def overheads(targets: Targets) -> None:
    design, channel, count = Design("sample-code"), Rayleigh((0, 2, 3), (0, 2, 3)), 2000
    frames = [simulate(design, channel, 12, 0, index).frame for index in range(count)]
    engine = make_engine("float", design)
    detection = cpu_seconds(lambda: [engine.detect(frame) for frame in frames])

    def study() -> None:
        with tempfile.TemporaryDirectory() as folder, open_pool(workers=1) as pool:
            run_on(pool, Study(design, channel, [12], ["float"], frames=count), Path(folder), None)

    share = cpu_seconds(study) / detection - 1
    targets.show("8 x 8, detecting a frame", detection / count * 1e3, "ms")
    targets.at_most("8 x 8, all else in a saved study, against detection", share, "times", 1)


def memory(targets: Targets) -> None:
    paper = Design("paper", iterations=2)
    narrow = paper.replace(delay_bins=32, spacing_hz=240e3, carrier_hz=64e9)
    for name in ("float", "fixed"):
        peak = ber(f"--engine {name} --preset paper --speed 500 --snr 10 --iterations 2 --frames 3")
        targets.at_most(f"paper's frame, {name}, peak memory", peak.megabytes, "MB", 500)
        growth = bytes_an_edge(name, paper) / bytes_an_edge(name, narrow)
        targets.at_most(f"{name}, memory an edge on 16 times the edges", growth, "times", 1.05)
    few, many = (ber(f"{SMALL} --frames {frames}").megabytes for frames in (1500, 15_000))
    targets.at_most("more memory for 10 times the frames", many - few, "MB", 2)


def workers(targets: Targets) -> None:
    flags = f"{NARROW} --speed 500 --snr 10 --frames 400"
    one, two = (ber(flags, count).wall_seconds for count in (1, 2))
    targets.at_least("two workers against one, the whole command", one / two, "times", 1.7)


PARTS = {part.__name__: part for part in (start_up, overheads, memory, workers)}

if __name__ == "__main__":
    found = Targets()
    for name in sys.argv[1:] or PARTS:
        PARTS[name](found)
    sys.exit(found.missed)
