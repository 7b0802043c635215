"""Engines: the one protocol through which commands and studies reach a detector."""

from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Protocol, runtime_checkable

from ..bus.interface import Reply, Request
from ..design import Design
from ..errors import InputError
from ..link.frame import Detection, Frame, PilotFrame
from .chain import fitted, receive
from .detectors import Detect, detector_of
from .diagnose.causes import check_fit


class Engine(Protocol):
    """A detector for the frames of one design."""

    def detect(self, frame: Frame | PilotFrame) -> Detection:
        """Detect one frame, whose grid must be the design's."""


@runtime_checkable
class HasCores(Protocol):
    """An engine that can run any core."""

    def exchange(self, core: str, request: Request) -> Reply:
        """Run one frame through a core."""


@dataclass(frozen=True)
class _ModelEngine:
    design: Design
    function: Detect

    def detect(self, frame: Frame | PilotFrame) -> Detection:
        require_same_grid(self.design, frame.shape)
        return receive(self.design, frame, self.function)


def require_same_grid(design: Design, shape: tuple[int, ...], what: str = "frame") -> None:
    """Refuse a frame of another size than the design's."""
    if shape != design.shape:
        raise InputError(
            "the {} is {} x {} and the design is {} x {}; ".format(what, *shape, *design.shape)
            + "leave the design's grid unset, or make the two agree"
        )


def fit_grid(design: Design, shape: tuple[int, ...], what: str = "frame") -> Design:
    """Give a design this grid, where the caller set none."""
    grid = dict(zip(("doppler_bins", "delay_bins"), shape, strict=True))
    design = design.replace(**{key: bins for key, bins in grid.items() if key not in design.given})
    require_same_grid(design, shape, what)
    return design


def make_engine(name: str, design: Design) -> Engine:
    """The engine `float`, `fixed` or `rtl`, or another from the entry points `otfs.engines`."""
    detector = detector_of(design)
    if name == "float":
        return _ModelEngine(design, detector.floating)
    if name == "fixed":
        if not detector.fixed:
            raise InputError(
                f"the {detector.name} detector has no fixed point; use the float engine"
            )
        design.require_hardware()
        return _ModelEngine(design, detector.fixed)
    others = entry_points(group="otfs.engines")
    if name not in others.names:
        known = ", ".join(["float", "fixed", *sorted(others.names)])
        raise InputError(f"unknown engine {name!r}; choose one of {known}")
    engine: Engine = others[name].load()(design)
    return engine


def fit_design(design: Design, frame: Frame | PilotFrame) -> Design:
    """Give a design the frame's grid, and room for its channel, where the caller set neither."""
    return fitted(fit_grid(design, frame.shape), frame)


def detect(
    frame: Frame | PilotFrame,
    design: Design | None = None,
    engine: str = "fixed",
    *,
    check: bool = True,
) -> Detection:
    """Detect one frame. The design, `board` by default, is first fitted to the frame.

    With `check`, the result has its `misfit_db`, and a note if its decisions do not explain the
    frame. Finding the cause of that takes further detections.
    """
    design = fit_design(design or Design(), frame)
    detection = make_engine(engine, design).detect(frame)
    return check_fit(detection, frame, design, engine) if check else detection
