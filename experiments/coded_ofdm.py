"""Plot coded OTFS against coded OFDM, both with estimated channels, for docs/lab/coded.md.

Each curve is a study in build/coded, so a run can be stopped, continued, or given more frames.
"""

import argparse

from benchmarks.script import Run, run_script
from otfs_model import Profile
from otfs_model.study import Study, run_study
from otfs_model.study.plot import SNR_LABEL, draw_blocks, new_figure, save_figure

# The SNRs in dB for each QAM order and code rate.
MODES = {(4, "1/2"): (3, 4, 5, 6), (16, "3/4"): (13.5, 15, 16.5, 18)}

# OFDM's detector is slow, so at each speed in km/h it cancels the interference of only this many
# subcarriers on each side.
NEIGHBOURS = {120: 1, 500: 4}


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--frames", type=int, default=20, help="per point (default: 20)")
    parser.add_argument("--workers", type=int, help="processes (default: one per core)")


def main(run: Run) -> None:
    frames = run.size(run.args.frames, 1)
    workers = run.size(run.args.workers, 1)
    figure, panels = new_figure(len(NEIGHBOURS))
    for (speed, idi), axes in zip(NEIGHBOURS.items(), panels, strict=True):
        channel = Profile("eva", speed, fractional=True, rays=16)
        for (qam, rate), all_snrs in run.size(list(MODES.items()), list(MODES.items())[:1]):
            snrs = all_snrs[: run.size(None, 1)]
            otfs = run.design("air", qam=qam, code=rate)
            ofdm = otfs.replace(idi=idi, iterations=4, damping=0.9)
            waveforms = (("OTFS", otfs, "float"), ("OFDM", ofdm, "ofdm"))
            for colour, (name, design, engine) in enumerate(waveforms):
                study = Study(design, channel, snrs, [engine], frames=frames)
                folder = run.build / f"coded/{name}-{speed}-{qam}"
                points = run_study(study, folder, workers=workers).points
                draw_blocks(axes, snrs, points, name if qam == 4 else "", colour)
                rates = ", ".join(f"{point.snr_db:g} dB {point.bler:.2g}" for point in points)
                goodput = points[-1].goodput
                print(f"{speed} km/h, {qam}-QAM {rate}, {name}: {rates}; {goodput:.3f}", flush=True)
            axes.annotate(f"{qam}-QAM, rate {rate}", (sum(snrs) / len(snrs), 1.4), ha="center")
        axes.set(title=f"EVA at {speed} km/h", xlabel=SNR_LABEL, ylim=(1e-3, 2.5))
        axes.legend(loc="lower center")
    save_figure(figure, run.figures / "coded-ofdm", ["png"])


if __name__ == "__main__":
    run_script(__doc__, main, options=options)
