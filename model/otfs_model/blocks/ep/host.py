"""The host's side of `ep`: samples at a standard scale, and a told channel as a response."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.errors import InputError
from otfs_model.link.channel import Paths, outer_sum
from otfs_model.link.frame import Detection, Frame, PilotFrame, StoredFrame
from otfs_model.link.pilots import WordPilot, zadoff_chu
from otfs_model.numeric.arrays import Complexes

from ..estimator.checks import long_echoes, word_notes
from ..estimator.floating import Response
from ..estimator.paths import response_paths
from ..estimator.shapes import ramp, row_parts
from .ports import require_cyclic
from .rules import Rows

STRONGEST_ROW = 2.5
"""The power of the strongest row. Full scale is then 3.6 deviations, which balances its clipping
against the rounding of nine bits."""

_TOO_FAST = 3e-3
_WORD_POWERS = (1 / 4, 4)


def defaults(chosen: Mapping[str, Any]) -> dict[str, int]:
    """Where the defaults differ from those of `mp`."""
    return {"iterations": {4: 5, 16: 8, 64: 10}[chosen["qam"]]}


def stored_words(design: Design) -> dict[str, int]:
    """How many of each word the radio's large memories hold. A frame arrives beside the last."""
    return {"stored_sample": 4 * design.symbols, "working": 2 * design.symbols}


def takes_pilot(design: Design, frame: Frame | PilotFrame) -> bool:
    """Whether the frame has a word near the data's power, and no echo is known to outlast it."""
    if frame.pilot is None or not isinstance(form := frame.pilot.form, WordPilot):
        return False
    power = np.mean(np.abs(form.samples) ** 2) / design.constellation.energy
    if not _WORD_POWERS[0] <= power <= _WORD_POWERS[1]:
        return False
    if isinstance(frame, PilotFrame):
        return True
    first, last = frame.paths.extent
    return first >= 0 and last <= len(form.samples)


@dataclass(frozen=True, eq=False)
class ScaledRows:
    """A frame's samples times `gain`. `told` is its channel, unless that is to be estimated.

    A response carries symbols of power 1 to these samples. `sigma_2` is at their scale too, and
    includes what a told response leaves out. `stop_variance` is as in `StoredFrame`.
    """

    samples: Complexes
    rows: Rows
    gain: float
    told: Response | None
    sigma_2: float
    notes: tuple[str, ...]
    stop_variance: float = 0.0


def row_response(design: Design, paths: Paths) -> Response:
    """The response of paths at whole lags. Its `error` is their curvature within a row."""
    rows, columns = design.shape
    moving = design.pulse != "ideal"
    mean, slope = row_parts(paths.dopplers / rows * moving, columns)
    turn, lags = 2j * np.pi / design.symbols * paths.dopplers, paths.delays
    middle = paths.gains * np.exp(turn * (moving * (columns - 1) / 2 - lags))
    by_row = np.exp(np.outer(turn, np.arange(rows) * columns))
    weights = np.stack([middle * mean, middle * 1j * slope], 1)
    parts = np.zeros((2, rows, lags.max() + 1), complex)
    for lag in np.unique(lags):
        parts[..., lag] = outer_sum(weights[lags == lag], by_row[lags == lag])
    curvature = np.abs(paths.gains) ** 2 * np.maximum(1 - mean**2 - slope**2, 0)
    return Response(parts[0], parts[1], error=float(curvature.sum()))


