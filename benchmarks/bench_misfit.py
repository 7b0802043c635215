"""Measure the CPU time that the check of the fit adds to `otfs detect` on a valid frame."""

import os
import subprocess
import sys
from functools import partial
from typing import Any

import numpy as np

from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model import Design, Profile, detect, load_frame, simulate
from otfs_model.receiver.diagnose.causes import check_fit


def command_seconds(*words: object, repeats: int) -> float:
    """Return the least CPU time of an `otfs` command. Its kernels are already compiled."""
    times = []
    for _ in range(repeats):
        before = os.times()
        command = [sys.executable, "-m", "otfs_cli", *map(str, words)]
        subprocess.run(command, check=True, capture_output=True)
        times.append(sum(os.times()[2:4]) - sum(before[2:4]))
    return min(times)


def main(run: Run) -> None:
    source = run.build / "bench-misfit.npz"
    output = run.build / "bench-misfit-result.npz"
    for preset in run.size(["board", "realtime"], ["board"]):
        design = Design(preset)
        made = simulate(design, Profile("eva", 500), 15, seed=1).frame
        paths = made.paths
        channel: dict[str, Any] = {"chan_coef": paths.gains, "delay_taps": paths.delays}
        np.savez(source, y=made.grid, Doppler_taps=paths.dopplers, sigma_2=made.sigma_2, **channel)
        loaded = load_frame(source, design)
        bare = partial(detect, loaded.frame, loaded.design, check=False)
        check = partial(check_fit, bare(), loaded.frame, loaded.design)
        if check().notes:
            raise RuntimeError(f"the frame is valid, but got a note: {check().notes}")
        added = cpu_seconds(check, repeats=7)
        whole = command_seconds(
            "detect", source, "-o", output, "--preset", preset, repeats=run.size(2, 1)
        )
        run.show(f"{preset}, the detector alone", cpu_seconds(bare) * 1e3, "ms")
        run.show(f"{preset}, the check", added * 1e3, "ms")
        run.at_most(f"{preset}, added to otfs detect", 100 * added / (whole - added), "%", 10)


if __name__ == "__main__":
    run_script(__doc__, main)
