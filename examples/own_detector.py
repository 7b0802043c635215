"""Plug a detector of your own into `detect`, a study and the radio.

The detector is a one-tap equaliser on the time-frequency grid, as OFDM would use. It ignores the
interference between subcarriers and between symbols, so it does worse than `mp`. The same file
works on the command line:

    otfs receive heard.cf32 -o copy --engine float --plugin own_detector.py --detector one_tap
"""

import tempfile
from pathlib import Path

import numpy as np

from otfs_model import (
    Design,
    Detection,
    Detector,
    Frame,
    Profile,
    channel_file,
    detect,
    receive_file,
    register_detector,
    send_file,
    simulate,
)
from otfs_model.study import Study, run_study, sweep


def one_tap(design: Design, frame: Frame) -> Detection:
    qam = design.constellation
    paths = frame.paths
    rows, columns = frame.shape

    # The channel's gain at the middle of each row n of samples, on each subcarrier m.
    n, m = np.indices(frame.shape)[..., None]
    time = (n + 0.5) * columns - paths.delays
    cycles = paths.dopplers * time / (rows * columns) - m * paths.delays / columns
    gain = (paths.gains * np.exp(2j * np.pi * cycles)).sum(-1)

    # The MMSE equaliser, then the SFFT.
    weight = gain.conj() / (abs(gain) ** 2 + frame.sigma_2 / qam.energy)
    equalised = weight * np.fft.fft(frame.samples, axis=1, norm="ortho")
    estimate = np.fft.fft(np.fft.ifft(equalised, axis=1, norm="ortho"), axis=0, norm="ortho")

    # The estimate is `bias * x` plus an error of variance Es bias (1 - bias).
    bias = (weight * gain).real.mean()
    variance = max(qam.energy * bias * (1 - bias), 1e-9)
    axes = np.stack([estimate.real, estimate.imag])
    scores = -((axes - bias * qam.levels.reshape(-1, 1, 1, 1)) ** 2) / variance
    x_est = qam.points[qam.label(scores.argmax(0))]
    return Detection(x_est, np.moveaxis(qam.max_log_llr(scores), 0, -1), iterations=1, eta=1.0)


register_detector(Detector("one_tap", floating=one_tap), replace=True)

if __name__ == "__main__":
    design = Design("board", detector="one_tap")
    channel = Profile("eva", speed_kmph=120)

    x, frame = simulate(design, channel, snr_db=20, seed=1)
    errors = design.constellation.bit_errors(x, detect(frame, design, engine="float").x_est)
    print(f"One frame at 20 dB: {errors} bit errors")

    detectors = sweep({"detector": ["one_tap", "mp"]})
    study = Study(design, channel, [8, 14], engines=["float"], variants=detectors, frames=40)
    for point in run_study(study, workers=1).points:
        print(f"{point.curve} at {point.snr_db:g} dB: BER {point.ber:.1e}")

    radio = Design("air", doppler_bins=16, delay_bins=256, detector="one_tap")
    with tempfile.TemporaryDirectory() as folder:
        sent, heard, copy = (Path(folder, name) for name in ("sent.cf32", "heard.cf32", "copy"))
        send_file(__file__, sent, radio)
        channel_file(sent, heard, 20, channel, radio)
        frames = receive_file(heard, copy, radio, engine="float").frames
        is_intact = copy.read_bytes() == Path(__file__).read_bytes()
    passed = sum(frame.passed for frame in frames)
    print(
        f"The radio: {passed} of {len(frames)} frames passed, and the copy is intact: {is_intact}"
    )