def scale_frame(design: Design, frame: Frame | PilotFrame) -> ScaledRows:
    """Scale a frame whose pilot, if it has one, `takes_pilot` has accepted."""
    columns, root = design.delay_bins, design.constellation.energy**0.5
    form = frame.pilot and frame.pilot.form
    word = form.samples / root if isinstance(form, WordPilot) else None
    if isinstance(frame, StoredFrame):
        rows = Rows(columns, design.guard, True, word=word)
        return ScaledRows(frame.rows, rows, 1.0, None, 0.0, (), frame.stop_variance)
    # A first, rough scale keeps the squares below within floating-point range.
    size = frame.peak
    if isinstance(frame, Frame):
        size = max(size, float(np.abs(frame.paths.gains).max()), frame.sigma_2**0.5)
    size = size or 1.0
    samples = frame.samples * (1 / size)
    power = float((samples.real**2 + samples.imag**2).mean(1).max())

    if isinstance(frame, PilotFrame):
        assert word is not None
        gain = (STRONGEST_ROW / (power or 1.0)) ** 0.5
        rows, notes = Rows(columns, len(word), True, word=word), word_notes(samples, word)
        return ScaledRows(samples * gain, rows, gain / size, None, 0.0, tuple(notes))

    mean, slope, _, error, _ = row_response(design, frame.paths.scaled(root / size))
    sigma_2, signal = frame.sigma_2 / size / size, float((np.abs(mean) ** 2).sum(1).max())
    gain = (STRONGEST_ROW / (max(power, signal + sigma_2) or 1.0)) ** 0.5
    cyclic = word is not None or design.pulse == "ideal"
    if word is not None:
        # Hardware holds every lag that a word allows, and the transform's length follows from that.
        if (missing := len(word) + 1 - mean.shape[1]) < 0:
            raise InputError(long_echoes(len(word)))
        mean, slope = (np.pad(part, ((0, 0), (0, missing))) for part in (mean, slope))
    rows = Rows(columns, mean.shape[1], cyclic, design.pulse != "rect", word)
    note = (
        "a Doppler is too fast for ep, which takes each gain as a straight line within a row; "
        "the rest is added to sigma_2, so use shorter rows, or the mp or dt detector"
    )
    return ScaledRows(
        samples * gain,
        rows,
        gain / size,
        Response(mean * gain, slope * gain),
        (sigma_2 + error) * gain**2,
        (note,) if error > max(sigma_2, _TOO_FAST * signal) else (),
    )


def core_for(design: Design, frame: Frame | PilotFrame) -> str:
    """The core that is told the channel, or the one that estimates it. Both know just one word."""
    require_cyclic(design)
    form, word = frame.pilot and frame.pilot.form, zadoff_chu(design.guard)
    sent = form.samples / design.constellation.energy**0.5 if isinstance(form, WordPilot) else []
    if len(sent) != len(word) or not np.allclose(sent, word, atol=1e-4):
        raise InputError(
            f"the hardware of ep takes only frames with its own word of {design.guard} samples, "
            "and echoes within that guard; use the fixed engine for this one"
        )
    return "detector" if isinstance(frame, Frame) else "receiver"


def detection_of(design: Design, scaled: ScaledRows, outcome: Outcome) -> Detection:
    """What a core's answer stands for. Its eta counts the data's cells alone."""
    eta = outcome.settled / outcome.labels[:, scaled.rows.data].size
    return replace(outcome.detection(design), eta=eta, notes=scaled.notes)


@dataclass(frozen=True, eq=False)
class RowEstimate:
    """What `ep` estimated, in its own units. Paths are fitted to it only if they are asked for.

    `snr` is the samples' signal power over their noise, as the pilot shows it.
    """

    design: Design
    response: Response
    noise: float
    gain: float
    notes: tuple[str, ...]
    snr: float

    @property
    def sigma_2(self) -> float:
        """The noise variance at the frame's scale, with the estimate's own error."""
        return self.noise / self.gain / self.gain

    @property
    def gains(self) -> Complexes:
        """Each row's mean impulse response at the frame's scale, as `[row, lag]`."""
        return np.asarray(self.response.mean / self.gain / self.design.constellation.energy**0.5)

    def echoes(self, samples: Complexes) -> Complexes:
        """What would arrive of N x M time samples whose rows are cyclic, without noise."""
        tones, columns = np.fft.fft(samples), samples.shape[1]
        mean, slope = (np.fft.ifft(np.fft.fft(x, columns) * tones) for x in self.response[:2])
        scale = self.gain * self.design.constellation.energy**0.5
        return np.asarray((mean + ramp(columns) * slope) / scale)

    @cached_property
    def paths(self) -> Paths:
        """Paths that make this response, at the frame's scale."""
        paths = response_paths(self.response, self.design.delay_bins)
        return paths.scaled(1 / self.gain / self.design.constellation.energy**0.5)
