"""Measure the share of frames that the whole radio delivers, for docs/radio/results.md.

The studies are saved in build/radio, so a run can be stopped and continued.
"""

import argparse
from collections.abc import Sequence
from typing import Any

from benchmarks.script import Run, run_script
from otfs_model import AWGN, MODES, Profile
from otfs_model.blocks.frontend import air
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.link.fading import Fading
from otfs_model.study import Point, Study, run_study
from otfs_model.study.plan import data_bits
from otfs_model.study.plot import SNR_LABEL, new_figure, save_figure

SEED = 2026
CHANNELS: dict[str, Fading] = {
    "EVA, 500 km/h": Profile("eva", 500, fractional=True, rays=16),
    "EVA, 120 km/h": Profile("eva", 120, fractional=True, rays=16),
    "one still path": AWGN,
}
# The mode, the channel, the SNRs in dB, and the least payload rate in Mb/s.
ROWS = (
    ("4-1/2", "EVA, 500 km/h", (7,), 6.2),
    ("16-3/4", "EVA, 500 km/h", (19, 45), 18.6),
    ("64-3/4", "EVA, 120 km/h", (27,), 28.2),
    ("64-5/6", "one still path", (21.5,), 31.3),
)
# The SNR in dB at which each mode's curve starts to rise at 500 km/h.
STARTS_DB = (3, 5, 6, 6.5, 10.5, 13, 14, 15, 18.5, 21.5, 21.5, 24.5)


def impairments(run: Run) -> dict[str, float]:
    """Return the receiving radio's errors. The tiny grid's symbol rate, and so its CFO, is 1/4."""
    return {"cfo_hz": run.size(80e3, 20e3), "clock_ppm": 20, "dc_offset": 0.1}


def measure(
    run: Run, part: str, mode: str, channel: str, snrs: Sequence[float], frames: int
) -> tuple[Sequence[Point], float]:
    """Run or continue one mode's study. Return its points, and its payload rate in Mb/s."""
    design = run.design("air", **impairments(run), **mode_keys(mode))
    frames = run.size(run.args.frames or frames, 1)
    study = Study(design, CHANNELS[channel], snrs, ["radio"], seed=SEED, frames=frames)
    folder = run.build / "radio" / part / f"{mode} {channel}".replace("/", "")
    points = run_study(study, folder, workers=run.size(run.args.workers, 1)).points
    seconds = air.OVERSAMPLING * air.frame_symbols(design) / air.sample_rate(design)
    return points, data_bits(design, "radio") / seconds / 1e6


def table(run: Run) -> None:
    """Compare the share of delivered frames at each point of `ROWS` with its target."""
    for mode, channel, snrs, least in ROWS[: run.size(None, 1)]:
        points, rate = measure(run, "table", mode, channel, snrs, 200)
        for point in points:
            label = f"{mode}, {channel}, {point.snr_db:g} dB: delivered, of {point.frames}"
            run.at_least(label, 100 * (point.delivered or 0), "%", 95)
        run.at_least(f"{mode}: payload rate", rate, "Mb/s", least)


def modes(run: Run) -> None:
    """Plot the share of delivered frames against SNR, for every mode."""
    figure, (axes,) = new_figure()
    starts = list(zip(MODES, STARTS_DB, strict=True))
    for index, (mode, start) in enumerate(starts[: run.size(None, 1)]):
        step_db = 1.25 if index < 10 else 2.5
        snrs = [start + step * step_db for step in range(run.size(5, 2))]
        points, rate = measure(run, "modes", mode, "EVA, 500 km/h", snrs, 30)
        style: dict[str, Any] = {
            "color": f"C{index // 4}",
            "linestyle": ("-", "--", "-.", ":")[index % 4],
        }
        shares = [point.delivered or 0 for point in points]
        axes.plot(snrs, shares, marker=".", label=f"{mode}, {rate:.1f} Mb/s", **style)
        print(mode, ", ".join(f"{p.snr_db:g} dB {p.delivered:.0%}" for p in points), flush=True)
    axes.set(xlabel=SNR_LABEL, ylabel="frames delivered", title="EVA at 500 km/h")
    figure.legend(loc="outside right center", fontsize="small", frameon=False)
    figure.set_size_inches(9, 4.2)
    save_figure(figure, run.figures / "radio-modes", ["png"])


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--frames", type=int, help="per point (default: table 200, modes 30)")
    parser.add_argument("--workers", type=int, help="processes (default: one per core)")


if __name__ == "__main__":
    run_script(__doc__, table, modes, options=options)
