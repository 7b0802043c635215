"""The golden model of `ep`, which runs the integer stages in the order that the hardware does.

An iteration has three steps. A survey of a subset of the subcarriers sets the equaliser's step
size. A row pass equalises each row. A column pass then applies the QAM constellation to each
symbol. Only a few scalars go from one step to the next, and no row or column depends on another of
the same pass.

The passes update the working values, which are the current estimates of the sent time samples.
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
from .rules import REESTIMATE_RATIO, Rows, may_reestimate
from .stages import Levels, Scales


class RowSums(NamedTuple):
    """The statistics that one row pass gathers.

    `noise` and `excess` are the two results of `stages.noise_ratios`, summed over the frame.
    `correlation` is the result of `stages.correlate` if a re-estimation follows, and otherwise
    None.
    """

    noise: int
    excess: int
    correlation: Ints | None


class EpOutcome(NamedTuple):
    """The results of detecting one frame, as integers.

    `outcome` holds the labels and LLRs of the data columns. `response` and `sigma_2` are the last
    channel response and noise variance. `seen` holds the equalised symbols. If the channel was
    estimated, `snr` is the result of `estimator.sample_snr`.
    """

    outcome: Outcome
    response: ResponseWords
    sigma_2: int
    seen: Ints
    snr: int = 0


class Passes:
    """Runs the row and column passes over one frame, and counts their saturations.

    The hardware transforms each row's channel response again in every pass. This model transforms
    it once, in `load`. So that both report the same count, `survey` adds the saturations of that
    transform in every iteration.
    """

    def __init__(self, design: Design, rows: Rows, samples: Ints) -> None:
        self.design = design
        self.rows = rows
        self.samples = samples
        self.saturations = 0
        self.plans = plans(design, rows.points, rows.lags)
        self.working = design.formats.working.quantise(split(rows.known(design.doppler_bins)))

    def counted(self, result: tuple[Ints, Flags]) -> Ints:
        """Add a stage's saturation flags to the count, and return its values."""
        self.saturations += int(np.count_nonzero(result[1]))
        return result[0]

    def transform(self, plan: FftPlan, blocks: Ints) -> Ints:
        """Return the FFT of each block, after zero-padding it to the plan's length."""
        missing = plan.points - blocks.shape[-1]
        return self.counted(fft(plan, np.pad(blocks, ((0, 0), (0, 0), (0, missing)))))

    def tone_gains(self, lags: Ints) -> Ints:
        """Return each row's gain on every subcarrier, from its gain at each lag.

        The response has few lags, so several short FFTs replace one long FFT. Each works on the
        lags times a different phase ramp, and their results are interleaved.
        """
        plan = self.plans.gains
        points = self.rows.points
        _, rows, count = lags.shape
        turns = np.outer(np.arange(points // plan.points), np.arange(count))
        turned = stages.turn_lags(self.design, points, lags[:, :, None], turns[None])
        tones = self.transform(plan, turned.reshape(2, -1, count))
        return tones.reshape(2, rows, -1, plan.points).swapaxes(2, 3).reshape(2, rows, points)

    def load(self, response: ResponseWords) -> None:
        """Transform a new channel response to the subcarriers, for the passes that follow.

        This also picks what the survey reads: in every second row, twice as many subcarriers as a
        short FFT has points.
        """
        before = self.saturations
        self.gain, self.drift = (self.tone_gains(part) for part in response[:2])
        self._gain_saturations = self.saturations - before
        self.saturations = before + response.saturations
        surveyed = np.s_[:, ::2, :: max(self.rows.points // self.plans.gains.points // 2, 1)]
        self._surveyed = [
            stages.tone_power(self.design, part[surveyed]) for part in (self.gain, self.drift)
        ]

    def survey(self, levels: Levels) -> Levels:
        """Return `levels` with the step size, which the row pass needs before it can start."""
        self.saturations += self._gain_saturations
        weight = stages.tone_weight(self.design, levels, *self._surveyed)[1]
        bias = stages.tone_bias(self.design, weight, self._surveyed[0])
        mean = stages.mean_of(int(bias.sum()), bias.size)
        return levels._replace(step=stages.step_size(self.design, mean))

    def _residual(self, tones: Ints) -> Ints:
        """Return the received spectrum minus the one that the working values predict."""
        design = self.design
        rows = self.rows
        counted = self.counted
        plan = self.plans
        row = np.s_[..., : rows.columns]
        drifting = self.transform(plan.samples, counted(stages.echo(design, self.drift, tones)))
        residual = counted(stages.cancel_drift(design, self.samples, drifting[row]))
        steady = counted(stages.echo(design, self.gain, tones))
        if rows.cyclic:
            return counted(stages.cancel(design, self.transform(plan.tones, residual), steady))
        residual = counted(
            stages.cancel(design, residual, self.transform(plan.samples, steady)[row])
        )
        return self.transform(plan.tones, residual)

    def row_pass(self, levels: Levels, correlates: bool) -> RowSums:
        """Equalise each row's residual, and add the result to the working values.

        With `correlates`, the returned sums include the correlation that `reestimate` needs.
        """
        design = self.design
        rows = self.rows
        counted = self.counted
        tones = self.transform(self.plans.sent_tones, rows.with_history(self.working))
        residual = self._residual(tones)
        powers = (stages.tone_power(design, part) for part in (self.gain, self.drift))
        noise, weight = stages.tone_weight(design, levels, *powers)
        taps = counted(stages.equaliser(design, levels.step, weight, self.gain))
        blocks = self.transform(
            self.plans.samples, counted(stages.equalise(design, taps, residual))
        )
        working = self.working[..., rows.data]
        working[:] = counted(
            stages.correct(design, working, rows.overlapped(blocks)[..., rows.data])
        )
        noises, excesses = stages.noise_ratios(design, weight, noise, residual)
        correlation = counted(stages.correlate(design, tones, residual)) if correlates else None
        return RowSums(int(noises.sum()), int(excesses.sum()), correlation)

    def symbols(self) -> Ints:
        """Return the working values on the delay-Doppler grid, as `[axis, column, bin]`."""
        return self.transform(self.plans.symbols, self.working[..., self.rows.data].swapaxes(1, 2))

    def extrinsic(self, scales: Scales, seen: Ints) -> Ints:
        """Apply `stages.extrinsic` to the equalised symbols, and count its saturations."""
        return self.counted(stages.extrinsic(self.design, scales, seen))

    def decision(self, scales: Scales, seen: Ints) -> Decision:
        """Apply `stages.decision` to the equalised symbols."""
        return stages.decision(self.design, scales, seen)

    def column_pass(self, scales: Scales) -> None:
        """Replace the working values by the symbols' extrinsic estimates, as time samples."""
        columns = self.transform(self.plans.working, self.extrinsic(scales, self.symbols()))
        self.working[..., self.rows.data] = columns.swapaxes(1, 2)

    def reestimate(self, response: ResponseWords, correlation: Ints) -> ResponseWords:
        """Return a new channel response, using each whole detected row as a pilot."""
        design = self.design
        rows = self.rows
        error = self.transform(self.plans.samples, correlation)[..., : rows.lags]
        pilot_snapshots = self.counted(
            stages.reestimated_snapshot(design, rows.points, response.mean, error)
        )
        return estimator.smooth(
            design, estimator.shape_tables(design, rows.columns), pilot_snapshots
        )


def iterations(
    passes: Passes,
    response: ResponseWords,
    floor: int,
    estimates_channel: bool,
    stop_variance: int = 0,
) -> Iterator[tuple[ResponseWords, Levels, Scales]]:
    """Run the iterations, and yield the response, levels and scales after each row pass.

    `floor` is the noise variance of a received sample, in `power_format`. The channel is
    re-estimated only with `estimates_channel`. The loop ends early once the noise variance of the
    equalised symbols is at most `stop_variance`, which is in the format `tone_noise`.
    """
    design = passes.design
    rows = passes.rows
    passes.load(response)
    variance = design.formats.tone_noise.one
    noise = 0
    reestimates_done = 0
    for iteration in range(design.iterations):
        may_update = estimates_channel and may_reestimate(design, iteration, reestimates_done)
        levels = passes.survey(Levels(stages.noise_level(design, floor + response.error), variance))
        sums = passes.row_pass(levels, may_update and variance <= REESTIMATE_RATIO * noise)
        noise_ratio = stages.mean_of(sums.noise, design.doppler_bins * rows.points)
        excess = stages.mean_of(sums.excess, design.symbols)
        noise = stages.symbol_noise(design, levels.step, noise_ratio, excess)
        scales = stages.column_scales(design, noise)
        if sums.correlation is not None:
            passes.load(response := passes.reestimate(response, sums.correlation))
            reestimates_done += 1
        yield response, levels, scales
        if iteration == design.iterations - 1 or noise <= stop_variance:
            return
        passes.column_pass(scales)
        variance = scales.variance


def detector(
    passes: Passes,
    response: ResponseWords,
    floor: int,
    estimates_channel: bool,
    stop_variance: int = 0,
) -> EpOutcome:
    """Detect one frame: run `iterations` with these arguments, and then decide each symbol."""
    *earlier, (response, levels, scales) = iterations(
        passes, response, floor, estimates_channel, stop_variance
    )
    seen = passes.symbols().swapaxes(1, 2)
    labels, llr, settled = passes.decision(scales, stages.kept(passes.design, seen))
    outcome = Outcome(labels, llr, len(earlier) + 1, int(settled.sum()), passes.saturations)
    return EpOutcome(outcome, response, levels.sigma_2, seen)


def receiver(
    design: Design, rows: Rows, samples: Ints, passes: type[Passes] = Passes, stop_variance: int = 0
) -> EpOutcome:
    """Estimate the channel from the unique words, and detect the frame.

    `samples` is `[axis, row, column]` in the format `stored_sample`. It may have an extra row that
    starts with the unique word after the frame, which only the estimator uses.
    """
    assert rows.word is not None
    first = estimator.estimate(design, rows.word, samples)
    frame = passes(design, rows, samples[:, : design.doppler_bins])
    found = detector(
        frame, first, estimator.sample_noise(rows.word, first.noise), True, stop_variance
    )
    return found._replace(snr=estimator.sample_snr(rows.word, samples.shape[1], first.snr))


def quantise_settings(design: Design, scaled: ScaledRows) -> EpSettings:
    """Return the register values for a scaled frame.

    With known CSI, the noise variance includes the quantisation noise of the stored samples.
    """
    formats = design.formats
    settings = EpSettings(design.iterations, design.reestimates)
    if not scaled.known_csi:
        return settings
    mean, slope = (formats.response.quantise(split(part)) for part in scaled.known_csi[:2])
    floor = floor_format(design).quantise(scaled.sigma_2 + 4.0**-formats.stored_sample.fraction / 6)
    return settings._replace(response=ResponseWords(mean, slope), floor=int(floor))


def quantise_samples(design: Design, scaled: ScaledRows, _: object = None) -> Ints:
    """Return a scaled frame's samples in the format `stored_sample`, as `[axis, row, column]`."""
    return design.formats.stored_sample.quantise(split(scaled.samples))


def core_outcome(
    design: Design, settings: EpSettings, samples: Ints, passes: type[Passes] = Passes
) -> Outcome:
    """Return the output of the core `detector`, or of `receiver` if `settings` has no response."""
    design = design.replace(iterations=settings.iterations, reestimates=settings.reestimates)
    lags = design.guard + (settings.response is not None)
    rows = Rows(design.delay_bins, lags, True, word=zadoff_chu(design.guard))
    if settings.response is None:
        found = receiver(design, rows, samples, passes).outcome
    else:
        frame = passes(design, rows, samples)
        found = detector(frame, settings.response, settings.floor, False).outcome
    guards = (design.guard, design.guard)
    labels, llr = (
        np.pad(found.labels, ((0, 0), guards)),
        np.pad(found.llr, ((0, 0), (0, 0), guards)),
    )
    return replace(found, labels=labels, llr=llr)


def detect(design: Design, frame: Frame | PilotFrame, passes: type[Passes] = Passes) -> Detection:
    """Quantise a frame as a host would, detect it, and convert the results to real units."""
    formats = design.formats
    qam = design.constellation
    scaled = scale_frame(design, frame)
    rows = scaled.rows
    powers = estimator.power_format(design)
    samples = quantise_samples(design, scaled)
    settings = quantise_settings(design, scaled)
    if settings.response:
        found = detector(passes(design, rows, samples), settings.response, settings.floor, False)
        estimate = None
    else:
        found = receiver(
            design, rows, samples, passes, int(formats.tone_noise.quantise(scaled.stop_variance))
        )
        means, slopes = (join(formats.response.real(part)) for part in found.response[:2])
        response = Response(means, slopes, found.response.noise / powers.one)
        sigma_2 = found.sigma_2 / formats.tone_noise.one
        snr = 2 ** (found.snr / 2**LOG_FRACTION)
        estimate = RowEstimate(design, response, sigma_2, scaled.gain, scaled.notes, snr)

    outcome = found.outcome
    x_est, llr = np.zeros(design.shape, complex), np.zeros((*design.shape, qam.bits))
    x_est[:, rows.data] = qam.points[outcome.labels]
    llr[:, rows.data] = np.moveaxis(outcome.llr, 0, -1) / formats.llr.one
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
