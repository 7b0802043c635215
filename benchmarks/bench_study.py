"""A study's start-up, overheads, memory and use of a second core.

`python benchmarks/bench_study.py workers` runs one part. That part alone measures wall-clock time,
and so needs two idle cores. Linux only, for the units of peak memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from targets import Targets, cpu_seconds

from otfs_model import Design, Rayleigh, make_engine, simulate
from otfs_model.study import Study
from otfs_model.study.run import open_pool, run_on

SMALL = "--preset sample-code --engine float --delays 0,2,3 --dopplers 0,2,3 --snr 12"
# The paper's delays and Dopplers on 1/16 of its edges.
NARROW = "--preset paper --delay-bins 32 --set spacing_hz=240e3 --set carrier_hz=64e9"


class Usage(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    megabytes: float


def ber(flags: str, workers: int = 1) -> Usage:
    """Run `otfs ber` in a process of its own."""
    command = [sys.executable, "-m", "otfs_cli", "ber", *flags.split(), f"--workers={workers}"]
    started = time.monotonic()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0, f"failed: {' '.join(command)}"
    return Usage(time.monotonic() - started, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)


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
    brief = "--speed 500 --snr 10 --iterations 2 --frames 3"
    for name in ("float", "fixed"):
        idle = ber(f"--engine {name} {brief}").megabytes
        narrow = ber(f"--engine {name} {NARROW} {brief}").megabytes
        paper = ber(f"--engine {name} --preset paper {brief}").megabytes
        targets.at_most(f"paper's frame, {name}, peak memory", paper, "MB", 500)
        # Memory that grew just as the edges do would give 16.
        growth = (paper - idle) / (narrow - idle)
        targets.at_most(f"{name}, memory for 16 times the edges", growth, "times", 16 * 1.25)
    few, many = (ber(f"{SMALL} --frames {frames}").megabytes for frames in (2000, 20_000))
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
