"""The message-passing detector (Algorithm 1 of the paper) in floating point, with NumPy.

An edge joins a symbol to an observation (a received grid value). It stores only the mean and
variance of the symbol's probability mass function (PMF): observations use nothing else, and damping
can be done on these moments. Each node keeps one sum over all its edges, from which an edge
subtracts its own term.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from otfs_model.design import Design
from otfs_model.link.frame import Detection, Frame
from otfs_model.numeric.arrays import Complexes, Reals

from ..pmf.floating import decide, moments
from .host import ScaledTaps, scale_frame
from .layers import layers_of
from .stopping import stopping

LEAST_VARIANCE = 1e-12
"""Stands in for a variance of zero, which a noiseless frame would reach."""

_Pair = tuple[Complexes, Reals]
"""A message's mean and variance, an observation's two totals, or the evidence z and w."""


def _evidence(h: Complexes, message: _Pair, totals: _Pair, sigma_2: float) -> _Pair:
    """Return what an edge's observation says about its symbol, with its own message taken out."""
    power = np.abs(h) ** 2
    precision = 1 / np.maximum(totals[1] - power * message[1], sigma_2)
    return h.conj() * (totals[0] + h * message[0]) * precision, power * precision


def _steps(design: Design, damping: float, message: _Pair, rest: _Pair) -> _Pair:
    """Return how far a message's mean and variance move, given the other edges' evidence."""
    new_mean, new_spread = moments(design.constellation, *rest)
    change = new_mean - message[0]
    return damping * change, damping * (new_spread - message[1] + (1 - damping) * abs(change) ** 2)


def _uniform(design: Design, taps: int) -> _Pair:
    """Return the messages of every edge before the first iteration."""
    edges = (taps, *design.shape)
    return np.zeros(edges, complex), np.full(edges, float(design.constellation.energy))


def _flooding(design: Design, scaled: ScaledTaps, y: Complexes, sigma_2: float) -> Iterator[_Pair]:
    """Yield each symbol's evidence after each iteration of the paper's schedule."""
    taps = scaled.taps
    offsets = list(zip(taps.shifts.tolist(), taps.delays.tolist(), strict=True))
    mean, spread = _uniform(design, len(taps))
    z, w = np.empty_like(mean), np.empty_like(spread)
    while True:
        residual = y.copy()
        variance = np.full(design.shape, sigma_2)
        for tap, offset in enumerate(offsets):
            h = taps.gains(design, tap)
            residual -= np.roll(h * mean[tap], offset, (0, 1))
            variance += np.roll(np.abs(h) ** 2 * spread[tap], offset, (0, 1))

        for tap, (shift, delay) in enumerate(offsets):
            back = (-shift, -delay)
            totals = np.roll(residual, back, (0, 1)), np.roll(variance, back, (0, 1))
            message = mean[tap], spread[tap]
            z[tap], w[tap] = _evidence(taps.gains(design, tap), message, totals, sigma_2)
        total_z, total_w = z.sum(0), w.sum(0)
        yield total_z, total_w

        for tap in range(len(taps)):
            rest = total_z - z[tap], total_w - w[tap]
            step, rise = _steps(design, scaled.damping, (mean[tap], spread[tap]), rest)
            mean[tap] += step
            spread[tap] += rise


def _layered(design: Design, scaled: ScaledTaps, y: Complexes, sigma_2: float) -> Iterator[_Pair]:
    """Yield each symbol's evidence after each iteration of the schedule of `mp.layers`."""
    taps = scaled.taps
    layers = layers_of(design)
    gains = np.stack([taps.gains(design, tap) for tap in range(len(taps))])
    mean, spread = _uniform(design, len(taps))
    total_z, total_w = np.empty_like(mean[0]), np.empty_like(spread[0])
    residual = y.copy()
    prior = design.constellation.energy * (np.abs(taps.coefficients) ** 2).sum(0)
    variance = np.tile(sigma_2 + prior, (layers.rows, 1))
    rows = np.arange(layers.rows)
    target_rows = (rows + taps.shifts[:, None]) % layers.rows
    held: deque[tuple[Any, Complexes, Reals]] = deque()
    while True:
        for layer in layers.order():
            if len(held) > layers.lateness:
                place, signal, interference = held.popleft()
                np.subtract.at(residual, place, signal)
                np.add.at(variance, place, interference)

            columns = layers.columns_of(layer)
            observations = target_rows, (columns + taps.delays[:, None]) % layers.columns
            h = gains[:, rows, columns]
            message = mean[:, rows, columns], spread[:, rows, columns]
            z, w = _evidence(h, message, (residual[observations], variance[observations]), sigma_2)
            total_z[rows, columns], total_w[rows, columns] = z.sum(0), w.sum(0)
            step, rise = _steps(design, scaled.damping, message, (z.sum(0) - z, w.sum(0) - w))
            mean[:, rows, columns] += step
            spread[:, rows, columns] += rise
            held.append((observations, h * step, np.abs(h) ** 2 * rise))
        yield total_z, total_w


_SCHEDULES = {"flooding": _flooding, "layered": _layered}


def detect(design: Design, frame: Frame) -> Detection:
    """Detect one frame by message passing, and return its symbols, LLRs and iteration count."""
    scaled = scale_frame(design, frame)
    sigma_2 = max(scaled.sigma_2, LEAST_VARIANCE)
    iterations = _SCHEDULES[design.schedule](design, scaled, frame.grid * scaled.gain, sigma_2)
    settled: list[int] = []
    while True:
        decided = decide(design.constellation, *next(iterations))
        settled.append(int((decided.confidence >= 1 - design.gamma).sum()))
        ruling = stopping(design, settled, design.iterations)
        if ruling.take:
            kept = decided
        if ruling.stop:
            return kept.detection(len(settled), settled[-1], **scaled.remarks)
