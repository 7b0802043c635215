"""The golden model's passes, sped up by compiled loops and tables. The results are identical."""

from functools import cached_property

import numpy as np

from otfs_model.blocks.fft import doubles
from otfs_model.blocks.fft.doubles import limits, transform_of
from otfs_model.blocks.fft.plan import FftPlan
from otfs_model.blocks.pmf import golden as pmf
from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.link.frame import Detection, Frame, PilotFrame
from otfs_model.numeric.arrays import Ints

from .. import golden, stages
from ..golden import Passes, RowSums
from ..plans import RATIO, symbol_format
from ..ports import EpSettings
from ..stages import Levels, Scales
from . import kernels
from .kernels import RowConstants, RowLevels, RowScratch


class CompiledPasses(Passes):
    """A version of `golden.Passes` that gives the same results several times faster."""

    def transform(self, plan: FftPlan, blocks: Ints) -> Ints:
        """Run `Passes.transform` with the compiled FFT."""
        result, saturations = doubles.fft(plan, blocks)
        self.saturations += saturations
        return result

    @cached_property
    def _constants(self) -> RowConstants:
        formats = self.design.formats
        plan = self.plans
        tone = formats.tone.fraction
        gain = formats.tone_gain.fraction
        return RowConstants(
            sent_tones=transform_of(plan.sent_tones),
            tones=transform_of(plan.tones),
            samples=transform_of(plan.samples),
            echo=limits(formats.tone, gain + tone),
            cancel_drift=limits(formats.tone, formats.rotation.fraction + tone),
            cancel=limits(formats.tone, tone),
            tone_power=limits(formats.tone_power, 2 * gain),
            tone_noise=limits(
                formats.tone_noise, formats.tone_noise.fraction + formats.tone_power.fraction
            ),
            equaliser=limits(formats.equaliser, formats.tone_weight.fraction + gain),
            equalise=limits(formats.tone, formats.equaliser.fraction + tone),
            residual_power=limits(formats.tone_noise, 2 * tone),
            ratio=limits(RATIO, formats.tone_weight.fraction + formats.tone_noise.fraction),
            correlate=limits(formats.tone, 2 * tone),
            correct=limits(formats.working, tone),
            sample_scale=2.0 ** (formats.rotation.fraction + tone - formats.stored_sample.fraction),
            working_scale=2.0 ** (tone - formats.working.fraction),
            ramp=stages.ramp_table(formats.rotation, self.rows.columns).astype(float),
            guard=self.rows.data.start,
            index_bits=formats.reciprocal_index.width,
        )

    def _levels(self, levels: Levels) -> RowLevels:
        formats = self.design.formats
        bits = self.design.formats.reciprocal_index.width
        leading = np.arange(1 << bits, 2 << bits)
        totals = (leading << np.arange(formats.tone_noise.width)[:, None] >> bits).ravel()
        weights = stages.weight_of(self.design, totals)
        scaled = stages.scaled_weight(self.design, levels.step, weights)
        tables = weights.astype(np.float64), scaled.astype(np.float64)
        return RowLevels(float(levels.sigma_2), float(levels.variance), *tables)

    def row_pass(self, levels: Levels, correlates: bool) -> RowSums:
        """Run `Passes.row_pass` as one kernel. Non-cyclic rows use only the compiled FFT."""
        if not self.rows.cyclic:
            return super().row_pass(levels, correlates)
        if not self.samples.shape == self.working.shape == self.gain.shape == self.drift.shape:
            raise ValueError("the samples or the response do not fit the design's grid")
        points = self.rows.points
        totals = np.empty(points)
        correlation = np.empty_like(self.working[: 2 * correlates])
        blocks, spare, lines = (np.empty((*shape, points)) for shape in ((6, 2), (2, 2), (3,)))
        noise, excess, saturations = kernels.row_pass(
            self._constants,
            self._levels(levels),
            (np.ascontiguousarray(self.samples), self.working, self.gain, self.drift, correlation),
            RowScratch(blocks, spare, lines, totals, totals.view(np.int64)),
        )
        self.saturations += saturations
        return RowSums(noise, excess, correlation if correlates else None)

    def _value_range(self, seen: Ints) -> tuple[Ints, Ints]:
        """Return all integers in the range of `seen`, and the index of each input among them.

        All symbols of a pass have the same noise variance, so the result for I or Q depends on that
        one value alone, and can be tabulated.
        """
        least = seen.min()
        return np.tile(np.arange(least, seen.max() + 1), (2, 1)), seen - least

    def _is_worth_a_table(self, seen: Ints) -> bool:
        return seen.size > 1 << symbol_format(self.design).width

    def extrinsic(self, scales: Scales, seen: Ints) -> Ints:
        """Run `Passes.extrinsic` through a table, if the frame is large enough to gain."""
        if not self._is_worth_a_table(seen):
            return super().extrinsic(scales, seen)
        values, places = self._value_range(seen)
        table, saturated = stages.extrinsic(self.design, scales, values)
        if saturated.any():
            self.saturations += int(np.count_nonzero(saturated.take(places).any(0)))
        return np.asarray(table[0].take(places))

    def decision(self, scales: Scales, seen: Ints) -> pmf.Decision:
        """Run `Passes.decision` through tables, if the frame is large enough to gain."""
        if not self._is_worth_a_table(seen):
            return super().decision(scales, seen)
        design = self.design
        half = self.design.constellation.axis_bits
        values, (i, q) = self._value_range(np.ascontiguousarray(seen))
        labels, llr, _ = stages.decision(design, scales, values)
        z = stages.evidence(design, scales, values[:1])
        weights = pmf.level_weights(design, pmf.level_scores(design, z, np.asarray(scales.w)))
        tails = weights.sum((0, 1)) - design.formats.exp_value.one
        return pmf.Decision(
            (labels >> half << half).take(i) | (labels % (1 << half)).take(q),
            np.concatenate([llr[:half].take(i, 1), llr[half:].take(q, 1)]),
            tails.take(i) + tails.take(q) <= pmf.settled_tail(design),
        )


def fixed_detector(design: Design, frame: Frame | PilotFrame) -> Detection:
    """Run `ep.golden.detect` with the compiled passes."""
    return golden.detect(design, frame, CompiledPasses)


def core_outcome(design: Design, settings: EpSettings, samples: Ints) -> Outcome:
    """Run `ep.golden.core_outcome` with the compiled passes."""
    return golden.core_outcome(design, settings, samples, CompiledPasses)
