"""What the check of the fit adds to `otfs detect` on a sound frame, in CPU time."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from targets import Targets, cpu_seconds

from otfs_model import Design, Profile, detect, load_frame, simulate
from otfs_model.receiver.diagnose.causes import check_fit


def command_seconds(*words: object) -> float:
    """The least CPU time of the whole command, whose kernels are compiled by now."""
    times = []
    for _ in range(2):
        before = os.times()
        command = [sys.executable, "-m", "otfs_cli", *map(str, words)]
        subprocess.run(command, check=True, capture_output=True)
        times.append(sum(os.times()[2:4]) - sum(before[2:4]))
    return min(times)


def main(folder: Path) -> bool:
    targets, source = Targets(), folder / "frame.npz"
    for preset in ("board", "realtime"):
        design = Design(preset)
        made = simulate(design, Profile("eva", 500), 15, seed=1).frame
        paths = made.paths
        channel = {"chan_coef": paths.gains, "delay_taps": paths.delays}
        np.savez(source, y=made.y, Doppler_taps=paths.dopplers, sigma_2=made.sigma_2, **channel)
        loaded = load_frame(source, design)
        bare = partial(detect, loaded.frame, loaded.design, check=False)
        check = partial(check_fit, bare(), loaded.frame, loaded.design)
        if check().notes:
            raise RuntimeError(f"the frame is not sound: {check().notes}")
        added = cpu_seconds(check, repeats=7)
        whole = command_seconds("detect", source, "-o", folder / "out.npz", "--preset", preset)
        targets.show(f"{preset}, the detector alone", cpu_seconds(bare) * 1e3, "ms")
        targets.show(f"{preset}, the check", added * 1e3, "ms")
        targets.at_most(f"{preset}, added to otfs detect", 100 * added / (whole - added), "%", 10)
    return targets.missed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
