"""The golden model of `ep`: the stages of `stages.py` and the estimator's, in their schedule.

An iteration is a survey of a few tones, a pass over the rows and a pass over the columns. Only a
few numbers go from each to the next, and no row or column depends on another of its own pass.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.link.frame import Detection, Frame, PilotFrame
from otfs_model.link.pilots import zadoff_chu
from otfs_model.numeric.arrays import Flags, Ints, join, split
from otfs_model.numeric.logarithm import LOG_FRACTION

from ..estimator import golden as estimator
from ..estimator.floating import Response
from ..estimator.golden import ResponseWords
from ..fft.golden import fft
from ..fft.plan import FftPlan
from ..pmf.golden import Decision
from . import stages
from .host import RowEstimate, ScaledRows, scale_frame
from .plans import floor_format, plans, symbol_format
from .ports import EpSettings
from .rules import SURE_ENOUGH, Rows, may_estimate_again
from .stages import Levels, Scales


class RowSums(NamedTuple):
    """The sums of `stages.noise_ratios` over a frame, and `stages.correlate` if it was wanted."""

    noise: int
    excess: int
    correlation: Ints | None


class EpOutcome(NamedTuple):
    """The results for the data's columns, the last response and sigma_2, and the seen symbols.

    `snr` is `estimator.sample_snr`, if the channel was estimated.
    """

    outcome: Outcome
    response: ResponseWords
    sigma_2: int
    seen: Ints
    snr: int = 0


class Passes:
    """The passes over one frame, and their count of saturations.

    Hardware transforms a row's response again in every pass. Here `load` keeps the result, and
    each row pass counts its saturations.
    """

    def __init__(self, design: Design, rows: Rows, samples: Ints) -> None:
        self.design, self.rows, self.samples, self.saturations = design, rows, samples, 0
        self.plans = plans(design, rows.points, rows.lags)
        self.working = design.formats.working.quantise(split(rows.known(design.doppler_bins)))

    def counted(self, result: tuple[Ints, Flags]) -> Ints:
        """A stage's words, once its saturations are counted."""
        self.saturations += int(np.count_nonzero(result[1]))
        return result[0]

    def transform(self, plan: FftPlan, blocks: Ints) -> Ints:
        """The FFT of blocks, which are first filled up with zeros."""
        missing = plan.points - blocks.shape[-1]
        return self.counted(fft(plan, np.pad(blocks, ((0, 0), (0, 0), (0, missing)))))

    def tone_gains(self, lags: Ints) -> Ints:
        """The FFT of each row's lags: short ones, whose results are interleaved."""
        plan, points, (_, rows, count) = self.plans.gains, self.rows.points, lags.shape
        turns = np.outer(np.arange(points // plan.points), np.arange(count))
        turned = stages.turn_lags(self.design, points, lags[:, :, None], turns[None])
        tones = self.transform(plan, turned.reshape(2, -1, count))
        return tones.reshape(2, rows, -1, plan.points).swapaxes(2, 3).reshape(2, rows, points)

    def load(self, response: ResponseWords) -> None:
        """Take a new response. The survey sees every second row, at two tones a lag."""
        before = self.saturations
        self.gain, self.drift = (self.tone_gains(part) for part in response[:2])
        self._wide_gains = self.saturations - before
        self.saturations = before + response.saturations
        surveyed = np.s_[:, ::2, :: max(self.rows.points // self.plans.gains.points // 2, 1)]
        self._surveyed = [
            stages.tone_power(self.design, part[surveyed]) for part in (self.gain, self.drift)
        ]

    def survey(self, levels: Levels) -> Levels:
        """The levels with their step, which the row pass needs from its first tone."""
        self.saturations += self._wide_gains
        weight = stages.tone_weight(self.design, levels, *self._surveyed)[1]
        bias = stages.tone_bias(self.design, weight, self._surveyed[0])
        mean = stages.mean_of(int(bias.sum()), bias.size)
        return levels._replace(step=stages.step_size(self.design, mean))

    def _residual(self, tones: Ints) -> Ints:
        design, rows, keep, plan = self.design, self.rows, self.counted, self.plans
        row = np.s_[..., : rows.columns]
        drifting = self.transform(plan.samples, keep(stages.echo(design, self.drift, tones)))
        left = keep(stages.cancel_drift(design, self.samples, drifting[row]))
        steady = keep(stages.echo(design, self.gain, tones))
        if rows.cyclic:
            return keep(stages.cancel(design, self.transform(plan.tones, left), steady))
        left = keep(stages.cancel(design, left, self.transform(plan.samples, steady)[row]))
        return self.transform(plan.tones, left)

    def row_pass(self, levels: Levels, correlates: bool) -> RowSums:
        """Add to the working values the equalised part of what they leave unexplained."""
        design, rows, keep = self.design, self.rows, self.counted
        tones = self.transform(self.plans.sent_tones, rows.with_history(self.working))
        left = self._residual(tones)
        powers = (stages.tone_power(design, part) for part in (self.gain, self.drift))
        noise, weight = stages.tone_weight(design, levels, *powers)
        taps = keep(stages.equaliser(design, levels.step, weight, self.gain))
        blocks = self.transform(self.plans.samples, keep(stages.equalise(design, taps, left)))
        working = self.working[..., rows.data]
        working[:] = keep(stages.correct(design, working, rows.overlapped(blocks)[..., rows.data]))
        noises, excesses = stages.noise_ratios(design, weight, noise, left)
        correlation = keep(stages.correlate(design, tones, left)) if correlates else None
        return RowSums(int(noises.sum()), int(excesses.sum()), correlation)

    def symbols(self) -> Ints:
        """The working values on the delay-Doppler grid, as `[axis, column, bin]`."""
        return self.transform(self.plans.symbols, self.working[..., self.rows.data].swapaxes(1, 2))

    def extrinsic(self, scales: Scales, seen: Ints) -> Ints:
        """`stages.extrinsic`."""
        return self.counted(stages.extrinsic(self.design, scales, seen))

    def decision(self, scales: Scales, seen: Ints) -> Decision:
        """`stages.decision`."""
        return stages.decision(self.design, scales, seen)

    def column_pass(self, scales: Scales) -> None:
        """Replace the working values by what the PMFs add to them."""
        columns = self.transform(self.plans.working, self.extrinsic(scales, self.symbols()))
        self.working[..., self.rows.data] = columns.swapaxes(1, 2)

    def estimate_again(self, response: ResponseWords, correlation: Ints) -> ResponseWords:
        """The response with the whole of each row as its pilot."""
        design, rows = self.design, self.rows
        error = self.transform(self.plans.samples, correlation)[..., : rows.lags]
        looks = self.counted(stages.renewed_look(design, rows.points, response.mean, error))
        return estimator.smooth(design, estimator.shape_words(design, rows.columns), looks)


def iterations(
    passes: Passes, response: ResponseWords, floor: int, renews: bool, stop_variance: int = 0
) -> Iterator[tuple[ResponseWords, Levels, Scales]]:
    """Iterate, and pause after each row pass. `floor` is a sample's noise, in `power_format`.

    It stops early once the symbols' noise is down to `stop_variance`, in the format `tone_noise`.
    """
    design, rows = passes.design, passes.rows
    passes.load(response)
    variance, noise, renewals = design.formats.tone_noise.one, 0, 0
    for iteration in range(design.iterations):
        again = renews and may_estimate_again(design, iteration, renewals)
        levels = passes.survey(Levels(stages.noise_level(design, floor + response.error), variance))
        sums = passes.row_pass(levels, again and variance <= SURE_ENOUGH * noise)
        noise_ratio = stages.mean_of(sums.noise, design.doppler_bins * rows.points)
        excess = stages.mean_of(sums.excess, design.symbols)
        noise = stages.symbol_noise(design, levels.step, noise_ratio, excess)
        scales = stages.column_scales(design, noise)
        if sums.correlation is not None:
            passes.load(response := passes.estimate_again(response, sums.correlation))
            renewals += 1
        yield response, levels, scales
        if iteration == design.iterations - 1 or noise <= stop_variance:
            return
        passes.column_pass(scales)
        variance = scales.variance


def detector(
    passes: Passes, response: ResponseWords, floor: int, renews: bool, stop_variance: int = 0
) -> EpOutcome:
    """Detect one frame: its `iterations`, and then its decisions."""
    *earlier, (response, levels, scales) = iterations(
        passes, response, floor, renews, stop_variance
    )
    seen = passes.symbols().swapaxes(1, 2)
    labels, llr, settled = passes.decision(scales, stages.kept(passes.design, seen))
    outcome = Outcome(labels, llr, len(earlier) + 1, int(settled.sum()), passes.saturations)
    return EpOutcome(outcome, response, levels.sigma_2, seen)


def receiver(
    design: Design, rows: Rows, samples: Ints, passes: type[Passes] = Passes, stop_variance: int = 0
) -> EpOutcome:
    """Estimate and detect, from words `[axis, row, column]` in the format `stored_sample` alone.

    The estimator also uses the start of a row N, if a closing word was stored there.
    """
    assert rows.word is not None
    first = estimator.estimate(design, rows.word, samples)
    frame = passes(design, rows, samples[:, : design.doppler_bins])
    found = detector(
        frame, first, estimator.sample_noise(rows.word, first.noise), True, stop_variance
    )
    return found._replace(snr=estimator.sample_snr(rows.word, samples.shape[1], first.snr))


def quantise_settings(design: Design, scaled: ScaledRows) -> EpSettings:
    """A scaled frame's registers. The stored samples' own rounding is noise too."""
    f, settings = design.formats, EpSettings(design.iterations, design.reestimates)
    if not scaled.told:
        return settings
    mean, slope = (f.response.quantise(split(part)) for part in scaled.told[:2])
    floor = floor_format(design).quantise(scaled.sigma_2 + 4.0**-f.stored_sample.fraction / 6)
    return settings._replace(response=ResponseWords(mean, slope), floor=int(floor))


def quantise_samples(design: Design, scaled: ScaledRows, _: object = None) -> Ints:
    """A scaled frame's samples, as `[axis, row, column]`."""
    return design.formats.stored_sample.quantise(split(scaled.samples))


def core_outcome(
    design: Design, settings: EpSettings, samples: Ints, passes: type[Passes] = Passes
) -> Outcome:
    """What the core `detector` gives, or without a response the core `receiver`."""
    design = design.replace(iterations=settings.iterations, reestimates=settings.reestimates)
    lags = design.guard + (settings.response is not None)
    rows = Rows(design.delay_bins, lags, True, word=zadoff_chu(design.guard))
    if settings.response is None:
        found = receiver(design, rows, samples, passes).outcome
    else:
        frame = passes(design, rows, samples)
        found = detector(frame, settings.response, settings.floor, False).outcome
    words = (design.guard, design.guard)
    labels, llr = np.pad(found.labels, ((0, 0), words)), np.pad(found.llr, ((0, 0), (0, 0), words))
    return replace(found, labels=labels, llr=llr)


def detect(design: Design, frame: Frame | PilotFrame, passes: type[Passes] = Passes) -> Detection:
    """Quantise a frame as a host would, detect it, and say what the words stand for."""
    f, qam, scaled = design.formats, design.constellation, scale_frame(design, frame)
    rows, powers = scaled.rows, estimator.power_format(design)
    samples, settings = quantise_samples(design, scaled), quantise_settings(design, scaled)
    if settings.response:
        found = detector(passes(design, rows, samples), settings.response, settings.floor, False)
        estimate = None
    else:
        found = receiver(
            design, rows, samples, passes, int(f.tone_noise.quantise(scaled.stop_variance))
        )
        means, slopes = (join(f.response.real(part)) for part in found.response[:2])
        response = Response(means, slopes, found.response.noise / powers.one)
        sigma_2, snr = found.sigma_2 / f.tone_noise.one, 2 ** (found.snr / 2**LOG_FRACTION)
        estimate = RowEstimate(design, response, sigma_2, scaled.gain, scaled.notes, snr)

    outcome = found.outcome
    x_est, llr = np.zeros(design.shape, complex), np.zeros((*design.shape, qam.bits))
    x_est[:, rows.data] = qam.points[outcome.labels]
    llr[:, rows.data] = np.moveaxis(outcome.llr, 0, -1) / f.llr.one
    eta = outcome.settled / outcome.labels.size
    return Detection(
        x_est,
        llr,
        outcome.iterations,
        eta,
        outcome.saturations,
        notes=scaled.notes,
        estimate=estimate,
        equalised=join(found.seen) * (qam.energy**0.5 / symbol_format(design).one),
    )
