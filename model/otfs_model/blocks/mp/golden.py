"""The golden model of the whole message-passing detector, built from `mp.stages`.

Integer sums are exact in any order, so nothing here depends on the number of lanes.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.numeric.arrays import Ints

from ..pmf.golden import Moments, decision, pmf_update
from . import stages
from .host import TapSettings
from .layers import layers_of
from .stopping import stopping


@dataclass(frozen=True, eq=False)
class EdgeState:
    """The detector's state after one iteration. The next iteration overwrites the arrays.

    `mean` `[tap, axis, k, l]` and `spread` `[tap, k, l]` are the new messages, indexed by symbol.
    `totals` is what a flooding iteration read, or what a layered one leaves once all its messages
    have taken effect. `outcome` is the result if the frame ends here.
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


class _Iteration(NamedTuple):
    """What a schedule gives after each iteration. `whole` is each symbol's evidence."""

    messages: Moments
    totals: stages.Totals
    whole: stages.Evidence
    saturations: int


def _uniform(design: Design, taps: int) -> Moments:
    """Return the messages of every edge before the first iteration."""
    mean = np.zeros((taps, 2, *design.shape), np.int64)
    return Moments(mean, np.full((taps, *design.shape), stages.prior_spread(design)))


def _sums(design: Design, taps: list[Tap], messages: Moments) -> stages.Share:
    """Return each observation's exact sums of its edges' shares."""
    signal = np.zeros_like(messages.mean[0])
    interference = np.zeros_like(messages.spread[0])
    for tap, mean, spread in zip(taps, *messages, strict=True):
        part = stages.share(design, tap.gain().gain, tap.power, mean, spread)
        signal += tap.to_observations(part.signal)
        interference += tap.to_observations(part.interference)
    return stages.Share(signal, interference)


def _whole(design: Design, total_z: Ints, total_w: Ints) -> stages.Evidence:
    """Return all of a symbol's evidence: its sums, with no edge's part taken out."""
    return stages.extrinsic(design, total_z, total_w, 0 * total_z, 0 * total_w)


def _flooding(design: Design, settings: TapSettings, grid: Ints) -> Iterator[_Iteration]:
    """Update every edge from the messages of the iteration before, without end."""
    taps = [Tap(design, settings, index) for index in range(len(settings.delays))]
    factor = np.asarray(settings.damping)
    mean, spread = messages = _uniform(design, len(taps))
    z, w = np.empty_like(mean), np.empty_like(spread)
    while True:
        sums = _sums(design, taps, messages)
        totals = stages.totals(design, grid, *sums, np.asarray(settings.sigma_2))
        saturations = int(totals.saturated.sum())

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
        yield _Iteration(messages, totals, _whole(design, total_z, total_w), saturations)


class _Turn(NamedTuple):
    """The update of one layer: its edges' new messages, and the changes of their shares."""

    messages: Moments
    change: stages.Share
    total_z: Ints
    total_w: Ints
    saturations: int


def _turn(
    design: Design, coefficient: Ints, turn: Ints, old: Moments, seen: stages.Totals, factor: int
) -> _Turn:
    """Update the edges `[tap, k]` of one layer, whose observations have the totals `seen`."""
    power = stages.tap_power(design, coefficient)
    gain, gain_over = stages.tap_gain(design, coefficient, turn)
    z, w, evidence_over = stages.evidence(design, gain, power, *old, seen.residual, seen.variance)
    total_z, total_w = stages.variable_sum(z.swapaxes(0, 1), w)
    rest = stages.extrinsic(design, total_z[:, None], total_w, z, w)
    new = stages.damping(design, np.asarray(factor), *old, *pmf_update(design, rest.z, rest.w))
    # A total changes many times between two reads, so its saturation counts where it is read.
    flags = (gain_over, evidence_over | seen.saturated, rest.saturated)
    change = stages.share_change(design, gain, power, *old, *new)
    return _Turn(new, change, total_z, total_w, sum(int(x.sum()) for x in flags))


def _layered(design: Design, settings: TapSettings, grid: Ints) -> Iterator[_Iteration]:
    """Update one layer after another, as `mp.layers` describes, without end."""
    layers = layers_of(design)
    taps = [Tap(design, settings, index) for index in range(len(settings.delays))]
    sigma_2 = np.asarray(settings.sigma_2)
    mean, spread = messages = _uniform(design, len(taps))
    sums = _sums(design, taps, messages)
    totals = stages.totals(design, grid, *sums, sigma_2)
    total_z, total_w = np.empty_like(mean[0]), np.empty_like(spread[0])
    rows = np.arange(layers.rows)
    tap_index = np.arange(len(taps))[:, None]
    target_rows = (rows + settings.shifts[:, None]) % layers.rows
    held: deque[tuple[Any, stages.Totals]] = deque()
    while True:
        saturations = 0
        for layer in layers.order():
            if len(held) > layers.lateness:
                place, due = held.popleft()
                for field, values in zip(totals, due, strict=True):
                    field[place] = values

            columns = layers.columns_of(layer)
            wraps, target_columns = np.divmod(columns + settings.delays[:, None], layers.columns)
            symbols = (..., rows, columns)
            observations: Any = (..., target_rows, target_columns)
            done = _turn(
                design,
                settings.coefficients[:, tap_index, target_columns],
                rows * wraps * design.pulse_shape.in_time,
                Moments(mean[symbols].swapaxes(0, 1), spread[symbols]),
                stages.Totals._make(field[observations] for field in totals),
                settings.damping,
            )
            mean[symbols] = done.messages.mean.swapaxes(0, 1)
            spread[symbols] = done.messages.spread
            total_z[symbols], total_w[symbols] = done.total_z, done.total_w
            saturations += done.saturations

            for field, change in zip(sums, done.change, strict=True):
                np.add.at(field, observations, change)
            sample, signal, interference = (x[observations] for x in (grid, *sums))
            changed = stages.totals(design, sample, signal, interference, sigma_2)
            held.append((observations, changed))
        newest = stages.totals(design, grid, *sums, sigma_2)
        yield _Iteration(messages, newest, _whole(design, total_z, total_w), saturations)


_SCHEDULES = {"flooding": _flooding, "layered": _layered}


def iterate(design: Design, settings: TapSettings, grid: Ints) -> Iterator[EdgeState]:
    """Run one frame, and yield the state after each iteration."""
    settled: list[int] = []
    saturations = 0
    for messages, totals, whole, on_edges in _SCHEDULES[design.schedule](design, settings, grid):
        saturations += on_edges + int(whole.saturated.sum())
        decided = decision(design, whole.z, whole.w)
        settled.append(int(decided.settled.sum()))
        ruling = stopping(design, settled, settings.iterations)
        if ruling.take:
            kept = decided
        outcome = Outcome(kept.label, kept.llr, len(settled), settled[-1], saturations)
        yield EdgeState(*messages, totals, outcome)
        if ruling.stop:
            return


def detector(design: Design, settings: TapSettings, grid: Ints) -> Outcome:
    """Return the labels, LLRs and status that the core `detector` outputs for one frame."""
    return deque(iterate(design, settings, grid), maxlen=1)[0].outcome
