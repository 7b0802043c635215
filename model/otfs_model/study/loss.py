"""What fixed point loses to floating point, in dB, measured frame by frame on the same frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Ints
from ..design import Design
from ..errors import InputError
from ..fading import Fading
from ..qam import ORDERS
from .plan import Study, Variant
from .pools import Pool
from .run import Progress, errors_by_frame

TOP_SNR_DB = 30.0
"""Where an error floor is looked for, unless the target's own SNR comes within 6 dB of it."""

_FIRST_SNR_DB = (12.0, 18.0, 24.0)
_STEP_DB = 2.0
_SNR_RANGE_DB = (-20.0, 44.0)
_Z_95 = 1.96


@dataclass(frozen=True)
class Loss:
    """The SNR that fixed point needs beyond float's, with its 95% interval; and the floor test.

    `top_errors` and `float_top_errors` are bit errors at the top SNR. `floor` says that fixed
    point's excess there is more than a hundredth of the target BER plus half of float's errors.
    """

    db: float
    low_db: float
    high_db: float
    top_errors: int
    float_top_errors: int
    floor: bool

    def within(self, db: float) -> bool:
        """Whether the loss is at most `db`, with no floor."""
        return self.db <= db and not self.floor


class Baseline:
    """The float engine on one set of frames, around the SNR at which it reaches `ber`.

    A loss is the ratio of fixed point's errors to float's at `snr_db`, turned into dB by the slope
    of float's curve over the dB below. Beyond a dB or so, that is an extrapolation.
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
        self.design, self.channel, self.ber = design, channel, ber
        self.frames, self.seed = frames, seed
        self._pool, self._progress = pool, progress
        self.bits = frames * design.symbols * design.constellation.bits
        self.snr_db = self._find_snr()
        self.top_snr_db = max(TOP_SNR_DB, self.snr_db + 6)
        below, self._errors, top = self._run("float", [self.snr_db - 1, *self._snrs], [{}])
        self._top_errors = int(top.sum())
        if not below.sum() > self._errors.sum() > 0:
            raise InputError(
                f"{frames} frames have too few errors at a BER of {ber:g} to measure a loss; "
                "ask for more frames or a higher BER"
            )
        self._nepers_a_db = math.log(below.sum() / self._errors.sum())

    @property
    def float_ber(self) -> float:
        """What the float engine gave at `snr_db`."""
        return int(self._errors.sum()) / self.bits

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
            errors = int(self._run("float", [snr_db], [{}]).sum())
            return math.log(max(errors, 0.5) / self.bits / self.ber)

        low = _FIRST_SNR_DB[ORDERS.index(self.design.qam)]
        while not excess(low) > 0 >= excess(low + _STEP_DB):
            low += _STEP_DB if excess(low) > 0 else -_STEP_DB
            if not _SNR_RANGE_DB[0] <= low <= _SNR_RANGE_DB[1]:
                raise InputError(
                    f"on {self.frames} frames of this channel, floating point does not cross a BER "
                    f"of {self.ber:g}; ask for another BER, more frames or more taps"
                )
        return round(low + _STEP_DB * excess(low) / (excess(low) - excess(low + _STEP_DB)), 1)

    def _loss(self, errors: Ints, top_errors: int) -> Loss:
        total = max(int(errors.sum()), 1)
        db = math.log(total / self._errors.sum()) / self._nepers_a_db
        # The delta method: each frame's pull on the logarithm of the ratio.
        pulls = errors / total - self._errors / self._errors.sum()
        margin = _Z_95 * math.sqrt(np.square(pulls).sum()) / self._nepers_a_db
        floor = top_errors > 1.5 * self._top_errors + self.ber / 100 * self.bits
        return Loss(db, db - margin, db + margin, top_errors, self._top_errors, floor)
