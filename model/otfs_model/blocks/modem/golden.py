"""The golden models of the transform cores, the transmitter and the `mp` receiver.

A grid is `[axis, k, l]`: I or Q, Doppler bin and delay bin. Time samples are `[axis, n, l]`, where
n is the row.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.numeric.arrays import Flags, Ints, split

from ..fft.golden import fft
from ..fft.plan import FftPlan
from ..mp import golden as mp_golden
from ..mp.host import TapSettings
from .plans import receiver_plan, transform_plan, transmitter_plan


def _down_columns(plan: FftPlan, x: Ints) -> tuple[Ints, Flags]:
    values, saturated = fft(plan, x.swapaxes(-1, -2))
    return values.swapaxes(-1, -2), saturated


def transform(design: Design, core: str, x: Ints) -> Ints:
    """Return the output of the core `sfft`, `isfft`, `modulator` or `demodulator` for input `x`."""
    plan = transform_plan(design, core)
    values, _ = _down_columns(plan.down, x)
    return fft(plan.along, values)[0] if plan.along else values


def mapper(design: Design, labels: Ints) -> Ints:
    """Return the I and Q levels of each label's QAM point."""
    return split(design.constellation.points[labels]).astype(np.int64)


def with_prefix(design: Design, samples: Ints) -> Ints:
    """Return a frame's samples as `[axis, time]`, with the cyclic prefix in front."""
    times = np.arange(-design.prefix_samples, design.symbols)
    return samples.reshape(2, -1)[:, times % design.symbols]


def transmitter(design: Design, labels: Ints) -> Ints:
    """Return the sent samples for the labels `[k, l]`, as `[axis, time]`, the prefix first."""
    samples, _ = _down_columns(transmitter_plan(design), mapper(design, labels))
    return with_prefix(design, samples)


def front(design: Design, samples: Ints) -> tuple[Ints, Flags]:
    """Demodulate samples without a prefix. Return the grid, and saturation flags as `[l, k]`."""
    return _down_columns(receiver_plan(design), samples)


def receiver(
    design: Design,
    settings: TapSettings,
    samples: Ints,
    detector: Callable[[Design, TapSettings, Ints], Outcome] = mp_golden.detector,
) -> Outcome:
    """Demodulate samples and detect them with `mp`. The saturation count includes the FFT's."""
    grid, saturated = front(design, samples)
    outcome = detector(design, settings, grid)
    return replace(outcome, saturations=outcome.saturations + int(saturated.sum()))
