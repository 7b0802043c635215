"""Derive the default word lengths with `choose_widths`, the search behind `otfs widths`.

For 4- and 16-QAM, each detector is searched on a channel with many delays and on a flat one,
starting from `START`. A default is the longest length that any search chose plus `SPARE` bits, but
never more than its start. The script fails if fresh frames do not confirm a search, or if the
project's table of word lengths holds other defaults.
"""

import argparse
from typing import NamedTuple

from benchmarks.script import Run, run_script
from otfs_model import Design, Profile
from otfs_model.design.widths import default_widths
from otfs_model.numeric.qam import ORDERS
from otfs_model.study import choose_widths

SPARE = 3
"""Bits added to what the searches chose. They see only two channels at two SNRs, and a core has to
work on any. Each spare bit cuts the power of a value's rounding error to a quarter."""

# Generous word lengths for 4- and 16-QAM. Values that feed a multiplier fit its 18 signed bits.
START = {
    "sample": (12, 13),
    "coefficient": (12, 12),
    "phasor": (12, 12),
    "power": (17, 17),
    "residual": (13, 14),
    "variance": (16, 19),
    "precision": (17, 17),
    "matched": (18, 18),
    "evidence": (17, 20),
    "mean": (9, 10),
    "spread": (9, 12),
    "exp_index": (7, 7),
    "exp_value": (11, 11),
    "reciprocal_index": (6, 6),
    "time_sample": (12, 14),
    "magnitude": (11, 13),
    "doppler": (10, 11),
    "angle": (9, 10),
    "lag_gain": (10, 12),
    "lag_power": (12, 15),
    "noise": (14, 17),
    "weight": (13, 16),
    "weighted": (15, 19),
    "strength": (16, 19),
    "combined": (18, 21),
    "mmse": (14, 17),
    "equalised": (18, 20),
    "scale": (15, 17),
}


class Search(NamedTuple):
    design: Design
    channel: Profile
    frames: int
    ber: float = 1e-3


# On a narrow grid, these give EVA the paper's delays of 0 to 19 samples.
RICH = {"delay_bins": 32, "spacing_hz": 240e3, "carrier_hz": 64e9}
EVA = Profile("eva", 500)
# Without them EPA has one delay, so a frame can be nearly free of noise and of interference.
EPA = Profile("epa", 500)
FLAT_MP = Search(Design(doppler_bins=16, delay_bins=16, taps=16, damping=0.5), EPA, 600)
FLAT_DT = Search(Design("realtime", delay_bins=8), EPA, 200)

# For each QAM order, the loss allowed in dB and the searches. The loss is measured at a BER of 1e-2
# where floating point has an error floor near 1e-3.
# With 64-QAM, neither detector converges often enough for a loss to be measured.
SEARCHES = {
    4: (
        0.1,
        [
            Search(Design(taps=128, damping=0.6, **RICH), EVA, 400),
            Search(Design("realtime", **RICH), EVA, 100),
            FLAT_MP,
            FLAT_DT,
        ],
    ),
    16: (
        0.2,
        [
            Search(Design(doppler_bins=8, taps=64, **RICH), EVA, 300),
            Search(Design("realtime", **RICH), EVA, 40, ber=1e-2),
            FLAT_MP._replace(frames=200, ber=1e-2),
            FLAT_DT,
        ],
    ),
}


TINY = Search(Design(doppler_bins=8, delay_bins=8, taps=4), EVA, 20, ber=5e-2)


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--qam", type=int, nargs="+", choices=SEARCHES, default=list(SEARCHES))


def main(run: Run) -> None:
    for qam in run.size(run.args.qam, [4]):
        start = {name: bits[ORDERS.index(qam)] for name, bits in START.items()}
        needed = dict.fromkeys(start, 0)
        loss_db, searches = run.size(SEARCHES[qam], (1.0, [TINY]))
        for base, channel, frames, ber in searches:
            design = base.replace(qam=qam, widths=start)
            choice = choose_widths(
                design, channel, loss_db, ber=ber, frames=frames, workers=run.size(None, 1)
            )
            chosen = {name: choice.design.widths[name] for name in choice.scan}
            needed |= {name: max(needed[name], bits) for name, bits in chosen.items()}
            print(
                f"{qam}-QAM, {design.detector}, {channel.name}, {choice.snr_db} dB: {chosen}\n"
                f"  loses {choice.loss.db:.3f} dB ({choice.loss.low_db:.3f} to "
                f"{choice.loss.high_db:.3f}): {run.judge(choice.confirmed, 'confirmed')}",
                flush=True,
            )
        for name, bits in needed.items():
            due = min(bits + SPARE, start[name])
            held = default_widths(qam)[name]
            run.show(f"  {name}", due, "bits", run.judge(due == held, f"the default, {held}"))


if __name__ == "__main__":
    run_script(__doc__, main, options=options)
