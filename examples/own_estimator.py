"""Plug in a channel estimator of your own, and compare it with the built-in one in a study.

This one is the threshold method of Raviteja, Phan and Hong (2019): every cell after the impulse
pilot that stands out of the noise becomes a path, with a Doppler shift of a whole number of bins.
"""

import numpy as np

from otfs_model import Design, Estimate, Estimator, Paths, PilotFrame, Rayleigh, register_estimator
from otfs_model.study import Study, run_study


def threshold(design: Design, frame: PilotFrame) -> Estimate:
    """Estimate the paths from the received frame and its pilot, which is all that it is given."""
    rows, columns = frame.shape
    ((row, column),) = np.argwhere(frame.pilot.grid)
    echoes = frame.grid[:, column : column + design.guard + 1]
    sigma_2 = float(np.median(np.abs(echoes) ** 2) / np.log(2))

    bins, delays = np.nonzero(np.abs(echoes) >= min(3 * sigma_2**0.5, np.abs(echoes).max()))
    dopplers = (bins - row + rows // 2) % rows - rows // 2
    phases = np.exp(2j * np.pi * dopplers * column / (rows * columns))
    gains = echoes[bins, delays] / (frame.pilot.grid[row, column] * phases)
    return Estimate(Paths(gains, delays, dopplers), sigma_2)


register_estimator(Estimator("threshold", threshold), replace=True)

if __name__ == "__main__":
    design = Design("board", pilot="impulse", detector="ep")
    channel = Rayleigh(delays=(0, 1, 3, 6), dopplers=(0.3, -1.2, 0.7, 1.4))
    variants = [{"csi": "true"}, {"estimator": "builtin"}, {"estimator": "threshold"}]
    study = Study(design, channel, [12], engines=["float"], variants=variants, frames=20)
    for point in run_study(study).points:
        print(f"{point.curve:<28} BER {point.ber:.1e}")
