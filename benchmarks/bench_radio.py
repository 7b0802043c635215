"""Time `send_file` and `receive_file` on one core, and compare their speed with real time.

A second file, ten times as long, shows whether time grows in proportion and memory stays level.
"""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model import Design, Profile, channel_file, receive_file, send_file
from otfs_model.radio.modes import Mode

MODE = "16-3/4"
SNR_DB = 20
CHANNEL = Profile("eva", 500, fractional=True, rays=16)
RADIO = Design("air", cfo_hz=80e3, clock_ppm=20, dc_offset=0.1)


def peak_bytes(work: Callable[[], object]) -> int:
    """Return the most memory that `work` has allocated at any one time."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main(run: Run) -> None:
    few, many = run.size((20, 200), (1, 2))
    seconds = {}
    memory = {}
    with tempfile.TemporaryDirectory() as folder:
        file, sent, heard, copy = (Path(folder, x) for x in ("f", "s.cs16", "h.cs16", "c"))
        for frames in (few, many):
            file.write_bytes(np.random.default_rng(1).bytes(frames * Mode(RADIO, MODE).payload))
            send = partial(send_file, file, sent, mode=MODE)
            receive = partial(receive_file, heard, copy)
            result = send()
            channel_file(sent, heard, SNR_DB, CHANNEL, RADIO)
            for name, work in (("send", send), ("receive", receive)):
                seconds[name, frames] = cpu_seconds(work, run.size(3 if frames == few else 2, 1))
                memory[name, frames] = peak_bytes(work)
            run.require(copy.read_bytes() == file.read_bytes(), f"all {frames} frames arrived")
    on_air = result.samples / result.sample_rate_hz
    for name, least in (("send", 1), ("receive", 0.1)):
        short, long = ((name, frames) for frames in (few, many))
        run.show(f"{name}, {MODE}", result.frames / seconds[long], "frames/s")
        run.at_least(f"{name}, speed over real time", on_air / seconds[long], "times", least)
        run.at_most(
            f"{name}, time for ten times the frames", seconds[long] / seconds[short], "times", 11.5
        )
        run.show(f"{name}, peak of its allocations", memory[long] / 1e6, "MB")
        growth = (memory[long] - memory[short]) / 1e6
        run.at_most(f"{name}, memory that ten times the frames add", growth, "MB", 2.5)


if __name__ == "__main__":
    run_script(__doc__, main)
