"""Measure the fixed-point loss of `mp` at a BER of 1e-3, on EVA at 500 km/h.

Every case but `fast-narrow` has the paper's delays, 0 to 19 samples, because the subcarrier spacing
and the carrier are raised as the grid is narrowed. The two `fast` cases have that preset's word
lengths, and the others have the defaults.
"""

import argparse

from benchmarks.script import Run, run_script
from otfs_model import Design, Profile
from otfs_model.study.run import open_pool
from otfs_model.study.widths.loss import Baseline

NARROW = Design(delay_bins=32, spacing_hz=240e3, carrier_hz=64e9)
BOARD = Design(spacing_hz=120e3, carrier_hz=32e9)
PAPER = Design("paper", delay_bins=32, spacing_hz=240e3, carrier_hz=64e9)

# The design, the frames, and the most that it may lose in dB.
CASES = {
    "4-small": (NARROW.replace(doppler_bins=8, taps=64), 4000, 0.1),
    "4-board": (BOARD, 1000, 0.1),
    "4-paper": (PAPER, 150, 0.1),
    "16-small": (NARROW.replace(doppler_bins=8, taps=64, qam=16), 1500, 0.2),
    "16-paper": (PAPER.replace(qam=16), 60, 0.2),
    "fast": (Design("fast", spacing_hz=120e3, carrier_hz=32e9), 4000, 0.1),
    "fast-narrow": (Design("fast"), 4000, 0.1),
}


TINY = (Design(doppler_bins=8, delay_bins=8, taps=8), 20, 0.1)


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES), help="the cases")


def main(run: Run) -> None:
    cases = run.size({name: CASES[name] for name in run.args.only}, {"tiny": TINY})
    ber = run.size(1e-3, 5e-2)
    with open_pool(workers=1) as pool:
        for name, (design, frames, most) in cases.items():
            baseline = Baseline(design, Profile("eva", 500), ber, frames, seed=10, pool=pool)
            (loss,) = baseline.losses([{}])
            title = "{}: {} x {}, {} frames at {} dB".format(
                name, *design.shape, frames, baseline.snr_db
            )
            run.at_most(title, loss.db, "dB", most)
            print(
                f"  95%: {loss.low_db:.3f} to {loss.high_db:.3f} dB; "
                f"{loss.raw_db:.3f} dB with the frames that diverged "
                f"(fixed {loss.diverged}, float {loss.float_diverged})\n"
                f"  errors in {baseline.bits} bits at {baseline.top_snr_db:g} dB: fixed "
                f"{loss.top_errors}, float {loss.float_top_errors}: "
                f"{run.judge(not loss.floor, 'no error floor')}",
                flush=True,
            )


if __name__ == "__main__":
    run_script(__doc__, main, options=options)
