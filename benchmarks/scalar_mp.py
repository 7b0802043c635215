"""The paper's Algorithm 1 as a plain scalar numba loop, against which our kernels are timed.

It is what one would write first. H is a list of edges for each symbol, and each edge holds a PMF.
As in the kernels, each node sums over all of its edges once, and each edge then subtracts its own
term from that sum.
"""

from typing import Any

import numpy as np
from numba import njit

from otfs_model import Design, Frame
from otfs_model.blocks.mp.host import scale_frame
from otfs_model.numeric.arrays import Complexes, Ints, Reals


def prepare(design: Design, frame: Frame) -> tuple[Any, ...]:
    """Return the arguments of `detect` for a frame, all but the number of iterations."""
    scaled = scale_frame(design, frame)
    taps = scaled.taps
    nodes = np.arange(design.symbols, dtype=np.int32).reshape(design.shape)
    h = np.empty((design.symbols, len(taps)), complex)
    observation = np.empty(h.shape, np.int32)
    for tap, (shift, delay) in enumerate(zip(taps.shifts, taps.delays, strict=True)):
        h[:, tap] = taps.gains(design, tap).ravel()
        observation[:, tap] = np.roll(nodes, (-shift, -delay), (0, 1)).ravel()
    y = (frame.grid * scaled.gain).ravel()
    return y, h, observation, design.constellation.points, scaled.sigma_2, design.damping


@njit  # type: ignore[untyped-decorator]
def _moments(pmf: Reals, points: Complexes) -> tuple[complex, float]:
    """Return the mean and the variance of a symbol that has this PMF."""
    mean = 0j
    second = 0.0
    for j in range(len(points)):
        mean += pmf[j] * points[j]
        second += pmf[j] * (points[j].real ** 2 + points[j].imag ** 2)
    return mean, second - mean.real**2 - mean.imag**2


@njit  # type: ignore[untyped-decorator]
def detect(
    y: Complexes,
    h: Complexes,
    observation: Ints,
    points: Complexes,
    sigma_2: float,
    damping: float,
    iterations: int,
) -> Complexes:
    """Return the decided symbols after exactly `iterations` iterations.

    Tap s of symbol c reaches the observation `y[observation[c, s]]` with the gain `h[c, s]`.
    """
    symbols, taps = h.shape
    order = len(points)
    pmf = np.full((symbols, taps, order), 1 / order)
    scores = np.empty((taps, order))
    total = np.empty(order)
    new = np.empty(order)
    decisions = np.empty(symbols, np.complex128)
    for _ in range(iterations):
        residual = y.copy()
        variance = np.full(symbols, sigma_2)
        for c in range(symbols):
            for s in range(taps):
                mean, spread = _moments(pmf[c, s], points)
                residual[observation[c, s]] -= h[c, s] * mean
                variance[observation[c, s]] += (h[c, s].real ** 2 + h[c, s].imag ** 2) * spread
        for c in range(symbols):
            total[:] = 0
            for s in range(taps):
                mean, spread = _moments(pmf[c, s], points)
                cancelled = residual[observation[c, s]] + h[c, s] * mean
                others = (
                    variance[observation[c, s]] - (h[c, s].real ** 2 + h[c, s].imag ** 2) * spread
                )
                for j in range(order):
                    miss = cancelled - h[c, s] * points[j]
                    scores[s, j] = -(miss.real**2 + miss.imag**2) / others
                    total[j] += scores[s, j]
            decisions[c] = points[total.argmax()]
            for s in range(taps):
                top = -np.inf
                norm = 0.0
                for j in range(order):
                    top = max(top, total[j] - scores[s, j])
                for j in range(order):
                    new[j] = np.exp(total[j] - scores[s, j] - top)
                    norm += new[j]
                for j in range(order):
                    pmf[c, s, j] += damping * (new[j] / norm - pmf[c, s, j])
    return decisions
