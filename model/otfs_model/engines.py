"""Engines: the one protocol through which commands and studies reach a detector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Protocol

from .design import Design
from .dt import kernels as dt
from .errors import InputError
from .frame import Detection, Frame
from .kernels import detect_fixed, detect_float
from .mp.taps import count_taps
from .settings import MAX_HELD_PATHS, MAX_TAPS, PRESETS

Detect = Callable[[Design, Frame], Detection]

_FLOAT: Mapping[str, Detect] = {"mp": detect_float, "dt": dt.detect_float}
_FIXED: Mapping[str, Detect] = {"mp": detect_fixed, "dt": dt.detect_fixed}


class Engine(Protocol):
    """A detector for the frames of one design."""

    def detect(self, frame: Frame) -> Detection:
        """Detect one frame, whose grid must be the design's."""


@dataclass(frozen=True)
class _ModelEngine:
    design: Design
    function: Detect

    def detect(self, frame: Frame) -> Detection:
        require_same_grid(self.design, frame)
        return self.function(self.design, frame)


def require_same_grid(design: Design, frame: Frame) -> None:
    """Refuse a frame of another size than the design's."""
    if frame.shape != design.shape:
        raise InputError(
            "the frame is {} x {} and the design is {} x {}; ".format(*frame.shape, *design.shape)
            + "leave the design's grid unset, or make the two agree"
        )


def make_engine(name: str, design: Design) -> Engine:
    """The engine `float`, `fixed` or `rtl`, or another from the entry points `otfs.engines`."""
    if name == "float":
        return _ModelEngine(design, _FLOAT[design.detector])
    if name == "fixed":
        design.require_hardware()
        return _ModelEngine(design, _FIXED[design.detector])
    others = entry_points(group="otfs.engines")
    if name not in others.names:
        known = ", ".join(["float", "fixed", *sorted(others.names)])
        raise InputError(f"unknown engine {name!r}; choose one of {known}")
    engine: Engine = others[name].load()(design)
    return engine


def fit_design(design: Design, frame: Frame) -> Design:
    """Give a design the frame's grid, and room for its channel, where the caller set neither.

    A preset that names the paths and the longest delay of `dt` keeps them.
    """
    grid = dict(zip(("doppler_bins", "delay_bins"), frame.shape, strict=True))
    design = design.replace(**{key: bins for key, bins in grid.items() if key not in design.given})
    require_same_grid(design, frame)
    if design.detector == "mp" and "taps" not in design.given:
        # Taps are counted by their energy, and a square may leave floating-point range.
        paths = frame.paths.scaled(1 / max(abs(frame.paths.gains).max(), 1e-300))
        wanted = min(count_taps(design, paths), MAX_TAPS)
        design = design.replace(taps=max(design.taps, wanted))
    if design.detector == "dt":
        needs = {
            "paths": min(len(frame.paths), MAX_HELD_PATHS),
            "max_delay": int(frame.paths.delays.max()),
        }
        free = needs.keys() - design.given.keys() - PRESETS[design.preset].keys()
        design = design.replace(**{key: max(needs[key], getattr(design, key)) for key in free})
    return design


def detect(frame: Frame, design: Design | None = None, engine: str = "fixed") -> Detection:
    """Detect one frame. The design, `board` by default, is first fitted to the frame."""
    return make_engine(engine, fit_design(design or Design(), frame)).detect(frame)
