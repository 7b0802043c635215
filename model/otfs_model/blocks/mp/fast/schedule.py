"""The loops of the compiled `mp` detector, shared by floating point and fixed point.

As in the hardware, an iteration is one pass over the edges. It takes `LANES` neighbouring Doppler
bins at a time, reads the old totals of their observations, and sums the new ones. A tap is a cyclic
shift along Doppler, so each column of totals is stored twice, end to end, and no vector access has
to wrap around.

In the layered schedule, a "column" of these arrays is a layer of `mp.layers`. Differences are added
to sums that are never cleared. After each turn the kernel makes the totals of the layers that
changed, and holds them back until they are due.

Messages, totals and evidence all have three fields: I, Q, and a variance or a weight.
"""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

from otfs_model.numeric.arrays import Array, Ints
from otfs_model.numeric.compiling import inline, kernel
from otfs_model.numeric.vector import (
    LANES,
    Triple,
    Vector,
    count,
    lane_numbers,
    lane_sum,
    load,
    prefetch,
    shorten,
    splat,
    store,
    where,
    widen,
)


class TapGraph(NamedTuple):
    """One frame's taps and received grid. Doppler is the last axis, padded to whole vectors."""

    rows: int
    wraps: bool
    """Whether a tap gets the phase exp(-j2pi k / N) where its delay wraps past the last column."""
    delays: Ints
    shifts: Ints
    offsets: Ints
    """How many layers beyond its symbols each tap's observations lie."""
    coefficients: Array
    """`[field, tap, observation's column]`; the third field is the power.

    If layered, it is `[column % skew, tap, field, i]` for the column `column + i * skew`, so that
    the coefficients of neighbouring rows are one vector.
    """
    phasors: Array
    """`[axis, k]`."""
    grid: Array
    """`[axis, column, k]`."""
    headroom: Ints
    """`[layer, lane]`: the least delay that wraps, for the symbol in each lane."""


class Rules(NamedTuple):
    """The iteration limit and the thresholds of `mp.stopping`, as plain numbers.

    With `beat_best`, new decisions must beat the best iteration so far, not just the previous one.
    `stride` is the step from one column's turn to the next.
    """

    iterations: int
    margin: int
    floor: int
    beat_best: bool
    stride: int


class EdgeMemory(NamedTuple):
    """The working arrays of the kernel, which the caller allocates."""

    messages: Array
    """`[column, vector, tap, field, lane]`: the one large array, read and written in order."""
    totals: Array
    """`[field, column, k]`: each observation's residual and variance. Columns are stored twice.

    The layered schedule uses a fourth field, which is 1 where a total saturated.
    """
    sums: Array
    """The running sums from which the next iteration's totals are made."""
    gains: Array
    """`[tap, field]`, for the symbols of one column. If layered, it is `[tap, field, lane]`."""
    targets: Ints
    """`[tap]`: where in `totals` the observation of that column's first symbol is."""
    edges: Array
    """`[tap, field, lane]`: the evidence about one vector of symbols."""
    evidence: Array
    """`[field, column, k]`: each symbol's total."""
    kept: Array
    """A copy of `evidence` from the iteration whose decisions are kept."""
    lags: Ints
    """The distinct `offsets` of the taps."""
    held: Array
    """`[turn, lag, field, k]`: a ring of the totals that the layered schedule may not use yet."""


@inline
def _load(array: Array, at: int, stride: int) -> Triple:
    return load(array, at), load(array, at + stride), load(array, at + 2 * stride)


@inline
def _message(messages: Array, at: int, zero: Vector) -> Triple:
    i, q, spread = _load(messages, at, LANES)
    return widen(i, zero), widen(q, zero), widen(spread, zero)


@inline
def _store(array: Array, at: int, stride: int, values: Triple) -> Triple:
    first = store(array, at, values[0])
    second = store(array, at + stride, values[1])
    return first, second, store(array, at + 2 * stride, values[2])


@inline
def _add(a: Triple, b: Triple) -> Triple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def _accumulate(sums: Array, at: int, in_grid: Vector, share: Triple) -> None:
    """Add an edge's share to its observation, except in the lanes that are padding."""
    plane = sums.shape[1] * sums.shape[2]
    share = where(in_grid, share[0], 0), where(in_grid, share[1], 0), where(in_grid, share[2], 0)
    _store(sums, at, plane, _add(_load(sums, at, plane), share))


@inline
def _enter_column(graph: TapGraph, memory: EdgeMemory, column: int) -> int:
    """Fetch each tap's coefficient and observation address for a column of symbols.

    Returns the index of the first tap that wraps in delay, and so needs a phase rotation.
    """
    columns, span = memory.totals.shape[1:]
    first_wrapping = 0
    for tap in range(len(graph.delays)):
        target = column + graph.delays[tap]
        first_wrapping += target < columns or not graph.wraps
        if target >= columns:
            target -= columns
        memory.targets[tap] = target * span + graph.shifts[tap]
        for field in range(3):
            memory.gains[tap, field] = graph.coefficients[field, tap, target]
    return first_wrapping


