"""What fixed point loses to floating point, in dB, measured frame by frame on the same frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...design import Design
from ...errors import InputError
from ...link.fading import Fading
from ...numeric.arrays import Flags, Ints
from ...numeric.qam import ORDERS
from ..plan import Study, Variant, data_bits
from ..pools import Pool
from ..run import Progress, errors_by_frame

TOP_SNR_DB = 30.0
"""Where an error floor is looked for, unless the target's own SNR comes within 6 dB of it."""

DIVERGED = 0.2
"""A frame with more than this share of its bits wrong has diverged."""

_FIRST_SNR_DB = (12.0, 18.0, 24.0)
_STEP_DB = 2.0
_SNR_RANGE_DB = (-20.0, 44.0)
_Z_95 = 1.96


@dataclass(frozen=True)
class Loss:
    """The SNR that fixed point needs beyond float's, with its 95% interval; and the floor test.

    Message passing diverges on a rare frame, in either arithmetic, and the least change decides
    whether it does. One such frame would outweigh all the others, so `db` is over the frames on
    which neither engine diverged. `diverged` and `float_diverged` count the rest, and `raw_db` is
    the loss over all frames.

    `top_errors` and `float_top_errors` are over all frames at the top SNR. `floor` says that fixed
    point's excess there is more than half of float's errors plus a hundredth of the target BER, or
    that it diverges significantly more often at the target.
    """

    db: float
    low_db: float
    high_db: float
    raw_db: float
    diverged: int
    float_diverged: int
    top_errors: int
    float_top_errors: int
    floor: bool

    def within(self, db: float) -> bool:
        """Whether the loss is at most `db`, with no floor."""
        return self.db <= db and not self.floor

    def surely_within(self, db: float) -> bool:
        """Whether the whole of the loss's interval is at most `db`, with no floor."""
        return self.high_db <= db and not self.floor


class Baseline:
    """The float engine on one set of frames, around the SNR at which it reaches `ber`.

    A loss is the ratio of fixed point's errors to float's at `snr_db`, turned into dB by the slope
    of float's curve over the dB below. Beyond a dB or so, that is an extrapolation. Both
    engines get the damping that the core can hold, or its rounding would pass for a gain.
    """

    def __init__(
        self,
        design: Design,
        channel: Fading,
        ber: float,
        frames: int,
        seed: int,
        pool: Pool,
        progress: Progress | None = None,
    ) -> None:
        steps = design.formats.damping.one
        self.design = design.replace(damping=max(int(design.damping * steps), 1) / steps)
        self.channel, self.ber = channel, ber
        self.frames, self.seed = frames, seed
        self._pool, self._progress = pool, progress
        self.bits = frames * data_bits(design)
        self.snr_db = self._find_snr()
        self.top_snr_db = max(TOP_SNR_DB, self.snr_db + 6)
        below, self._errors, top = self._run("float", [self.snr_db - 1, *self._snrs], [{}])
        self._top_errors = int(top.sum())
        sound = self._sound(below) & self._sound(self._errors)
        if not below[sound].sum() > self._errors[sound].sum() > 0:
            raise InputError(
                f"{frames} frames have too few errors at a BER of {ber:g} to measure a loss; "
                "ask for more frames or a higher BER"
            )
        self._nepers_a_db = math.log(below[sound].sum() / self._errors[sound].sum())

    @property
    def float_ber(self) -> float:
        """What the float engine gave at `snr_db`, less the errors of frames that diverged."""
        return int(self._errors[self._sound(self._errors)].sum()) / self.bits

    def losses(self, variants: Sequence[Variant]) -> list[Loss]:
        """The fixed engine's loss with each of these changes to the design."""
        errors = self._run("fixed", self._snrs, variants).reshape(len(variants), 2, -1)
        return [self._loss(at_target, int(at_top.sum())) for at_target, at_top in errors]

    @property
    def _snrs(self) -> list[float]:
        return [self.snr_db, self.top_snr_db]

    def _run(self, engine: str, snrs: Sequence[float], variants: Sequence[Variant]) -> Ints:
        study = Study(self.design, self.channel, snrs, [engine], variants, self.seed, self.frames)
        return errors_by_frame(study, self._pool, self._progress)

    def _find_snr(self) -> float:
        @cache
        def excess(snr_db: float) -> float:
            errors = self._run("float", [snr_db], [{}])[0]
            sound = errors[self._sound(errors)]
            # Where most frames are that bad, the cause is noise.
            total = int((sound if 2 * len(sound) > len(errors) else errors).sum())
            return math.log(max(total, 0.5) / self.bits / self.ber)

        low = _FIRST_SNR_DB[ORDERS.index(self.design.qam)]
        while not excess(low) > 0 >= excess(low + _STEP_DB):
            low += _STEP_DB if excess(low) > 0 else -_STEP_DB
            if not _SNR_RANGE_DB[0] <= low <= _SNR_RANGE_DB[1]:
                raise InputError(
                    f"on {self.frames} frames of this channel, floating point does not cross a BER "
                    f"of {self.ber:g}; ask for another BER, more frames or more taps"
                )
        return round(low + _STEP_DB * excess(low) / (excess(low) - excess(low + _STEP_DB)), 1)

    def _sound(self, errors: Ints) -> Flags:
        return errors <= DIVERGED * self.bits / self.frames

    def _decibels(self, errors: Ints, float_errors: Ints) -> tuple[float, float]:
        """A loss, and half of its interval: from each frame's pull on the ratio's logarithm."""
        total, float_total = max(int(errors.sum()), 1), max(int(float_errors.sum()), 1)
        pulls = errors / total - float_errors / float_total
        margin = _Z_95 * math.sqrt(np.square(pulls).sum())
        return math.log(total / float_total) / self._nepers_a_db, margin / self._nepers_a_db

    def _loss(self, errors: Ints, top_errors: int) -> Loss:
        sound, float_sound = self._sound(errors), self._sound(self._errors)
        db, margin = self._decibels(errors[sound & float_sound], self._errors[sound & float_sound])
        diverged, float_diverged = int((~sound).sum()), int((~float_sound).sum())
        unstable = diverged - float_diverged > _Z_95 * math.sqrt((sound != float_sound).sum())
        excess = top_errors > 1.5 * self._top_errors + self.ber / 100 * self.bits
        return Loss(
            db=db,
            low_db=db - margin,
            high_db=db + margin,
            raw_db=self._decibels(errors, self._errors)[0],
            diverged=diverged,
            float_diverged=float_diverged,
            top_errors=top_errors,
            float_top_errors=self._top_errors,
            floor=unstable or excess,
        )
