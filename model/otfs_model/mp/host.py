"""The host's side of the message-passing core: a frame's channel and grid as words."""

from dataclasses import dataclass

from ..arrays import Ints, split
from ..design import Design
from ..frame import Frame
from ..modem.plans import waveform_format
from ..widths import PRECISION_BITS
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Settings:
    """All that the core is told about one frame. `coefficients` is `[axis, tap, column]`."""

    delays: Ints
    shifts: Ints
    coefficients: Ints
    sigma_2: int
    damping: int
    iterations: int


def quantise_settings(design: Design, problem: Problem) -> Settings:
    """The words for a scaled channel, and the design's own damping and iteration limit."""
    f, taps = design.formats, problem.taps
    return Settings(
        delays=taps.delays,
        shifts=taps.shifts,
        coefficients=f.coefficient.quantise(split(taps.coefficients)),
        sigma_2=int(f.variance.quantise(max(problem.sigma_2, 2.0**-PRECISION_BITS))),
        # Rounded down: 0.7 is at the edge of stability, and a little more lets rare frames diverge.
        damping=max(int(design.damping * f.damping.one), 1),
        iterations=design.iterations,
    )


def quantise_grid(design: Design, problem: Problem, frame: Frame) -> Ints:
    """The frame's grid at the problem's scale, as `[axis, k, l]` in the format `sample`."""
    return design.formats.sample.quantise(split(frame.grid * problem.gain))


def quantise_samples(design: Design, problem: Problem, frame: Frame) -> Ints:
    """The frame's samples at the problem's scale, as `[axis, n, l]`, for the core `receiver`."""
    return waveform_format(design).quantise(split(frame.samples * problem.gain))
