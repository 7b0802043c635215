"""Check the fit of a frame whose channel is known, and of which only some cells carry data.

The other cells hold a pilot or a guard that the receiver was not given. No decision can explain
the received cells which those reach, so the check leaves them out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...design import Design
from ...link.frame import Detection, Frame
from ...numeric.arrays import Flags
from ...numeric.transforms import demodulate, modulate
from .causes import check_fit
from .misfit import Misfit

# A pilot may be 30 dB above the data, so a cell is free of it only where the channel brings this
# share of its power or less.
_LEAKAGE = 1e-4
# The channel's paths can cancel in a cell for one set of values, but hardly for several.
_PROBES = 4


@dataclass(frozen=True, eq=False)
class _DataMisfit(Misfit):
    """The misfit in the received cells that only the `data` cells reach."""

    data: Flags

    @cached_property
    def cells(self) -> Flags:
        turns = np.random.default_rng(0).random((_PROBES, *self.data.shape))
        probes = np.exp(2j * np.pi * turns) * ~self.data
        reach = [np.abs(demodulate(self._through_channel(modulate(x)))) ** 2 for x in probes]
        return np.asarray(np.mean(reach, 0) <= _LEAKAGE * self.channel_power)

    @cached_property
    def residual_power(self) -> float:
        return float(np.mean(np.abs(demodulate(self.residual)[self.cells]) ** 2))

    @property
    def is_large(self) -> bool:
        return self.residual_power > self._bound(int(self.cells.sum()))


def check_data_fit(
    detection: Detection, frame: Frame, design: Design, engine: str, data: Flags
) -> Detection:
    """Do as `check_fit` does, and put zeros into the cells that carry no `data`."""
    misfit = _DataMisfit(design, frame, detection.x_est, data)
    if not misfit.cells.any():
        note = "the fit was not checked, as the cells without data reach every received cell"
        detection = replace(detection, notes=(*detection.notes, note))
    else:
        if misfit.is_large:
            detection = check_fit(detection, frame, design, engine)
        detection = replace(detection, misfit_db=misfit.db)
    return replace(detection, x_est=detection.x_est * data, llr=detection.llr * data[..., None])
