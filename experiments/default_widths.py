"""Sets the default word lengths with `choose_widths`, the search behind `otfs widths`.

For 4- and 16-QAM, each detector is searched on a rich channel and a flat one, from `START`. A
default is the longest that any search chose, plus `SPARE` bits, and never more than its start.

Name some orders to run only those. The status is 1 if a search is not confirmed, or if `WORDS`
holds other defaults.
"""

import sys
from typing import NamedTuple

from otfs_model import Design, Profile
from otfs_model.design.widths import default_widths
from otfs_model.numeric.qam import ORDERS
from otfs_model.study import choose_widths

SPARE = 3
"""The searches see two channels at two SNRs, and a core has to take them all. Each spare bit cuts
the power of a word's rounding error to a quarter."""

# Ample lengths for 4- and 16-QAM, within the 18 signed bits of a multiplier where that counts.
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

# The loss allowed, and the searches. A BER of 1e-2 is taken where floating point has a floor near
# 1e-3. With 64-QAM, neither detector converges often enough for a loss to be measured.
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


def main(orders: list[int]) -> bool:
    failed = False
    for qam in orders:
        start = {name: bits[ORDERS.index(qam)] for name, bits in START.items()}
        needed = dict.fromkeys(start, 0)
        loss_db, searches = SEARCHES[qam]
        for base, channel, frames, ber in searches:
            design = base.replace(qam=qam, widths=start)
            choice = choose_widths(design, channel, loss_db, ber=ber, frames=frames)
            chosen = {name: choice.design.widths[name] for name in choice.scan}
            needed |= {name: max(needed[name], bits) for name, bits in chosen.items()}
            failed |= not choice.confirmed
            print(
                f"{qam}-QAM, {design.detector}, {channel.name}, {choice.snr_db} dB: {chosen}\n"
                f"  loses {choice.loss.db:.3f} dB ({choice.loss.low_db:.3f} to "
                f"{choice.loss.high_db:.3f}): {'' if choice.confirmed else 'NOT '}confirmed",
                flush=True,
            )
        for name, bits in needed.items():
            due, held = min(bits + SPARE, start[name]), default_widths(qam)[name]
            failed |= due != held
            print(f"  {name:<18}{due:3}{'' if due == held else f', but the default is {held}'}")
    return failed


if __name__ == "__main__":
    sys.exit(main([int(word) for word in sys.argv[1:]] or list(SEARCHES)))
