"""Measure how much more SNR the compiled receiver needs than its NumPy reference.

Each frame has its own EVA channel at 500 km/h and its own noise, behind the faults of a cheap
radio. The noise is scaled in steps of 0.05 dB, to find the lowest SNR at which each receiver gets
the frame's payload from the same samples. The loss is the mean difference between those two SNRs.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.script import Run, run_script
from otfs_model import Design, Profile
from otfs_model.blocks.frontend import air
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.link.fading import gaussian
from otfs_model.link.impairments import at_receiver, through_paths
from otfs_model.numeric.arrays import Array
from otfs_model.radio import Piece, RadioRx, RadioTx

CHANNEL = Profile("eva", 500, fractional=True, rays=16)
STEP_DB = 0.05
MOST_LOSS_DB = 0.1
# SNRs are counted in steps. A frame that fails even at the highest is left out.
HIGHEST = round(40 / STEP_DB)
NOISELESS_DB = 200

# The preset, the mode and the number of frames.
CASES = [
    ("air", "16-3/4", 100),
    ("air", "4-1/2", 30),
    ("air", "64-3/4", 30),
    ("narrow", "16-3/4", 100),
]


def nearly_lowest(passes: Callable[[int], bool]) -> int:
    """Return by bisection an SNR within four steps of the lowest that passes."""
    low = 0
    high = HIGHEST
    while high - low > 4:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return (low + high) // 2


def lowest(passes: Callable[[int], bool], snr: int) -> int:
    """Walk from `snr` to the nearest SNR that passes while the one below it fails."""
    if passes(snr):
        while passes(snr - 1):
            snr -= 1
        return snr
    return next((higher for higher in range(snr + 1, HIGHEST) if passes(higher)), HIGHEST)


def arrives(rx: RadioRx, clean: Array, noise: Array, payload: bytes, snr: int) -> bool:
    samples: Array = (clean + noise * 10 ** (-snr * STEP_DB / 20)).astype(np.complex64)
    return payload in [frame.packet.payload for frame in rx.receive([samples])]


def needed_snrs_db(design: Design, frames: int, seed: int) -> Array:
    """Return the SNR that each frame needs, as `[frame, receiver]` with the reference first."""
    tx = RadioTx(design, "float")
    receivers = [RadioRx(design, "float", compiled=compiled) for compiled in (False, True)]
    rate_hz = air.sample_rate(design)
    needed = []
    for index in range(frames):
        rng = np.random.default_rng([seed, index])
        payload = rng.bytes(tx.mode.payload)
        lead = int(rng.integers(4096))
        burst: Array = tx.burst(Piece(payload, index, 0, None))
        sent = np.pad(burst, (lead, 256))
        paths = CHANNEL.draw(design, rng)
        echoed = through_paths([sent], paths, design, air.OVERSAMPLING)
        heard = at_receiver(echoed, design, rate_hz, air.POWER, NOISELESS_DB, [seed, index])
        clean = np.concatenate([*heard])
        noise = gaussian(rng, clean.shape) * (air.POWER * air.OVERSAMPLING) ** 0.5
        trials = [partial(arrives, rx, clean, noise, payload) for rx in receivers]
        if any(passes(HIGHEST) for passes in reversed(trials)):
            start = nearly_lowest(trials[1])
            needed.append([lowest(passes, start) for passes in trials])
    return np.asarray(STEP_DB * np.array(needed))


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=8, help="the seed of the frames")


def main(run: Run) -> None:
    for preset, mode, frames in run.size(CASES, [("air", "4-1/2", 2)]):
        design = run.design(preset, **mode_keys(mode), clock_ppm=20, dc_offset=0.1)
        design = design.replace(cfo_hz=air.sample_rate(design) / 192)
        reference, compiled = needed_snrs_db(design, frames, run.args.seed).T
        losses = compiled - reference
        title = f"{preset}, {mode}, {len(losses)} of {frames} frames"
        run.show(f"{title}, the reference's median SNR", np.median(reference), "dB")
        run.at_most(f"{title}, mean loss", losses.mean(), "dB", MOST_LOSS_DB)
        margin = 1.96 * losses.std(ddof=1) / len(losses) ** 0.5
        at_a_tenth = np.quantile(compiled, 0.9) - np.quantile(reference, 0.9)
        print(
            f"  95%: {losses.mean() - margin:.3f} to {losses.mean() + margin:.3f} dB; "
            f"at a frame error rate of 10%: {at_a_tenth:.2f} dB; worst: {losses.max():.2f} dB",
            flush=True,
        )


if __name__ == "__main__":
    run_script(__doc__, main, options=options)
