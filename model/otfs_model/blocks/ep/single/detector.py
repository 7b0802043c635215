"""Runs the compiled passes of `ep` in the schedule of `floating.detect`."""

import math
from bisect import bisect
from functools import cache, cached_property
from typing import Any

import numpy as np

from otfs_model.design import Design
from otfs_model.errors import InputError
from otfs_model.link.frame import Detection
from otfs_model.link.pilots import design_pilot, zadoff_chu
from otfs_model.numeric.arrays import Array, Complexes, Reals
from otfs_model.numeric.qam import Qam
from otfs_model.numeric.simd import SLOT, aligned
from otfs_model.numeric.simd.fft import twiddles

from ...estimator.fast import Deconvolver, Smoother, lag_array
from ...estimator.floating import Response, spreading
from ...estimator.shapes import ramp, shapes
from ...pmf.floating import SoftDecision, decide
from ..floating import LEAST
from ..host import STRONGEST_ROW, RowEstimate
from ..rules import LEAST_VARIANCE, REESTIMATE_RATIO, may_reestimate, variance_ratios
from . import passes
from .layout import TiledGrid


class LazyDetection(Detection):
    """A `Detection` that computes its decisions and LLRs only when they are read.

    The radio's decoder does not read them: it takes `write_llrs`. `grid` holds the equalised
    symbols in the layout `tiled`, and `precision` is 1 over their noise variance in QAM levels.
    """

    grid: Array
    tiled: TiledGrid
    precision: float
    _design: Design

    def __new__(cls, *_: Any, **fields: Any) -> Any:
        # `dataclasses.replace` calls the class with every field, and should get a plain record.
        return Detection(**fields) if fields else super().__new__(cls)

    def __init__(
        self, tiled: TiledGrid, grid: Array, noise: float, iterations: int, estimate: RowEstimate, /
    ) -> None:
        self.__dict__.update(
            tiled=tiled,
            grid=grid,
            precision=1 / (estimate.design.constellation.energy * noise),
            iterations=iterations,
            estimate=estimate,
            _design=estimate.design,
        )

    @cached_property
    def equalised(self) -> Complexes:
        """The data symbols before the decision."""
        return self.tiled.symbols(self.grid)

    @cached_property
    def _decided(self) -> SoftDecision:
        qam = self._design.constellation
        return decide(qam, self.equalised * self.precision, np.asarray(self.precision))

    @cached_property
    def x_est(self) -> Complexes:
        """The decided constellation point of each data cell, and the pilot in the others."""
        pilot = design_pilot(self._design)
        assert pilot
        decided = pilot.grid.copy()
        decided[pilot.data] = self._decided.symbols.ravel()
        return decided

    @cached_property
    def llr(self) -> Reals:
        """The LLR of each bit, with 0 in the pilot's cells."""
        guard = self._design.guard
        return np.pad(self._decided.llr, ((0, 0), (guard, guard), (0, 0)))

    @cached_property
    def eta(self) -> float:
        """The share of symbols whose decision is nearly certain."""
        return float(np.mean(self._decided.confidence >= 1 - self._design.gamma))

    def write_llrs(self, llr: Array, one: float, limit: int) -> float:
        """Write the LLRs as bytes at `tiled.bit_places`, in steps of `1 / one` up to `limit`.

        Return the symbols' mean squared distance to the nearest point, over their power.
        """
        qam = self._design.constellation
        scale = 4 * self.precision * one
        squares = passes.to_llrs(self.grid, passes.AXIS_SIGNS, qam.side, scale, limit, llr)
        return 2 * squares / self.tiled.places.size / qam.energy


@cache
def _ratio_lists(order: int) -> list[list[float]]:
    return [column.tolist() for column in variance_ratios(Qam(order))]


def _feedback(order: int, noise: float) -> tuple[float, float]:
    """Return b and the variance of `rules.feedback`, without the overhead of its NumPy calls."""
    logarithms, ratios = _ratio_lists(order)
    place = min(max(math.log(noise), logarithms[0]), logarithms[-1])
    above = min(bisect(logarithms, place), len(ratios) - 1)
    beyond = (place - logarithms[above - 1]) / (logarithms[above] - logarithms[above - 1])
    share = ratios[above - 1] + beyond * (ratios[above] - ratios[above - 1])
    leak = share / (1 - share)
    return leak, min(noise * max(leak, LEAST_VARIANCE[order]), 1.0)


