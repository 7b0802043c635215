"""`send` and `receive` on one core, from file to file, against the air; and ten times as much."""

import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from targets import Targets, cpu_seconds

from otfs_model import Design, Profile, channel_file, receive_file, send_file
from otfs_model.radio.modes import Mode

MODE, FRAMES, SNR_DB = "16-3/4", 20, 20
CHANNEL = Profile("eva", 500, fractional=True, rays=16)
RADIO = Design("air", cfo_hz=80e3, clock_ppm=20, dc_offset=0.1)


def peak_bytes(work) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> bool:
    targets, seconds, memory = Targets(), {}, {}
    with tempfile.TemporaryDirectory() as folder:
        file, sent, heard, copy = (Path(folder, x) for x in ("f", "s.cs16", "h.cs16", "c"))
        for frames in (FRAMES, 10 * FRAMES):
            file.write_bytes(np.random.default_rng(1).bytes(frames * Mode(RADIO, MODE).payload))
            send, receive = (
                partial(send_file, file, sent, mode=MODE),
                partial(receive_file, heard, copy),
            )
            result = send()
            channel_file(sent, heard, SNR_DB, CHANNEL, RADIO)
            for name, work in (("send", send), ("receive", receive)):
                seconds[name, frames] = cpu_seconds(work, 3 if frames == FRAMES else 2)
                memory[name, frames] = peak_bytes(work)
            if copy.read_bytes() != file.read_bytes():
                raise SystemExit("the file did not arrive")
    on_air = result.samples / result.sample_rate_hz
    for name, least in (("send", 1), ("receive", 0.1)):
        short, long = ((name, frames) for frames in (FRAMES, 10 * FRAMES))
        targets.show(f"{name}, {MODE}", result.frames / seconds[long], "fr/s")
        targets.at_least(f"{name}, against the air's rate", on_air / seconds[long], "times", least)
        targets.at_most(
            f"{name}, ten times the frames", seconds[long] / seconds[short], "times", 11.5
        )
        targets.show(f"{name}, peak of its allocations", memory[long] / 1e6, "MB")
        growth = (memory[long] - memory[short]) / 1e6
        targets.at_most(f"{name}, memory that ten times the frames add", growth, "MB", 2.5)
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
