"""One iteration of the compiled `dt` detector, shared by floating point and fixed point.

It takes `LANES` neighbouring rows of a column at a time. Arrays are `[..., column, axis, row]`,
with the rows padded, so that a vector can be read at any row.
"""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

from otfs_model.numeric.arrays import Array, Ints
from otfs_model.numeric.compiling import inline, kernel
from otfs_model.numeric.vector import (
    LANES,
    Vector,
    count,
    lane_numbers,
    load,
    splat,
    store,
    where,
    widen,
)

Pair = tuple[Vector, Vector]


class LagGraph(NamedTuple):
    """One frame's column `order` and lags (distinct delays).

    Lag n has the paths from `bounds[n]` up to, but not including, `bounds[n + 1]`.
    """

    rows: int
    order: Ints
    delays: Ints
    bounds: Ints
    powers: Array


class ColumnMemory(NamedTuple):
    """The arrays of `dt.golden.ColumnState`, then scratch space for the current column."""

    residual: Array
    soft: Array
    z: Array
    variance: Array
    total: Array
    w: Array
    gains: Array
    """`[lag, axis, row]`."""
    weights: Array
    block: Array
    spare: Array
    lanes: Array


@inline
def _load(array: Array, line: int, row: int) -> Pair:
    at = 2 * line * array.shape[-1] + row
    span = array.shape[-1]
    return widen(load(array, at), splat(0)), widen(load(array, at + span), splat(0))


@inline
def _store(array: Array, line: int, row: int, values: Pair) -> Pair:
    at = 2 * line * array.shape[-1] + row
    span = array.shape[-1]
    return store(array, at, values[0]), store(array, at + span, values[1])


@inline
def _first(lanes: Array, vector: Vector) -> Any:
    """Return a vector's first element, by way of the scratch array `lanes`."""
    store(lanes, 0, vector)
    return lanes[0]


@inline
def _sum(lanes: Array, vector: Vector) -> Vector:
    """Return the sum of a vector's elements, repeated in every lane."""
    total = _first(lanes, vector)
    for lane in range(1, LANES):
        total += lanes[lane]
    return splat(total)


@inline
def _target(graph: LagGraph, column: int, lag: int) -> tuple[int, int]:
    """Return the column where a lag's echo falls, and 1 if it wraps into the next row, else 0."""
    reached = column + graph.delays[lag]
    wraps = int(reached >= len(graph.order))
    return reached - wraps * len(graph.order), wraps


@cache
def compiled(stages: ModuleType, side: int) -> Callable[..., tuple[int, int]]:
    """Return one compiled iteration, for a module of `stages` and `side` QAM levels per axis.

    The kernel takes that module's constants and path tables, a `LagGraph` and `ColumnMemory`. It
    returns the numbers of settled symbols and of saturations.
    """

    def sweep(constants: Any, paths: Any, graph: LagGraph, memory: ColumnMemory) -> tuple[int, int]:
        residual, soft, z, variances, totals, ws, gains, weights, block, spare, lanes = memory
        rows = graph.rows
        columns = len(graph.order)
        lags = len(graph.delays)
        zero = splat(totals[0] - totals[0])
        settled = saturations = 0
        for column in graph.order:
            variance = splat(variances[column])
            for lag in range(lags):
                target, _ = _target(graph, column, lag)
                others = totals[target] - stages.interference(
                    constants, graph.powers[lag], variance
                )
                totals[target] = _first(lanes, others)
                weights[lag] = _first(lanes, stages.lag_weight(constants, others))
                # Copy row 0 after the last row, where an echo that wraps will read it.
                for axis in range(2):
                    residual[target, axis, rows] = residual[target, axis, 0]

            mmse_sum = passed_sum = zero
            for row in range(0, rows, LANES):
                row_numbers = lane_numbers() + row
                in_grid = row_numbers <= rows - 1
                sent = row_numbers * columns + column
                i = q = strength = zero
                for lag in range(lags):
                    target, wraps = _target(graph, column, lag)
                    early = row_numbers > rows - 1 - wraps
                    time = sent - where(early, rows * columns, 0)
                    gain = zero, zero
                    for path in range(graph.bounds[lag], graph.bounds[lag + 1]):
                        term = stages.path_gain(constants, paths, path, column, row, time, early)
                        gain = gain[0] + term[0], gain[1] + term[1]
                    gain, over = stages.lag_gain(constants, gain[0], gain[1])
                    saturations += count(over & in_grid)
                    _store(gains, lag, row, gain)
                    echo = _load(residual, target, row + wraps)
                    term, power = stages.combiner(constants, splat(weights[lag]), gain, echo)
                    i = i + term[0]
                    q = q + term[1]
                    strength = strength + power
                sample, mmse, passed, over = stages.equaliser(constants, (i, q), strength, variance)
                _store(block, 0, row, sample)
                saturations += count(over & in_grid)
                mmse_sum += where(in_grid, mmse, zero)
                passed_sum += where(in_grid, passed, zero)

            scale, w = stages.column_gains(
                constants, _sum(lanes, mmse_sum), _sum(lanes, passed_sum)
            )
            ws[column] = _first(lanes, w)
            stages.fft(constants.to_doppler, block, spare)
            spread_sum = zero
            for row in range(0, rows, LANES):
                in_grid = lane_numbers() <= rows - 1 - row
                old = _load(soft, column, row)
                found, first, second = stages.evidence(
                    constants, _load(block, 0, row), old, scale, w
                )
                _store(z, column, row, found)
                i, q, spread = stages.pmf_update(constants.pmf, side, (found[0], found[1], w))
                _store(soft, column, row, (i, q))
                _store(block, 0, row, (i - old[0], q - old[1]))
                spread_sum += where(in_grid, spread, zero)
                settled += count(
                    stages.settled(constants.pmf, side, (found[0], found[1], w)) & in_grid
                )
                saturations += count(first & in_grid) + count(second & in_grid)

            variance = stages.column_variance(constants, _sum(lanes, spread_sum))
            variances[column] = _first(lanes, variance)
            stages.fft(constants.to_time, block, spare)
            for row in range(0, rows, LANES):
                in_grid = lane_numbers() <= rows - 1 - row
                change, over = stages.time_change(constants, _load(block, 0, row))
                saturations += count(over & in_grid)
                for lag in range(lags):
                    target, wraps = _target(graph, column, lag)
                    echo = _load(residual, target, row + wraps)
                    gain = _load(gains, lag, row)
                    left, over = stages.residual_update(constants, echo, gain, change)
                    left = where(in_grid, left[0], zero), where(in_grid, left[1], zero)
                    _store(residual, target, row + wraps, left)
                    saturations += count(over & in_grid)

            for lag in range(lags):
                target, wraps = _target(graph, column, lag)
                totals[target] += _first(
                    lanes, stages.interference(constants, graph.powers[lag], variance)
                )
                for axis in range(2 * wraps):
                    residual[target, axis, 0] = residual[target, axis, rows]
        return settled, saturations

    return kernel(sweep, f"{stages.__name__.rpartition('.')[2]}_{side}")
