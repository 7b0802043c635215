"""The share of frames that the whole radio delivers, for docs/radio/results.md.

`table` holds five points to their targets, and `modes` draws every mode against SNR. Each is a set
of studies in build/radio, so a run can be stopped and continued.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from benchmarks.targets import Targets

from otfs_model import AWGN, MODES, Design, Profile
from otfs_model.blocks.frontend import air
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.study import Study, run_study
from otfs_model.study.plan import data_bits
from otfs_model.study.plot import SNR_LABEL, new_figure, save_figure

SEED = 2026
RADIO = Design("air", cfo_hz=80e3, clock_ppm=20, dc_offset=0.1)
CHANNELS = {
    "EVA, 500 km/h": Profile("eva", 500, fractional=True, rays=16),
    "EVA, 120 km/h": Profile("eva", 120, fractional=True, rays=16),
    "one still path": AWGN,
}
# The mode, the channel, the SNRs, and the least Mb/s of file.
ROWS = (
    ("4-1/2", "EVA, 500 km/h", (7,), 6.2),
    ("16-3/4", "EVA, 500 km/h", (19, 45), 18.6),
    ("64-3/4", "EVA, 120 km/h", (27,), 28.2),
    ("64-5/6", "one still path", (21.5,), 31.3),
)
# Where each mode's curve starts to rise at 500 km/h.
STARTS_DB = (3, 5, 6, 6.5, 10.5, 13, 14, 15, 18.5, 21.5, 21.5, 24.5)


def measure(section, mode, channel, snrs, frames, workers):
    """The points, and the mode's Mb/s of file."""
    design = RADIO.replace(**mode_keys(mode))
    study = Study(design, CHANNELS[channel], snrs, ["radio"], seed=SEED, frames=frames)
    folder = Path("build/radio", section, f"{mode} {channel}".replace("/", ""))
    seconds = air.OVERSAMPLING * air.frame_symbols(design) / air.sample_rate(design)
    return run_study(study, folder, workers=workers).points, data_bits(
        design, "radio"
    ) / seconds / 1e6


def table(targets, frames, workers):
    for mode, channel, snrs, least in ROWS:
        points, rate = measure("table", mode, channel, snrs, frames or 200, workers)
        for point in points:
            label = f"{mode}, {channel}, {point.snr_db:g} dB: whole, of {point.frames}"
            targets.at_least(label, 100 * point.delivered, "%", 95)
        targets.at_least(f"{mode}: file", rate, "Mb/s", least)


def modes(frames, workers):
    figure, (axes,) = new_figure()
    for index, (mode, start) in enumerate(zip(MODES, STARTS_DB, strict=True)):
        snrs = start + np.arange(5) * (1.25 if index < 10 else 2.5)
        points, rate = measure("modes", mode, "EVA, 500 km/h", snrs, frames or 30, workers)
        look = {"color": f"C{index // 4}", "linestyle": ("-", "--", "-.", ":")[index % 4]}
        shares = [point.delivered for point in points]
        axes.plot(snrs, shares, marker=".", label=f"{mode}, {rate:.1f} Mb/s", **look)
        print(mode, ", ".join(f"{p.snr_db:g} dB {p.delivered:.0%}" for p in points), flush=True)
    axes.set(xlabel=SNR_LABEL, ylabel="frames delivered", title="EVA at 500 km/h")
    figure.legend(loc="outside right center", fontsize="small", frameon=False)
    figure.set_size_inches(9, 4.2)
    save_figure(figure, Path("docs/figures/radio-modes"), ["png"])


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("table", "modes"))
    parser.add_argument("--frames", type=int, help="a point (default: 200 and 30)")
    parser.add_argument("--workers", type=int)
    args, targets = parser.parse_args(), Targets()
    if args.what == "table":
        table(targets, args.frames, args.workers)
    else:
        modes(args.frames, args.workers)
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
