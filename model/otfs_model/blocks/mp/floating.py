"""The message-passing detector (Algorithm 1 of the paper) in floating point, with NumPy.

An edge joins a symbol to an observation (a received grid value). It stores only the mean and
variance of the symbol's probability mass function (PMF): observations use nothing else, and damping
can be done on these moments. Each node keeps one sum over all its edges, from which an edge
subtracts its own term.
"""

import numpy as np

from otfs_model.design import Design
from otfs_model.link.frame import Detection, Frame
from otfs_model.numeric.arrays import Complexes, Reals

from ..pmf.floating import decide, moments
from .host import scale_frame
from .stopping import stopping

LEAST_VARIANCE = 1e-12
"""Stands in for a variance of zero, which a noiseless frame would reach."""


def detect(design: Design, frame: Frame) -> Detection:
    """Detect one frame by message passing, and return its symbols, LLRs and iteration count."""
    scaled = scale_frame(design, frame)
    qam = design.constellation
    damping = scaled.damping
    taps = scaled.taps
    y = frame.grid * scaled.gain
    sigma_2 = max(scaled.sigma_2, LEAST_VARIANCE)
    offsets = list(zip(taps.shifts.tolist(), taps.delays.tolist(), strict=True))

    edges = (len(taps), *design.shape)
    mean: Complexes = np.zeros(edges, complex)
    spread: Reals = np.full(edges, float(qam.energy))
    z: Complexes = np.empty(edges, complex)
    w: Reals = np.empty(edges)
    settled: list[int] = []
    while True:
        residual = y.copy()
        variance = np.full(design.shape, sigma_2)
        for tap, offset in enumerate(offsets):
            h = taps.gains(design, tap)
            residual -= np.roll(h * mean[tap], offset, (0, 1))
            variance += np.roll(np.abs(h) ** 2 * spread[tap], offset, (0, 1))

        for tap, (shift, delay) in enumerate(offsets):
            h = taps.gains(design, tap)
            power = np.abs(h) ** 2
            cancelled = np.roll(residual, (-shift, -delay), (0, 1)) + h * mean[tap]
            others = np.roll(variance, (-shift, -delay), (0, 1)) - power * spread[tap]
            precision = 1 / np.maximum(others, sigma_2)
            z[tap], w[tap] = h.conj() * cancelled * precision, power * precision

        total_z = z.sum(0)
        total_w = w.sum(0)
        decided = decide(qam, total_z, total_w)
        settled.append(int((decided.confidence >= 1 - design.gamma).sum()))
        ruling = stopping(design, settled, design.iterations)
        if ruling.take:
            kept = decided
        if ruling.stop:
            return kept.detection(len(settled), settled[-1], **scaled.remarks)

        for tap in range(len(taps)):
            new_mean, new_spread = moments(qam, total_z - z[tap], total_w - w[tap])
            change = new_mean - mean[tap]
            mean[tap] += damping * change
            spread[tap] += damping * (new_spread - spread[tap] + (1 - damping) * abs(change) ** 2)
