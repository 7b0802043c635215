"""The delay-time detector in floating point.

Its state is a residual for each received sample (what the soft symbols do not explain), a soft
symbol for each grid point, and a variance for each delay column. Arrays here are `[column, row]`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otfs_model.design import Design
from otfs_model.link.frame import Detection, Frame
from otfs_model.numeric.arrays import Complexes, Ints, Reals

from ..pmf.floating import decide, moments
from .host import ScaledPaths, scale_frame
from .schedule import column_order, is_last

LEAST_VARIANCE = 1e-9
"""Replaces a noise variance of zero, to avoid dividing by it."""


class LagChannel(NamedTuple):
    """A frame's channel, grouped by lag (distinct delay).

    Path p's gain for the sample sent at `[row, column]` is `by_column[column, p] * by_row[p, row +
    1]`. Where the last row's echo wraps to the start of the frame, `by_row[p, 0]` applies: that
    sample was sent in the prefix or, without a prefix, has the gain 0.
    """

    lags: Ints
    powers: Reals
    lag_of_path: Ints
    by_column: Complexes
    by_row: Complexes
    sigma_2: float


class FloatState(NamedTuple):
    """The arrays that an iteration updates. z and w are the evidence behind the soft symbols."""

    residual: Complexes
    soft: Complexes
    variance: Reals
    z: Complexes
    w: Reals


Sweep = Callable[[Design, LagChannel, FloatState], None]
"""A function that runs one iteration and updates the state in place."""


def lag_channel(design: Design, scaled: ScaledPaths) -> LagChannel:
    """Group scaled paths by delay, and tabulate how their gains rotate over the frame."""
    rows, columns = design.shape
    paths = scaled.paths
    lags, first, lag_of_path = np.unique(paths.delays, return_index=True, return_inverse=True)
    turn = 2j * np.pi * paths.dopplers / design.symbols
    by_row = np.exp(np.outer(turn, np.arange(-1, rows) * columns))
    by_row[:, 0] *= design.pulse_shape.has_prefix
    by_column = paths.gains * np.exp(np.outer(np.arange(columns), turn))
    sigma_2 = max(scaled.sigma_2, LEAST_VARIANCE)
    return LagChannel(lags, scaled.powers[first], lag_of_path, by_column, by_row, sigma_2)


def sweep(design: Design, channel: LagChannel, state: FloatState) -> None:
    """Run one iteration in place: combine, equalise, decide and cancel each column in turn."""
    rows, columns = design.shape
    residual, soft, variance, z, w = state
    lags = channel.lags[:, None]
    members = np.arange(len(lags))[:, None] == channel.lag_of_path
    interferer_powers = channel.powers * (lags != lags.T)
    for column in column_order(design):
        wraps = column + lags >= columns
        echoes = ((column + lags) % columns, (np.arange(rows) + wraps) % rows)
        lag_gains = (members * channel.by_column[column]) @ channel.by_row
        gain = lag_gains[:, 1:]
        gain[:, -1] = np.where(wraps[:, 0], lag_gains[:, 0], gain[:, -1])

        # Weight each lag by 1 / (noise + interference from the columns that overlap it).
        others = (interferer_powers * variance[(column + lags - lags.T) % columns]).sum(1)
        weighted = gain.conj() / (channel.sigma_2 + others[:, None])
        combined = (weighted * residual[echoes]).sum(0)
        strength = (weighted * gain).real.sum(0)

        mmse = 1 / (1 + variance[column] * strength)
        scale = design.trust / mmse.mean()
        w[column] = scale * np.mean(mmse * strength)
        z[column] = w[column] * soft[column] + scale * np.fft.fft(mmse * combined, norm="ortho")

        mean, spread = moments(design.constellation, z[column], w[column])
        residual[echoes] -= gain * np.fft.ifft(mean - soft[column], norm="ortho")
        soft[column] = mean
        variance[column] = spread.mean()


def detect(design: Design, frame: Frame, iteration: Sweep = sweep) -> Detection:
    """Detect one frame in floating point. A test may pass an `iteration` that records the state."""
    qam = design.constellation
    scaled = scale_frame(design, frame)
    channel = lag_channel(design, scaled)
    residual = np.ascontiguousarray(frame.samples.T * scaled.gain)
    variance = np.full(design.delay_bins, float(qam.energy))
    soft = np.zeros_like(residual)
    z = np.zeros_like(residual)
    state = FloatState(residual, soft, variance, z, np.zeros_like(variance))
    settled: list[int] = []
    while True:
        last = is_last(design, settled, design.iterations)
        iteration(design, channel, state)
        decided = decide(qam, state.z.T, state.w)
        settled.append(int((decided.confidence >= 1 - design.gamma).sum()))
        if last:
            return decided.detection(len(settled), settled[-1], **scaled.remarks)
