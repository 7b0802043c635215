"""Measure a study's start-up time, overheads and memory, and its speed-up on a second core.

The part `workers` measures wall-clock time, so it needs two idle cores. The script needs Linux.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model import Design, Profile, Rayleigh, make_engine, simulate
from otfs_model.study import Study
from otfs_model.study.run import open_pool, run_on

SMALL = "--preset sample-code --engine float --delays 0,2,3 --dopplers 0,2,3 --snr 12"
# This grid has the paper's delays and Dopplers, and 1/16 of its edges.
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


def bytes_per_edge(name: str, design: Design) -> float:
    """Return one detection's peak memory per edge. It is all in NumPy arrays, which are traced."""
    engine = make_engine(name, design)
    frame = simulate(design, Profile("eva", 500), 10, 1).frame
    taps = engine.detect(frame).taps
    assert taps is not None
    tracemalloc.start()
    engine.detect(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (taps * design.symbols)


def start_up(run: Run) -> None:
    flags = "--engine float,fixed --snr 10 --frames 1"
    seconds = min(ber(flags).cpu_seconds for _ in range(run.size(3, 1)))
    run.at_most("a one-frame study of both engines, warm cache, CPU", seconds, "s", 2)


def overheads(run: Run) -> None:
    design = Design("sample-code")
    channel = Rayleigh((0, 2, 3), (0, 2, 3))
    count = run.size(2000, 4)
    frames = [simulate(design, channel, 12, 0, index).frame for index in range(count)]
    engine = make_engine("float", design)
    detection = cpu_seconds(lambda: [engine.detect(frame) for frame in frames])

    def study() -> None:
        with tempfile.TemporaryDirectory() as folder, open_pool(workers=1) as pool:
            run_on(pool, Study(design, channel, [12], ["float"], frames=count), Path(folder), None)

    share = cpu_seconds(study) / detection - 1
    run.show("8 x 8, detecting a frame", detection / count * 1e3, "ms")
    run.at_most("8 x 8, all else in a saved study, against detection", share, "times", 1)


def memory(run: Run) -> None:
    paper = run.design("paper", iterations=2)
    narrow = paper.replace(delay_bins=32, spacing_hz=240e3, carrier_hz=64e9)
    flags = run.size("--preset paper --speed 500 --snr 10 --iterations 2", SMALL)
    for name in run.size(["float", "fixed"], ["float"]):
        peak = ber(f"{flags} --engine {name} --frames 3")
        run.at_most(f"paper's frame, {name}, peak memory", peak.megabytes, "MB", 500)
        growth = bytes_per_edge(name, paper) / bytes_per_edge(name, narrow)
        run.at_most(f"{name}, memory per edge on 16 times the edges", growth, "times", 1.05)
    few, many = (
        ber(f"{SMALL} --frames {frames}").megabytes for frames in run.size((1500, 15_000), (1, 10))
    )
    run.at_most("more memory for 10 times the frames", many - few, "MB", 2)


def workers(run: Run) -> None:
    flags = run.size(f"{NARROW} --speed 500 --snr 10 --frames 400", f"{SMALL} --frames 2")
    one, two = (ber(flags, count).wall_seconds for count in (1, 2))
    run.at_least("two workers against one, the whole command", one / two, "times", 1.7)


if __name__ == "__main__":
    run_script(__doc__, start_up, overheads, memory, workers)
