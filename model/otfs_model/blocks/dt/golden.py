"""The golden model of the whole delay-time detector, which updates one column at a time.

The hardware overlaps only columns that share no sample, and integer sums are exact in any order.
So nothing here depends on its pipeline, on the number of lanes or on the order of the paths.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.numeric.arrays import Ints

from ..fft.golden import fft
from ..pmf.golden import decision, pmf_update
from . import stages
from .host import PathSettings
from .plans import to_doppler, to_time
from .schedule import column_order, is_last


class Lags(NamedTuple):
    """The paths grouped by delay: `order` sorts them, and `starts` indexes each lag's first."""

    order: Ints
    starts: Ints
    delays: Ints
    powers: Ints


@dataclass(eq=False)
class ColumnState:
    """The detector's memories. Samples and symbols are `[axis, row, column]`.

    `variance` is that of each column's symbols. `total` is the variance of each column's received
    samples: sigma_2 plus the interference that arrives through every lag. z and w are the latest
    evidence.
    """

    residual: Ints
    soft: Ints
    variance: Ints
    total: Ints
    z: Ints
    w: Ints
    saturations: int = 0


class Iteration(NamedTuple):
    """The state after an iteration, which the next one overwrites, and the result so far."""

    state: ColumnState
    outcome: Outcome
    last: bool


def sort_paths(settings: PathSettings) -> Lags:
    """Group the paths into lags, one for each distinct delay, in order of delay."""
    order = np.argsort(settings.delays, kind="stable")
    delays, starts = np.unique(settings.delays[order], return_index=True)
    return Lags(order, starts, delays, settings.powers[order][starts])


def prime(design: Design, settings: PathSettings, samples: Ints) -> ColumnState:
    """Return the state before the first iteration, when nothing is known of any symbol."""
    variance = np.full(design.delay_bins, stages.prior_variance(design))
    echoes = stages.interference(design, sort_paths(settings).powers[:, None], variance).sum(0)
    soft, z = np.zeros((2, *samples.shape), np.int64)
    return ColumnState(samples.copy(), soft, variance, settings.sigma_2 + echoes, z, 0 * variance)


def visit(
    design: Design, settings: PathSettings, lags: Lags, state: ColumnState, column: int
) -> dict[str, Ints]:
    """Update one column of `state`, and return the intermediate values for the testbenches."""
    rows, columns = design.shape
    delay, magnitude, phase, doppler = (
        x[lags.order, None]
        for x in (settings.delays, settings.magnitudes, settings.phases, settings.dopplers)
    )
    # A sample whose echo would fall beyond the frame arrives at its start, from the prefix.
    time = np.arange(rows) * columns + column
    early = time + delay >= design.symbols
    angle = stages.phase_accumulator(design, phase, doppler, time - early * design.symbols)
    magnitude = np.where(early & (not design.pulse_shape.cyclic), 0, magnitude)
    gain, gain_over = stages.lag_gain(design, magnitude, angle, lags.starts)

    row, target = np.divmod((time + lags.delays[:, None]) % design.symbols, columns)
    residual = state.residual[:, row, target]
    total = state.total[target[:, :1]]
    power = lags.powers[:, None]
    variance = state.variance[column]
    others, weight = stages.lag_weight(design, total, power, variance)
    combined, strength = stages.combiner(design, weight, gain, residual)

    sample, mmse, passed, sample_over = stages.equaliser(design, combined, strength, variance)
    scale, w = stages.column_gains(design, mmse, passed)
    spectrum, spectrum_over = fft(to_doppler(design), sample)
    soft = state.soft[..., column].copy()
    z, z_over = stages.evidence(design, spectrum, soft, scale, w)
    mean, spread = pmf_update(design, z, w)
    new_variance = stages.column_variance(design, spread)

    change, change_over = fft(to_time(design), mean - soft)
    updated, updated_over = stages.residual_update(design, residual, gain, change[:, None])
    state.residual[:, row, target] = updated
    state.total[target[:, :1]] = others + stages.interference(design, power, new_variance)
    state.soft[..., column] = mean
    state.variance[column] = new_variance
    state.z[..., column], state.w[column] = z, w
    flags = (gain_over, sample_over, spectrum_over, z_over, change_over, updated_over)
    state.saturations += sum(int(x.sum()) for x in flags)
    return {
        **{"magnitude": magnitude, "angle": angle, "gain": gain, "residual": residual},
        **{"total": total, "power": power, "variance": variance, "weight": weight},
        **{"combined": combined, "strength": strength, "mmse": mmse, "passed": passed},
        **{"sample": sample, "spectrum": spectrum, "soft": soft, "scale": scale, "w": w, "z": z},
        **{"spread": spread, "difference": mean - soft, "change": change},
    }


def iterate(design: Design, settings: PathSettings, samples: Ints) -> Iterator[Iteration]:
    """Run one frame, and yield the state and the result after each iteration."""
    lags = sort_paths(settings)
    state = prime(design, settings, samples)
    settled: list[int] = []
    while True:
        last = is_last(design, settled, settings.iterations)
        for column in column_order(design).tolist():
            visit(design, settings, lags, state, column)
        label, llr, is_settled = decision(design, state.z, state.w)
        settled.append(int(is_settled.sum()))
        outcome = Outcome(label, llr, len(settled), settled[-1], state.saturations)
        yield Iteration(state, outcome, last)
        if last:
            return


def detector(design: Design, settings: PathSettings, samples: Ints) -> Outcome:
    """Return the labels, LLRs and status that the core `detector` outputs for one frame."""
    return deque(iterate(design, settings, samples), maxlen=1)[0].outcome
