"""The detector `ep` in floating point.

Its state is one working value for each time sample, and one variance. A row pass equalises, tone
by tone, what the working values leave unexplained. A column pass takes each symbol's PMF on the
delay-Doppler grid, and writes back only what the PMF added.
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
from .rules import SURE_ENOUGH, Rows, feedback, may_estimate_again

_LEAST = 1e-9
"""Stands in for a noise, or a channel, of zero."""


class ToneChannel(NamedTuple):
    """A response on the time-frequency grid, and the squared magnitudes of its two parts."""

    gain: Complexes
    drift: Complexes
    power: Reals
    spill: Reals


def tone_channel(rows: Rows, response: Response) -> ToneChannel:
    """Each row's mean and slope, tone by tone."""
    gain, drift = (np.fft.fft(part, rows.points) for part in response[:2])
    return ToneChannel(gain, drift, np.abs(gain) ** 2, np.abs(drift) ** 2)


def residual(rows: Rows, channel: ToneChannel, samples: Complexes, tones: Complexes) -> Complexes:
    """The tones of what was received, less what the working values' `tones` would have made."""
    row = np.s_[:, : rows.columns]
    left = samples - ramp(rows.columns) * heisenberg(channel.drift * tones)[row]
    if rows.cyclic:
        return wigner(left) - channel.gain * tones
    return wigner(rows.padded(left - heisenberg(channel.gain * tones)[row]))


def equalise(
    rows: Rows, channel: ToneChannel, left: Complexes, sigma_2: float, variance: float
) -> tuple[Complexes, float]:
    """The unbiased MMSE correction of the working values, and the noise that then remains.

    Where the residual is stronger than the variance explains, the noise is raised to match.
    """
    noise = sigma_2 + variance * channel.spill
    weight = 1 / (noise + variance * channel.power)
    bias = max(float(np.mean(weight * channel.power)), _LEAST)
    excess = float(np.mean(weight * np.abs(left) ** 2)) * rows.points / rows.columns
    correction = rows.overlapped(heisenberg(weight / bias * channel.gain.conj() * left))
    return correction, float(np.mean(weight * noise)) / bias * max(excess, 1)


def detect(design: Design, frame: Frame | PilotFrame) -> Detection:
    """Detect one frame. A `PilotFrame` has its channel and noise estimated from its word."""
    qam, scaled = design.constellation, scale_frame(design, frame)
    rows, response, floor = scaled.rows, scaled.told, scaled.sigma_2
    if response is None:
        assert rows.word is not None
        tables = shapes(*design.shape, rows.lags, len(scaled.samples))
        response = smooth(tables, snapshots(scaled.samples, rows.word))
        floor = response.noise * spreading(rows.word)
    snr = response.power / max(floor, _LEAST)
    channel, working = tone_channel(rows, response), rows.known(design.doppler_bins)
    variance, noise, renewals = 1.0, 0.0, 0

    for iteration in range(design.iterations):
        tones = wigner(rows.with_history(working))
        left = residual(rows, channel, scaled.samples[: design.doppler_bins], tones)
        renews = not scaled.told and may_estimate_again(design, iteration, renewals)
        renews &= variance <= SURE_ENOUGH * noise
        sigma_2 = max(floor + response.error, _LEAST)
        correction, noise = equalise(rows, channel, left, sigma_2, variance)
        if renews:
            looks = response.mean + np.fft.ifft(tones.conj() * left)[:, : rows.lags]
            response = smooth(shapes(*design.shape, rows.columns), looks)
            channel, renewals = tone_channel(rows, response), renewals + 1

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
        estimate=None if scaled.told else estimate,
        equalised=seen * qam.energy**0.5,
    )