class CompiledEp:
    """`ep` with the built-in estimator, for the radio's frames of one grid and guard.

    It owns its working memory, so one thread at a time may use it.
    """

    def __init__(self, design: Design) -> None:
        rows, columns = design.shape
        guard = design.guard
        word = zadoff_chu(guard)
        self.tiled = TiledGrid(design)
        self._shape = design.shape
        self._word = word.astype(np.complex64)
        self._spreading = spreading(word)
        self._ramp = (ramp(columns) / columns).astype(np.float32)
        self._row_table = twiddles(columns)
        self._column_table = twiddles(rows)
        self._deconvolver = Deconvolver(word, rows + 1)
        self._from_pilot = Smoother(shapes(rows, columns, guard, rows + 1), guard)
        self._from_data = Smoother(shapes(rows, columns, columns), guard)
        self._innovations = lag_array(rows, guard)
        self._innovation_floats = self._innovations.view(np.float32)
        self._samples, self._working, self._gain, self._drift = (
            aligned(2 * design.symbols) for _ in range(4)
        )
        self._spare = aligned(SLOT * max(rows, columns))

    def _set_channel(self, response: Response) -> None:
        for part, tones in ((response.mean, self._gain), (response.slope, self._drift)):
            passes.to_tones(part.view(np.float32), self._row_table, tones)

    def _row_pass(self, sigma_2: float, variance: float, reestimates: bool) -> tuple[float, float]:
        """Return the factor that unbiases the correction, and the noise variance after it."""
        rows, columns = self._shape
        bias, excess, noise = passes.row_pass(
            self._working,
            self._samples,
            self._gain,
            self._drift,
            self._word,
            self._ramp,
            self._row_table,
            self._spare,
            self._innovation_floats[: rows if reestimates else 0],
            sigma_2,
            variance,
        )
        cells = rows * columns
        bias = max(bias / cells, LEAST)
        return 1 / (bias * columns), noise / cells / bias * max(excess / cells / columns, 1)

    def detect(self, design: Design, samples: Array, stop_variance: float) -> LazyDetection:
        """Detect the N + 1 rows of a `StoredFrame`. `design` is that of the frame's mode."""
        rows, columns = self._shape
        guard = design.guard
        qam = design.constellation
        root = qam.energy**0.5
        samples = np.ascontiguousarray(samples, np.complex64)
        if samples.shape != (rows + 1, columns):
            raise InputError(
                f"the synchroniser gave rows of the shape {samples.shape}; "
                f"the design needs {(rows + 1, columns)}"
            )
        response = self._from_pilot.smooth(self._deconvolver.snapshots(samples))
        floor = response.noise * self._spreading
        snr = response.power / max(floor, LEAST)
        self._set_channel(response)
        grid = aligned(self.tiled.floats, cleared=False)
        passes.start_frame(samples.view(np.float32), self._samples, self._working, grid)
        variance = 1.0
        noise = 0.0
        reestimates_done = 0

        for iteration in range(design.iterations):
            reestimates_now = may_reestimate(design, iteration, reestimates_done)
            reestimates_now &= variance <= REESTIMATE_RATIO * noise
            sigma_2 = max(floor + response.error, LEAST)
            scale, noise = self._row_pass(sigma_2, variance, reestimates_now)
            if not math.isfinite(noise):
                raise InputError(
                    "the frame's samples overflow or are not numbers; samples must be finite, and "
                    f"a synchroniser must scale its rows to a power near {STRONGEST_ROW}"
                )
            is_last = iteration == design.iterations - 1 or noise <= stop_variance
            if reestimates_now:
                response = self._from_data.smooth(response.mean + self._innovations)
                reestimates_done += 1
                if not is_last:
                    self._set_channel(response)
            leak, variance = _feedback(qam.order, noise)
            passes.column_pass(
                self._working,
                grid,
                self._column_table,
                self._spare,
                self.tiled.first_column,
                scale * root / rows**0.5,
                qam.side,
                1 / (qam.energy * noise),
                leak,
                0.0 if is_last else 1 / (root * rows**0.5),
            )
            if is_last:
                break

        # On a level, a float adds nothing to the distances that `write_llrs` sums.
        grid[self.tiled.unused] = 1
        response = response._replace(mean=response.mean[:, :guard], slope=response.slope[:, :guard])
        estimate = RowEstimate(design, response, sigma_2, 1.0, (), snr)
        return LazyDetection(self.tiled, grid, noise, iteration + 1, estimate)
