"""Detect a frame that was saved from MATLAB, in floating and in fixed point."""

import tempfile
from pathlib import Path

from scipy.io import loadmat, savemat

from otfs_model import Design, Paths, Static, detect_file, simulate

paths = Paths(gains=[0.8, 0.4j, -0.3], delays=[0, 2, 5], dopplers=[0.3, -1.2, 2.6])
x, frame = simulate(Design(doppler_bins=16, delay_bins=32), Static(paths), snr_db=10, seed=1)

with tempfile.TemporaryDirectory() as folder:
    source, result = Path(folder, "frame.mat"), Path(folder, "result.mat")
    # In MATLAB: save frame.mat y chan_coef delay_taps Doppler_taps sigma_2 M_mod x
    variables = {
        "y": frame.grid,
        "chan_coef": paths.gains,
        "delay_taps": paths.delays,
        "Doppler_taps": paths.dopplers,
        "sigma_2": frame.sigma_2,
        "M_mod": 4,
        "x": x,
    }
    savemat(source, variables)

    for engine in ("float", "fixed"):
        found = detect_file(source, result, engine=engine)
        print(f"{engine}: {found.bit_errors} bit errors, {found.detection.iterations} iterations")
    print("LLRs of the first symbol:", loadmat(result)["llr"][0, 0])
