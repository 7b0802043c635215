"""A frame through the fixed-point delay-time detector, whoever does the arithmetic."""

from collections.abc import Callable
from dataclasses import replace

from ..arrays import Ints
from ..design import Design
from ..frame import Detection, Frame
from ..golden.outcome import Outcome
from . import golden
from .host import Settings, quantise_samples, quantise_settings
from .problem import pose

Core = Callable[[Design, Settings, Ints], Outcome]
"""`golden.detector`, or something that gives the same words."""


def detect(design: Design, frame: Frame, core: Core = golden.detector) -> Detection:
    """Scale and quantise a frame as a host would, and detect it."""
    problem = pose(design, frame)
    samples = quantise_samples(design, problem, frame)
    outcome = core(design, quantise_settings(design, problem), samples)
    return replace(outcome.detection(design), notes=problem.notes)
