"""The host's side of the delay-time core: a frame's paths and samples as words."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Ints, Reals, split
from ..design import Design
from ..fixed import Format
from ..frame import Frame
from ..widths import PRECISION_BITS
from .problem import Problem

PHASE = Format(16, 16, signed=False)
"""The phase of a path's gain, in turns."""


@dataclass(frozen=True, eq=False)
class Settings:
    """All that the core is told about one frame. Each array has one entry a path, in any order.

    `powers` is the mean power of all the paths at that delay together. The core reads it from the
    first of them.
    """

    delays: Ints
    magnitudes: Ints
    phases: Ints
    dopplers: Ints
    powers: Ints
    sigma_2: int
    iterations: int


def doppler_format(design: Design) -> Format:
    """A Doppler in bins, modulo NM, within one register. So it is also a turn's share a sample."""
    whole = (design.symbols - 1).bit_length()
    fraction = min(design.formats.doppler.fraction, 32 - whole)
    return Format(whole + fraction, fraction)


def _cyclic(values: Reals, form: Format) -> Ints:
    words = np.rint(values * form.one).astype(np.int64)
    return (words - form.low) % (1 << form.width) + form.low


def quantise_settings(design: Design, problem: Problem) -> Settings:
    """The words for a scaled channel, and the design's own iteration limit."""
    f, paths = design.formats, problem.paths
    return Settings(
        delays=paths.delays,
        magnitudes=f.magnitude.quantise(np.abs(paths.gains)),
        phases=_cyclic(np.angle(paths.gains) / (2 * np.pi), PHASE),
        dopplers=_cyclic(paths.dopplers, doppler_format(design)),
        powers=f.lag_power.quantise(problem.powers),
        sigma_2=max(int(f.noise.quantise(max(problem.sigma_2, 2.0**-PRECISION_BITS))), 1),
        iterations=design.iterations,
    )


def quantise_samples(design: Design, problem: Problem, frame: Frame) -> Ints:
    """The frame's samples at the problem's scale, as `[axis, n, l]` in the format `time_sample`."""
    return design.formats.time_sample.quantise(split(frame.samples * problem.gain))
