"""The golden model's passes, with their loops compiled or tabulated: the same words."""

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
from .kernels import RowLevels, RowNumbers, RowScratch


class CompiledPasses(Passes):
    """`golden.Passes`, several times faster."""

    def transform(self, plan: FftPlan, blocks: Ints) -> Ints:
        """`Passes.transform`."""
        result, saturations = doubles.fft(plan, blocks)
        self.saturations += saturations
        return result

    @cached_property
    def _numbers(self) -> RowNumbers:
        f, plan = self.design.formats, self.plans
        tone, gain = f.tone.fraction, f.tone_gain.fraction
        return RowNumbers(
            sent_tones=transform_of(plan.sent_tones),
            tones=transform_of(plan.tones),
            samples=transform_of(plan.samples),
            echo=limits(f.tone, gain + tone),
            cancel_drift=limits(f.tone, f.rotation.fraction + tone),
            cancel=limits(f.tone, tone),
            tone_power=limits(f.tone_power, 2 * gain),
            tone_noise=limits(f.tone_noise, f.tone_noise.fraction + f.tone_power.fraction),
            equaliser=limits(f.equaliser, f.tone_weight.fraction + gain),
            equalise=limits(f.tone, f.equaliser.fraction + tone),
            left_power=limits(f.tone_noise, 2 * tone),
            ratio=limits(RATIO, f.tone_weight.fraction + f.tone_noise.fraction),
            correlate=limits(f.tone, 2 * tone),
            correct=limits(f.working, tone),
            sample_scale=2.0 ** (f.rotation.fraction + tone - f.stored_sample.fraction),
            working_scale=2.0 ** (tone - f.working.fraction),
            ramp=stages.ramp_table(f.rotation, self.rows.columns).astype(float),
            guard=self.rows.data.start,
            index_bits=f.reciprocal_index.width,
        )

    def _levels(self, levels: Levels) -> RowLevels:
        f, bits = self.design.formats, self.design.formats.reciprocal_index.width
        leading = np.arange(1 << bits, 2 << bits)
        totals = (leading << np.arange(f.tone_noise.width)[:, None] >> bits).ravel()
        weights = stages.weight_of(self.design, totals)
        scaled = stages.scaled_weight(self.design, levels.step, weights)
        tables = weights.astype(np.float64), scaled.astype(np.float64)
        return RowLevels(float(levels.sigma_2), float(levels.variance), *tables)

    def row_pass(self, levels: Levels, correlates: bool) -> RowSums:
        """`Passes.row_pass`. Rows that are not cyclic get only the compiled FFT."""
        if not self.rows.cyclic:
            return super().row_pass(levels, correlates)
        if not self.samples.shape == self.working.shape == self.gain.shape == self.drift.shape:
            raise ValueError("the samples or the response do not fit the design's grid")
        points = self.rows.points
        totals, correlation = np.empty(points), np.empty_like(self.working[: 2 * correlates])
        blocks, spare, lines = (np.empty((*shape, points)) for shape in ((6, 2), (2, 2), (3,)))
        noise, excess, saturations = kernels.row_pass(
            self._numbers,
            self._levels(levels),
            (np.ascontiguousarray(self.samples), self.working, self.gain, self.drift, correlation),
            RowScratch(blocks, spare, lines, totals, totals.view(np.int64)),
        )
        self.saturations += saturations
        return RowSums(noise, excess, correlation if correlates else None)

    def _every_word(self, seen: Ints) -> tuple[Ints, Ints]:
        """The words from the least of `seen` to the greatest, and the place of each among them.

        All symbols share one w, so an axis's result depends on its own word alone.
        """
        least = seen.min()
        return np.tile(np.arange(least, seen.max() + 1), (2, 1)), seen - least

    def _is_worth_a_table(self, seen: Ints) -> bool:
        return seen.size > 1 << symbol_format(self.design).width

    def extrinsic(self, scales: Scales, seen: Ints) -> Ints:
        """`Passes.extrinsic`, from a table."""
        if not self._is_worth_a_table(seen):
            return super().extrinsic(scales, seen)
        words, places = self._every_word(seen)
        table, saturated = stages.extrinsic(self.design, scales, words)
        if saturated.any():
            self.saturations += int(np.count_nonzero(saturated.take(places).any(0)))
        return np.asarray(table[0].take(places))

    def decision(self, scales: Scales, seen: Ints) -> pmf.Decision:
        """`Passes.decision`, from tables."""
        if not self._is_worth_a_table(seen):
            return super().decision(scales, seen)
        design, half = self.design, self.design.constellation.axis_bits
        words, (i, q) = self._every_word(np.ascontiguousarray(seen))
        labels, llr, _ = stages.decision(design, scales, words)
        z = stages.evidence(design, scales, words[:1])
        weights = pmf.level_weights(design, pmf.level_scores(design, z, np.asarray(scales.w)))
        tails = weights.sum((0, 1)) - design.formats.exp_value.one
        return pmf.Decision(
            (labels >> half << half).take(i) | (labels % (1 << half)).take(q),
            np.concatenate([llr[:half].take(i, 1), llr[half:].take(q, 1)]),
            tails.take(i) + tails.take(q) <= pmf.settled_tail(design),
        )


def fixed_detector(design: Design, frame: Frame | PilotFrame) -> Detection:
    """The twin of `ep.golden.detect`."""
    return golden.detect(design, frame, CompiledPasses)


def core_outcome(design: Design, settings: EpSettings, samples: Ints) -> Outcome:
    """The twin of `ep.golden.core_outcome`."""
    return golden.core_outcome(design, settings, samples, CompiledPasses)
