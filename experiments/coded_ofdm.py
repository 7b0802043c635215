"""Coded OTFS against coded OFDM, both with estimated channels: the plot of docs/lab/coded.md.

Each curve is a study in build/coded, so a run can be stopped, continued, or given more frames.
"""

import argparse
from pathlib import Path

from otfs_model import Design, Profile
from otfs_model.study import Study, run_study
from otfs_model.study.plot import SNR_LABEL, draw_blocks, new_figure, save_figure

MODES = {(4, "1/2"): (3, 4, 5, 6), (16, "3/4"): (13.5, 15, 16.5, 18)}

# OFDM's detector is slow on one row, so it cancels only this many neighbours a side at each speed.
NEIGHBOURS = {120: 1, 500: 4}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    figure, panels = new_figure(len(NEIGHBOURS))
    for (speed, idi), axes in zip(NEIGHBOURS.items(), panels, strict=True):
        channel = Profile("eva", speed, fractional=True, rays=16)
        for (qam, rate), snrs in MODES.items():
            otfs = Design("air", qam=qam, code=rate)
            ofdm = otfs.replace(idi=idi, iterations=4, damping=0.9)
            waveforms = (("OTFS", otfs, "float"), ("OFDM", ofdm, "ofdm"))
            for colour, (name, design, engine) in enumerate(waveforms):
                study = Study(design, channel, snrs, [engine], frames=args.frames)
                folder = f"build/coded/{name}-{speed}-{qam}"
                points = run_study(study, folder, workers=args.workers).points
                draw_blocks(axes, snrs, points, name if qam == 4 else "", colour)
                rates = ", ".join(f"{point.snr_db:g} dB {point.bler:.2g}" for point in points)
                goodput = points[-1].goodput
                print(f"{speed} km/h, {qam}-QAM {rate}, {name}: {rates}; {goodput:.3f}", flush=True)
            axes.annotate(f"{qam}-QAM, rate {rate}", (sum(snrs) / len(snrs), 1.4), ha="center")
        axes.set(title=f"EVA at {speed} km/h", xlabel=SNR_LABEL, ylim=(1e-3, 2.5))
        axes.legend(loc="lower center")
    save_figure(figure, Path("docs/figures/coded-ofdm"), ["png"])


if __name__ == "__main__":
    main()
