"""A frame through the fixed-point message-passing detector, whoever does the arithmetic."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..arrays import Ints
from ..design import Design
from ..frame import Detection, Frame
from ..golden.outcome import Outcome
from ..modem import golden as modem
from . import golden
from .host import Settings, quantise_grid, quantise_samples, quantise_settings
from .problem import pose

Core = Callable[[Design, Settings, Ints], Outcome]
"""`golden.detector`, or something that gives the same words."""


def detect(
    design: Design, frame: Frame, core: Core = golden.detector, receiver: Core | None = None
) -> Detection:
    """Scale and quantise a frame as a host would, and detect it.

    A frame with only time samples goes to `receiver`: by default the golden FFT, and then `core`.
    """
    problem = pose(design, frame)
    settings = quantise_settings(design, problem)
    if frame.y is None:
        receiver = receiver or partial(modem.receiver, detector=core)
        outcome = receiver(design, settings, quantise_samples(design, problem, frame))
    else:
        outcome = core(design, settings, quantise_grid(design, problem, frame))
    return replace(outcome.detection(design), taps=len(problem.taps), notes=problem.taps.notes)
