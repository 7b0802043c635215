"""Full `realtime` frames through the receiver's RTL, against the NumPy golden model."""

import sys

import numpy as np

from otfs_model import Design, Frame, Paths, Profile, Static, make_engine, simulate
from otfs_model.receiver.detectors import detect_fixed

DESIGN = Design("realtime")

# Nine distinct delays, the longest among them, make the most work.
WIDEST = Paths(
    0.8 ** np.arange(9) * np.exp(2j * np.arange(9)),
    [20, 0, 1, 3, 6, 9, 12, 16, 19],
    [-15.8, 12.3, 0, -4.4, 7.7, 15.1, -9.6, 2.5, -0.3],
)
CASES = {
    "EVA, 120 km/h, 11 dB": (Profile("eva", 120), 11),
    "EVA, 500 km/h, 11 dB": (Profile("eva", 500), 11),
    "EVA, 500 km/h, 30 dB": (Profile("eva", 500), 30),
    "nine delays, 8 dB": (Static(WIDEST), 8),
}


def main() -> int:
    """Print each frame's cycles. The status is 1 if any word differs."""
    rtl, passed = make_engine("rtl", DESIGN), True
    for index, (name, (channel, snr_db)) in enumerate(CASES.items()):
        x, grid = simulate(DESIGN, channel, snr_db, seed=1, index=index)
        frame = Frame(grid.paths, grid.sigma_2, r=grid.samples)
        got, golden = rtl.detect(frame), detect_fixed(DESIGN, frame, golden=True)
        figures = ("x_est", "llr", "iterations", "eta", "saturations")
        same = all(np.array_equal(getattr(got, key), getattr(golden, key)) for key in figures)
        passed &= same
        print(
            f"{name}: {'equal' if same else 'DIFFERENT'}, {got.iterations} iterations, "
            f"{got.cycles} cycles, {DESIGN.constellation.bit_errors(x, got.x_est)} bit errors",
            flush=True,
        )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
