"""The evidence that a diagnosis works from, and the trial that tests a guess on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...blocks.frontend import air
from ...design import Design
from ...errors import InputError
from ...numeric.arrays import Complexes
from .excerpt import Excerpt
from .intake import Intake
from .preambles import Placing, Spotted, at_any_rate, at_best_rate, at_known_rate
from .spectrum import Survey, survey

MARGIN_SYMBOLS = 512
"""An excerpt of a frame starts this many symbols early, to hold earlier paths and fill filters."""

# A trial is given the samples of this many frames, in case the first has faded.
_TRIAL_FRAMES = 3


class FailedFrame(NamedTuple):
    """What the receiver reported of a frame that failed its check."""

    sample: int
    mode: str
    snr_db: float
    cfo_hz: float
    evm_db: float | None


@dataclass(frozen=True, eq=False)
class CaseEvidence:
    """An excerpt of a recording of `count` samples, and what the receiver made of the recording.

    `failed` is the failed frame at the excerpt's start, or None if no frame was found there.
    `has_passed` says that some frame of the recording passed.
    """

    design: Design
    engine: str
    intake: Intake
    excerpt: Excerpt
    count: int
    failed: FailedFrame | None = None
    has_passed: bool = False

    @property
    def rate_hz(self) -> float:
        """The sample rate that the receiver took the recording to have."""
        return self.intake.rate_hz or air.sample_rate(self.design)

    @property
    def samples_per_symbol(self) -> float:
        """The samples per symbol that the receiver expected."""
        return air.OVERSAMPLING * self.rate_hz / air.sample_rate(self.design)

    @property
    def frame_samples(self) -> int:
        """The length that the receiver expected a frame to have."""
        return round(air.frame_symbols(self.design) * self.samples_per_symbol)

    @cached_property
    def samples(self) -> Complexes:
        """The excerpt in single precision, scaled by a power of two to a peak near 1."""
        samples = self.excerpt.samples
        parts = samples.view(samples.real.dtype)
        exponent = math.frexp(float(max(parts.max(), -parts.min())))[1]
        return np.ldexp(parts, -exponent).astype(np.float32).view(np.complex64)

    @cached_property
    def survey(self) -> Survey:
        """What the excerpt's spectrum holds."""
        return survey(self.samples, self.samples_per_symbol, self.intake.is_real)

    @cached_property
    def preamble(self) -> Spotted | None:
        """The preamble of the failed frame, or else any in the excerpt."""
        found = self._any_preamble()
        return found and at_best_rate(self.survey.samples, found, self.samples_per_symbol)

    def _any_preamble(self) -> Spotted | None:
        samples, band = self.survey.samples, self.survey.band
        step = self.samples_per_symbol
        if self.failed:
            head = samples[: round((2 * MARGIN_SYMBOLS + air.PREAMBLE) * step)]
            if found := at_known_rate(head, Placing(step, self.failed.cfo_hz / self.rate_hz)):
                return found
        if band and (found := at_any_rate(samples, band)):
            return found
        centre = band.centre if band else (self.intake.shift_hz or 0) / self.rate_hz
        return at_known_rate(samples, Placing(step, centre))

    def is_cured_by(self, design: Design, rate_hz: float, shift_hz: float | None) -> bool:
        """Return whether more of the excerpt's frames pass with these settings than did before."""
        if not (count := self._passing(design, rate_hz, shift_hz)) or not self.has_passed:
            return bool(count)
        return count > self._passing(self.design, self.rate_hz, self.intake.shift_hz)

    def _passing(self, design: Design, rate_hz: float, shift_hz: float | None) -> int:
        from ..conditioning import ConditionedRx

        step = air.OVERSAMPLING * rate_hz / air.sample_rate(design)
        start = max((self.preamble.sample if self.preamble else 0) - MARGIN_SYMBOLS * step, 0)
        length = (_TRIAL_FRAMES * air.frame_symbols(design) + 2 * MARGIN_SYMBOLS) * step
        # The engine `fixed` stands in for `rtl`: it gives the same bits, and far sooner.
        engine = "float" if self.engine == "float" else "fixed"
        try:
            receiver = ConditionedRx(
                design, engine, rate_hz=rate_hz, shift_hz=shift_hz, is_real=self.intake.is_real
            )
        except InputError:
            return 0
        frames = receiver.receive([self.samples[round(start) : round(start + length)]])
        return sum(frame.packet.payload is not None for frame in frames)
