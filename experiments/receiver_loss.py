"""What the fixed-point receiver loses, from time samples, to the float detector on exact grids.

Both see the same frames. The ratio of their bit errors becomes dB by the slope of the float
detector's curve over the dB below. The status is 1 if a loss is above 0.1 dB.
"""

import sys

import numpy as np

from otfs_model import Design, Frame, Profile, Rayleigh, make_engine, simulate

MOST_DB = 0.1
LONG = Rayleigh((0, 2, 8, 19), (0.3, -1.6, 2.2, -0.4))
EVA = Profile("eva", 500)

CASES = {
    "board, EVA at 500 km/h": (Design(), EVA, 14, 3000),
    "board, delays to 19": (Design(), LONG, 14, 3000),
    "board, 16-QAM, delays to 19": (Design(qam=16), LONG, 22, 1000),
    "paper, EVA at 500 km/h": (Design("paper"), EVA, 11, 8),
}


def loss(design: Design, channel: Profile | Rayleigh, snr_db: float, frames: int) -> list[float]:
    """The float detector's BER, the loss in dB, and the half width of its 95% interval."""
    receiver, exact = make_engine("fixed", design), make_engine("float", design)
    errors = np.zeros((3, frames))
    for index in range(frames):
        x, frame = simulate(design, channel, snr_db, seed=1, index=index)
        noisier = simulate(design, channel, snr_db - 1, seed=1, index=index).frame
        samples = Frame(frame.paths, frame.sigma_2, r=frame.samples)
        found = receiver.detect(samples), exact.detect(frame), exact.detect(noisier)
        errors[:, index] = [design.constellation.bit_errors(x, each.x_est) for each in found]
    fixed, floating, below = errors.sum(1)
    slope = np.log(below / floating)
    margin = 1.96 * np.linalg.norm(errors[0] / fixed - errors[1] / floating)
    bits = frames * design.symbols * design.constellation.bits
    return [floating / bits, np.log(fixed / floating) / slope, margin / slope]


def main() -> int:
    """Print each case's loss."""
    passed = True
    for name, (design, channel, snr_db, frames) in CASES.items():
        ber, db, margin = loss(design, channel, snr_db, frames)
        print(
            f"{name}, {snr_db} dB, {frames} frames: BER {ber:.1e}, {db:+.3f} +- {margin:.3f} dB",
            flush=True,
        )
        passed &= db <= MOST_DB
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
