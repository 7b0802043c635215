"""Measure the loss of the fixed-point receiver, from time samples, against the float detector.

Both see the same frames, and the float detector gets the exact delay-Doppler grid. The ratio of
their bit errors is turned into dB by the slope of the float detector's curve over the 1 dB below.
"""

import numpy as np

from benchmarks.script import Run, run_script
from otfs_model import Design, Frame, Profile, Rayleigh, make_engine, simulate

MOST_DB = 0.1
LONG = Rayleigh((0, 2, 8, 19), (0.3, -1.6, 2.2, -0.4))
EVA = Profile("eva", 500)

# The design, the channel, the SNR in dB, and the number of frames.
Case = tuple[Design, Profile | Rayleigh, float, int]
CASES: dict[str, Case] = {
    "board, EVA at 500 km/h": (Design(), EVA, 14, 3000),
    "board, delays to 19": (Design(), LONG, 14, 3000),
    "board, 16-QAM, delays to 19": (Design(qam=16), LONG, 22, 1000),
    "paper, EVA at 500 km/h": (Design("paper"), EVA, 11, 8),
}


def loss(design: Design, channel: Profile | Rayleigh, snr_db: float, frames: int) -> list[float]:
    """Return the float detector's BER, the loss in dB, and the half width of its 95% interval."""
    receiver = make_engine("fixed", design)
    exact = make_engine("float", design)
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


def main(run: Run) -> None:
    cases: dict[str, Case] = run.size(CASES, {"tiny": (Design(), LONG, 5, 3)})
    for name, case in cases.items():
        ber, db, margin = loss(*case)
        snr_db, frames = case[2:]
        label = f"{name}, {snr_db} dB, {frames} frames: BER {ber:.1e}, {db:+.3f} +- {margin:.3f} dB"
        print(f"{label}; {run.judge(db <= MOST_DB, f'at most {MOST_DB} dB')}", flush=True)


if __name__ == "__main__":
    run_script(__doc__, main)