@inline
def _column_gain(gains: Array, tap: int) -> Triple:
    return splat(gains[tap, 0]), splat(gains[tap, 1]), splat(gains[tap, 2])


@inline
def _enter_layer(graph: TapGraph, memory: EdgeMemory, layer: int) -> int:
    """Do for a layer what `_enter_column` does for a column."""
    columns, span = memory.totals.shape[1:]
    skew, taps, _, width = graph.coefficients.shape
    last_column = layer % skew + columns - skew
    first_wrapping = 0
    for tap in range(taps):
        first_wrapping += last_column + graph.delays[tap] < columns or not graph.wraps
        target = _column_of(graph, layer, graph.offsets[tap])
        memory.targets[tap] = target * span + graph.shifts[tap]
        lane, column = divmod(_column_of(graph, layer, graph.delays[tap]), skew)
        gain = _load(graph.coefficients, (column * taps + tap) * 3 * width + lane, width)
        _store(memory.gains, tap * 3 * LANES, LANES, gain)
    return first_wrapping


@inline
def _layer_gain(gains: Array, tap: int) -> Triple:
    return _load(gains, tap * 3 * LANES, LANES)


@inline
def _layer_phasor(
    graph: TapGraph, layer: int, tap: int, phasor: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    """Return the rotation of a tap in the rows of a layer where it wraps, and 1 in the others."""
    wraps = load(graph.headroom, layer * LANES) <= graph.delays[tap]
    return where(wraps, phasor[0], graph.phasors[0, 0]), where(wraps, phasor[1], 0)


@inline
def _repeat(totals: Array, rows: int) -> None:
    """Fill in the second copy of each column of totals."""
    for field in range(totals.shape[0]):
        for column in range(totals.shape[1]):
            for k in range(rows, totals.shape[2]):
                totals[field, column, k] = totals[field, column, k - rows]


@inline
def _clear(sums: Array) -> None:
    for field in range(3):
        for column in range(sums.shape[1]):
            for k in range(sums.shape[2]):
                sums[field, column, k] = 0


@inline
def _column_of(graph: TapGraph, column: int, lag: int) -> int:
    """Return the column of observations that lies `lag` after a `column` of symbols."""
    columns: int = graph.grid.shape[1]
    return column + lag - columns if column + lag >= columns else column + lag


@inline
def _sums_and_sample(
    graph: TapGraph, memory: EdgeMemory, column: int, k: int
) -> tuple[tuple[Vector, Vector], Triple]:
    """Load a vector of observations, and their sums, which are split over a column's two copies."""
    _, columns, padded = graph.grid.shape
    span = memory.sums.shape[2]
    at = column * span + k
    here = column * padded + k
    plane = columns * span
    summed = _add(_load(memory.sums, at, plane), _load(memory.sums, at + graph.rows, plane))
    return (load(graph.grid, here), load(graph.grid, here + columns * padded)), summed


@inline
def _release(graph: TapGraph, memory: EdgeMemory, slot: int, column: int, flagged: bool) -> None:
    """Move the totals that the turn of `column` made from a `slot` of the ring to `totals`.

    Unless `flagged`, no total has saturated yet, so the fourth field is zero in both arrays.
    """
    _, lags, fields, padded = memory.held.shape
    _, columns, span = memory.totals.shape
    for lag in range(lags):
        target = _column_of(graph, column, memory.lags[lag])
        for field in range(fields if flagged else 3):
            source = ((slot * lags + lag) * fields + field) * padded
            at = (field * columns + target) * span
            # The second copy goes last, because it overwrites the padding of the first.
            for copy in (at, at + graph.rows):
                for k in range(0, padded, LANES):
                    store(memory.totals, copy + k, load(memory.held, source + k))


@cache
def compiled(
    stages: ModuleType, side: int, usual: bool, layered: bool
) -> Callable[..., tuple[int, int, int]]:
    """Return the compiled detector for a module of `stages` and `side` QAM levels per axis.

    The kernel takes that module's constants, a `TapGraph` whose taps are sorted by delay, `Rules`
    and `EdgeMemory`. It returns the numbers of iterations, settled symbols and saturations. If
    `usual`, it uses the default design's word lengths and ignores those that it is given.
    """

    def detect(
        given: Any, graph: TapGraph, rules: Rules, memory: EdgeMemory
    ) -> tuple[int, int, int]:
        constants = stages.usual(given) if usual else given
        messages, totals, sums, gains, targets, edges, evidence, kept, lags, held = memory
        rows = graph.rows
        taps = len(graph.delays)
        _, columns, padded = graph.grid.shape
        span = totals.shape[2]
        plane = columns * span
        edge = 3 * LANES
        zero = splat(graph.grid.dtype.type(0))
        lanes = shorten(lane_numbers())
        saturations = best = previous = settled = 0
        # Totals seldom saturate, so their flags are not touched until one of them has.
        flagged = False

        for column in range(columns):
            (_enter_layer if layered else _enter_column)(graph, memory, column)
            for k in range(0, padded, LANES):
                in_grid = lanes <= rows - 1 - k
                first = (column * padded + k) * 3 * taps
                for tap in range(taps):
                    prior = _store(
                        messages, first + tap * edge, LANES, (zero, zero, zero + constants.prior)
                    )
                    gain = _layer_gain(gains, tap) if layered else _column_gain(gains, tap)
                    share = stages.share(constants, gain, prior)
                    _accumulate(sums, targets[tap] + k, in_grid, share)

        for iteration in range(1, rules.iterations + 1):
            if iteration == 1 or not layered:
                for column in range(columns):
                    for k in range(0, padded, LANES):
                        sample, summed = _sums_and_sample(graph, memory, column, k)
                        total, over = stages.totals(constants, sample, summed)
                        _store(totals, column * span + k, plane, total)
                        if layered:
                            flagged |= count(over) > 0
                            store(totals, 3 * plane + column * span + k, where(over, zero + 1, 0))
                        else:
                            saturations += count(over & (lanes <= rows - 1 - k))
                _repeat(totals, rows)
            if not layered:
                _clear(sums)

            settled = 0
            for turn in range(columns):
                column = turn * rules.stride % columns
                turns_done = (iteration - 1) * columns + turn
                slot = turns_done % len(held)
                if layered and turns_done >= len(held):
                    due = (turns_done - len(held)) * rules.stride % columns
                    _release(graph, memory, slot, due, flagged)
                first_wrapping = (_enter_layer if layered else _enter_column)(graph, memory, column)
                for k in range(0, padded, LANES):
                    in_grid = lanes <= rows - 1 - k
                    first = (turn * padded + k) * 3 * taps
                    phasor = load(graph.phasors, k), load(graph.phasors, padded + k)
                    whole = (zero, zero, zero)
                    overflows = 0 * lanes
                    for tap in range(taps):
                        gain = _layer_gain(gains, tap) if layered else _column_gain(gains, tap)
                        if tap >= first_wrapping:
                            turned = (
                                _layer_phasor(graph, column, tap, phasor) if layered else phasor
                            )
                            gain, over = stages.tap_gain(constants, gain, turned)
                            overflows = where(over, overflows + 1, overflows)
                        message = _message(messages, first + tap * edge, zero)
                        total = _load(totals, targets[tap] + k, plane)
                        own, over = stages.evidence(constants, side, gain, message, total)
                        if layered and flagged:
                            over = over | (load(totals, 3 * plane + targets[tap] + k) > 0)
                        whole = _add(whole, _store(edges, tap * edge, LANES, own))
                        overflows = where(over, overflows + 1, overflows)

                    # The CPU overlaps the iterations of two short loops better than one long
                    # loop's. The first reads no messages, so it has time to fetch the next ones.
                    for tap in range(taps):
                        prefetch(messages, first + (taps + tap) * edge)
                        prefetch(messages, first + (taps + tap) * edge + edge // 2)
                        own = _load(edges, tap * edge, LANES)
                        rest, over = stages.extrinsic(constants, side, whole, own)
                        _store(
                            edges, tap * edge, LANES, stages.pmf_update(constants.pmf, side, rest)
                        )
                        overflows = where(over, overflows + 1, overflows)
                    for tap in range(taps):
                        gain = _layer_gain(gains, tap) if layered else _column_gain(gains, tap)
                        at = first + tap * edge
                        if tap >= first_wrapping:
                            turned = (
                                _layer_phasor(graph, column, tap, phasor) if layered else phasor
                            )
                            gain, over = stages.tap_gain(constants, gain, turned)
                        new = _load(edges, tap * edge, LANES)
                        old = _message(messages, at, zero)
                        damped = _store(messages, at, LANES, stages.damping(constants, old, new))
                        if layered:
                            share = stages.share_change(constants, gain, old, damped)
                        else:
                            share = stages.share(constants, gain, damped)
                        _accumulate(sums, targets[tap] + k, in_grid, share)

                    whole, over = stages.extrinsic(constants, side, whole, (zero, zero, zero))
                    _store(evidence, column * padded + k, columns * padded, whole)
                    saturations += lane_sum(
                        where(in_grid, where(over, overflows + 1, overflows), 0)
                    )
                    settled += count(stages.settled(constants.pmf, side, whole) & in_grid)

                if layered:
                    for lag in range(len(lags)):
                        target = _column_of(graph, column, lags[lag])
                        for k in range(0, padded, LANES):
                            sample, summed = _sums_and_sample(graph, memory, target, k)
                            total, over = stages.totals(constants, sample, summed)
                            at = (slot * len(lags) + lag) * held.shape[2] * padded + k
                            _store(held, at, padded, total)
                            flagged |= count(over) > 0
                            if flagged:
                                store(held, at + 3 * padded, where(over, zero + 1, 0))

            if iteration == 1 or settled > (best if rules.beat_best else previous):
                for at in range(0, evidence.size, LANES):
                    store(kept, at, load(evidence, at))
            falling = best - settled > rules.margin and best >= rules.floor
            if falling or settled == rows * columns:
                return iteration, settled, saturations
            best = max(best, settled)
            previous = settled
        return rules.iterations, settled, saturations

    arithmetic = stages.__name__.rpartition(".")[2]
    return kernel(detect, f"{arithmetic}_{side}_{usual and stages.USUAL_NAME}_{layered}")
