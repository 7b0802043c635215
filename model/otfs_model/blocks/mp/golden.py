"""The golden model of the whole message-passing detector, built from `mp.stages`.

Integer sums are exact in any order, so nothing here depends on the number of lanes.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.numeric.arrays import Ints

from ..pmf.golden import decision, pmf_update
from . import stages
from .host import TapSettings
from .stopping import stopping


@dataclass(frozen=True, eq=False)
class EdgeState:
    """The detector's state after one iteration. The next iteration overwrites the arrays.

    `mean` `[tap, axis, k, l]` and `spread` `[tap, k, l]` are the new messages, indexed by symbol.
    `totals` is what the iteration read. `outcome` is the result if the frame ends here.
    """

    mean: Ints
    spread: Ints
    totals: stages.Totals
    outcome: Outcome


class Tap:
    """The edges of one channel tap, one per symbol, as N x M arrays."""

    def __init__(self, design: Design, settings: TapSettings, index: int) -> None:
        self._design = design
        self._shift = int(settings.shifts[index])
        self._delay = int(settings.delays[index])
        self._coefficient = np.roll(settings.coefficients[:, index, None], -self._delay, -1)
        self.power = stages.tap_power(design, self._coefficient)

    def gain(self) -> stages.Gain:
        """Return the tap's entry of H for each symbol, with the phase where its delay wraps."""
        rows, columns = self._design.shape
        wraps = (np.arange(columns) + self._delay >= columns) & (self._design.pulse_shape.in_time)
        return stages.tap_gain(self._design, self._coefficient, np.arange(rows)[:, None] * wraps)

    def to_observations(self, values: Ints) -> Ints:
        """Move each symbol's value to the observation that this tap joins it to."""
        return np.roll(values, (self._shift, self._delay), (-2, -1))

    def to_symbols(self, values: Ints) -> Ints:
        """Move each observation's value to the symbol that this tap joins it to."""
        return np.roll(values, (-self._shift, -self._delay), (-2, -1))


def iterate(design: Design, settings: TapSettings, grid: Ints) -> Iterator[EdgeState]:
    """Run one frame, and yield the state after each iteration."""
    taps = [Tap(design, settings, index) for index in range(len(settings.delays))]
    sigma_2 = np.asarray(settings.sigma_2)
    factor = np.asarray(settings.damping)
    mean = np.zeros((len(taps), 2, *design.shape), np.int64)
    spread = np.full((len(taps), *design.shape), stages.prior_spread(design))
    z, w = np.empty_like(mean), np.empty_like(spread)
    settled: list[int] = []
    saturations = 0
    while True:
        signal = np.zeros_like(mean[0])
        interference = np.zeros_like(spread[0])
        for s, tap in enumerate(taps):
            part = stages.share(design, tap.gain().gain, tap.power, mean[s], spread[s])
            signal += tap.to_observations(part.signal)
            interference += tap.to_observations(part.interference)
        totals = stages.totals(design, grid, signal, interference, sigma_2)
        saturations += int(totals.saturated.sum())

        for s, tap in enumerate(taps):
            gain, gain_over = tap.gain()
            residual = tap.to_symbols(totals.residual)
            variance = tap.to_symbols(totals.variance)
            z[s], w[s], evidence_over = stages.evidence(
                design, gain, tap.power, mean[s], spread[s], residual, variance
            )
            saturations += int(gain_over.sum() + evidence_over.sum())

        total_z, total_w = stages.variable_sum(z, w)
        for s in range(len(taps)):
            rest = stages.extrinsic(design, total_z, total_w, z[s], w[s])
            new = pmf_update(design, rest.z, rest.w)
            mean[s], spread[s] = stages.damping(design, factor, mean[s], spread[s], *new)
            saturations += int(rest.saturated.sum())

        whole = stages.extrinsic(design, total_z, total_w, 0 * total_z, 0 * total_w)
        saturations += int(whole.saturated.sum())
        decided = decision(design, whole.z, whole.w)
        settled.append(int(decided.settled.sum()))
        ruling = stopping(design, settled, settings.iterations)
        if ruling.take:
            kept = decided
        outcome = Outcome(kept.label, kept.llr, len(settled), settled[-1], saturations)
        yield EdgeState(mean, spread, totals, outcome)
        if ruling.stop:
            return


def detector(design: Design, settings: TapSettings, grid: Ints) -> Outcome:
    """Return the labels, LLRs and status that the core `detector` outputs for one frame."""
    return deque(iterate(design, settings, grid), maxlen=1)[0].outcome
