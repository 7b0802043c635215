"""Compare the `dt` receiver's RTL with the NumPy golden model, on full `realtime` frames."""

import numpy as np

from benchmarks.script import Run, run_script
from otfs_model import Design, Frame, Paths, Profile, Static, make_engine, simulate
from otfs_model.link.fading import Fading
from otfs_model.receiver.detectors import detect_fixed

TINY = Design(detector="dt", doppler_bins=8, delay_bins=32, lanes=4, paths=5, max_delay=2)

# Nine distinct delays, one of them the longest allowed, give the core the most work.
WIDEST = Paths(
    0.8 ** np.arange(9) * np.exp(2j * np.arange(9)),
    [20, 0, 1, 3, 6, 9, 12, 16, 19],
    [-15.8, 12.3, 0, -4.4, 7.7, 15.1, -9.6, 2.5, -0.3],
)
# The channel, and the SNR in dB.
CASES: dict[str, tuple[Fading, float]] = {
    "EVA, 120 km/h, 11 dB": (Profile("eva", 120), 11),
    "EVA, 500 km/h, 11 dB": (Profile("eva", 500), 11),
    "EVA, 500 km/h, 30 dB": (Profile("eva", 500), 30),
    "nine delays, 8 dB": (Static(WIDEST), 8),
}


def main(run: Run) -> None:
    design = run.size(Design("realtime"), TINY)
    cases: dict[str, tuple[Fading, float]] = run.size(
        CASES, {"two delays": (Static(Paths([0.8, 0.5j], [0, 2], [0.3, -1.2])), 8)}
    )
    rtl = make_engine("rtl", design)
    for index, (name, (channel, snr_db)) in enumerate(cases.items()):
        x, grid = simulate(design, channel, snr_db, seed=1, index=index)
        frame = Frame(grid.paths, grid.sigma_2, r=grid.samples)
        got = rtl.detect(frame)
        golden = detect_fixed(design, frame, golden=True)
        figures = ("x_est", "llr", "iterations", "eta", "saturations")
        same = all(np.array_equal(getattr(got, key), getattr(golden, key)) for key in figures)
        errors = design.constellation.bit_errors(x, got.x_est)
        print(f"{name}: {got.iterations} iterations, {got.cycles} cycles, {errors} bit errors")
        run.require(same, "the RTL equals the golden model")


if __name__ == "__main__":
    run_script(__doc__, main)
