"""Measure the radio on recordings with the faults of real radios, for docs/radio/results.md.

Each recording goes through the calls behind `otfs send`, `otfs channel` and `otfs receive`. The
receiver is told the design and nothing else. The part `reach` shows whether the search loses
frames near the lowest SNR at which any arrive.
"""

import argparse
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.script import Run, run_script
from otfs_model import AWGN, Design, Paths, Profile, Static, channel_file, receive_file, send_file
from otfs_model.apps.transfer.receive import Received
from otfs_model.link.fading import Fading
from otfs_model.radio import Mode

SEED = 2026

AIR = Design("air")
NARROW = Design("narrow")
# 200,000 symbols per second fill 250 kHz.
SATELLITE = Design("air", doppler_bins=32, delay_bins=128, spacing_hz=1562.5)
# At 4,000 symbols per second, an echo of 10 ms is 40 symbols late.
AUDIO = Design("air", doppler_bins=16, delay_bins=512, guard=64, spacing_hz=7.8125)
ECHOES = Static(Paths([1, 0.7j, -0.5], [0, 13.3, 40], [0, 0.1, -0.2]))


def eva(speed_kmph: float) -> Profile:
    return Profile("eva", speed_kmph, fractional=True, rays=16)


class Row(NamedTuple):
    """A recording: `faults` are design keys of the channel, and `sender` arguments of `send`."""

    name: str
    design: Design
    mode: str
    channel: Fading
    snr_db: float
    faults: Mapping[str, float]
    sender: Mapping[str, Any] = {}
    suffix: str = ".sigmf-meta"


APART = {"cfo_hz": 150e3, "clock_ppm": 40}
CHEAP = {"iq_image_db": -20, "leak_db": -15}
ROWS = (
    Row("narrow, 4-1/2", NARROW, "4-1/2", eva(300), 9, APART),
    Row("narrow, 16-3/4", NARROW, "16-3/4", eva(300), 21, APART),
    Row(
        "air, sender shifted",
        AIR,
        "64-3/4",
        eva(120),
        28,
        CHEAP | {"cfo_hz": 20e3},
        {"rate_hz": 25e6, "shift_hz": 3e6},
    ),
    Row(
        "air, receiver beside",
        AIR,
        "64-3/4",
        eva(120),
        28,
        CHEAP | {"cfo_hz": 3e6 + 20e3},
        {"rate_hz": 25e6},
    ),
    Row("air, tone", AIR, "4-1/2", AWGN, 12, {"tone_hz": 1.234e6, "tone_db": 0}),
    Row("satellite", SATELLITE, "4-1/2", AWGN, 5, {"cfo_hz": 50e3, "drift_hz_per_s": -1e3}),
    Row(
        "audio",
        AUDIO,
        "4-1/2",
        ECHOES,
        15,
        {},
        {"rate_hz": 48e3, "shift_hz": 12e3, "real": True},
        ".wav",
    ),
)


def carried(row: Row, frames: int, seed: int, lead: int = 0) -> tuple[int, Received]:
    """Send a file of `frames` frames. Return how many arrived with the right bytes, and how."""
    payload = Mode(row.design, row.mode).payload
    data = np.random.default_rng(seed).bytes(frames * payload)
    with tempfile.TemporaryDirectory() as name:
        source, output = Path(name, "sent.bin"), Path(name, "received.bin")
        sent, heard = (Path(name, stem + row.suffix) for stem in ("sent", "heard"))
        source.write_bytes(data)
        send_file(source, sent, row.design, mode=row.mode, **row.sender)
        impaired = row.design.replace(**row.faults)
        channel_file(sent, heard, row.snr_db, row.channel, impaired, seed=seed, lead=lead)
        result = receive_file(heard, output, row.design)
        arrived = output.read_bytes() if output.exists() else b""
    starts = range(0, len(data), payload)
    return sum(arrived[at : at + payload] == data[at : at + payload] for at in starts), result


def table(run: Run) -> None:
    """Compare the share of frames that arrive in each of `ROWS` with its target."""
    frames = run.size(run.args.frames, 2)
    for row in run.size(ROWS, ROWS[-2:-1]):
        if run.args.row in row.name:
            count, result = carried(row, frames, run.args.seed)
            run.at_least(f"{row.name}: arrived, of {frames}", 100 * count / frames, "%", 95)
            snr_db = float(np.median([frame.snr_db for frame in result.frames] or [np.nan]))
            run.show(f"{row.name}: median reported SNR", snr_db, "dB")
            for note in result.notes:
                print(f"    {note}")


def reach(run: Run) -> None:
    """Count the frames of short recordings that arrive far off centre, and at the centre."""
    trials = run.size(40, 1)
    for snr_db in run.size((3, 5), (5,)):
        for name, cfo_hz in (("at the centre", 0), ("700 kHz beside it", 700e3)):
            row = Row(name, NARROW, "4-1/2", eva(300), snr_db, {"cfo_hz": cfo_hz})
            seeds = range(run.args.seed, run.args.seed + trials)
            count = sum(carried(row, 2, seed, lead=50_000 + 37 * seed)[0] for seed in seeds)
            run.show(f"{snr_db} dB, {name}: arrived, of {2 * trials}", count, "frames")


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--frames", type=int, default=200, help="per row (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=SEED, help="(default: %(default)s)")
    parser.add_argument("--row", default="", help="run only the rows whose name holds this text")


if __name__ == "__main__":
    run_script(__doc__, table, reach, options=options)
