"""The detector `ep` in floating point.

Its state is a working value (the current estimate) for each sent time sample, and one variance for
their errors. A row pass subtracts what those values predict from the received row, and equalises
that residual on each subcarrier. A column pass finds each symbol's probability mass function (PMF)
on the delay-Doppler grid, and writes back the extrinsic part of its mean.
"""

from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.link.frame import Detection, Frame, PilotFrame
from otfs_model.numeric.arrays import Complexes, Reals
from otfs_model.numeric.transforms import demodulate, heisenberg, modulate, wigner

from ..estimator.floating import Response, smooth, snapshots, spreading
from ..estimator.shapes import ramp, shapes
from ..pmf.floating import decide, moments
from .host import RowEstimate, scale_frame
from .rules import REESTIMATE_RATIO, Rows, feedback, may_reestimate

LEAST = 1e-9
"""Replaces a noise variance or channel gain of zero, to avoid a division by zero."""


class ToneChannel(NamedTuple):
    """A channel response on the time-frequency grid. Each array is `[row, subcarrier]`.

    `gain` and `drift` are the spectra of each row's mean impulse response and of its slope along
    the row. `power` and `drift_power` are their squared magnitudes.
    """

    gain: Complexes
    drift: Complexes
    power: Reals
    drift_power: Reals


def tone_channel(rows: Rows, response: Response) -> ToneChannel:
    """Transform each row's mean response and slope from lags to subcarriers."""
    gain, drift = (np.fft.fft(part, rows.points) for part in response[:2])
    return ToneChannel(gain, drift, np.abs(gain) ** 2, np.abs(drift) ** 2)


def residual(rows: Rows, channel: ToneChannel, samples: Complexes, tones: Complexes) -> Complexes:
    """Return the spectrum of each received row, minus what the channel makes of `tones`.

    `tones` is the spectrum of the working values.
    """
    row = np.s_[:, : rows.columns]
    error = samples - ramp(rows.columns) * heisenberg(channel.drift * tones)[row]
    if rows.cyclic:
        return wigner(error) - channel.gain * tones
    return wigner(rows.padded(error - heisenberg(channel.gain * tones)[row]))


def equalise(
    rows: Rows, channel: ToneChannel, error: Complexes, sigma_2: float, variance: float
) -> tuple[Complexes, float]:
    """Return the working values' unbiased MMSE correction, and the noise variance after it.

    `error` is the result of `residual`, `sigma_2` is the channel's noise variance, and `variance`
    is the error variance of the working values. If the residual is stronger than those two predict,
    the returned variance is raised in proportion.
    """
    noise = sigma_2 + variance * channel.drift_power
    weight = 1 / (noise + variance * channel.power)
    bias = max(float(np.mean(weight * channel.power)), LEAST)
    excess = float(np.mean(weight * np.abs(error) ** 2)) * rows.points / rows.columns
    correction = rows.overlapped(heisenberg(weight / bias * channel.gain.conj() * error))
    return correction, float(np.mean(weight * noise)) / bias * max(excess, 1)


def detect(design: Design, frame: Frame | PilotFrame) -> Detection:
    """Detect one frame. A `PilotFrame`'s channel and noise are estimated from its unique words."""
    qam = design.constellation
    scaled = scale_frame(design, frame)
    rows = scaled.rows
    response = scaled.known_csi
    floor = scaled.sigma_2
    if response is None:
        assert rows.word is not None
        tables = shapes(*design.shape, rows.lags, len(scaled.samples))
        response = smooth(tables, snapshots(scaled.samples, rows.word))
        floor = response.noise * spreading(rows.word)
    snr = response.power / max(floor, LEAST)
    channel = tone_channel(rows, response)
    working = rows.known(design.doppler_bins)
    variance = 1.0
    noise = 0.0
    reestimates_done = 0

    for iteration in range(design.iterations):
        tones = wigner(rows.with_history(working))
        error = residual(rows, channel, scaled.samples[: design.doppler_bins], tones)
        reestimates_now = not scaled.known_csi and may_reestimate(
            design, iteration, reestimates_done
        )
        reestimates_now &= variance <= REESTIMATE_RATIO * noise
        sigma_2 = max(floor + response.error, LEAST)
        correction, noise = equalise(rows, channel, error, sigma_2, variance)
        if reestimates_now:
            pilot_snapshots = response.mean + np.fft.ifft(tones.conj() * error)[:, : rows.lags]
            response = smooth(shapes(*design.shape, rows.columns), pilot_snapshots)
            channel = tone_channel(rows, response)
            reestimates_done = reestimates_done + 1

        seen = demodulate((working + correction)[:, rows.data])
        z, w = seen / (qam.energy**0.5 * noise), np.asarray(1 / (qam.energy * noise))
        if iteration == design.iterations - 1 or noise <= scaled.stop_variance:
            break
        a, b, next_variance = feedback(qam, noise)
        working[:, rows.data] = modulate(a * moments(qam, z, w)[0] - b * seen)
        variance = float(next_variance)

    decided = decide(qam, z, w)
    x_est, llr = np.zeros(design.shape, complex), np.zeros((*design.shape, qam.bits))
    x_est[:, rows.data], llr[:, rows.data] = decided.symbols, decided.llr
    estimate = RowEstimate(design, response, sigma_2, scaled.gain, scaled.notes, snr)
    return Detection(
        x_est,
        llr,
        iteration + 1,
        float(np.mean(decided.confidence >= 1 - design.gamma)),
        notes=scaled.notes,
        estimate=None if scaled.known_csi else estimate,
        equalised=seen * qam.energy**0.5,
    )
