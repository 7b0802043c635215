"""From any frame to what a detector takes: known paths at whole lags, and data in every cell.

Every engine detects through `receive`, so each detector serves frames with a pilot, with no
channel, or with delays between samples, and its hardware needs no change.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ..design import Design
from ..design.settings import BUILT_IN
from ..errors import InputError
from ..link.channel import Paths, propagate
from ..link.frame import Detection, Estimate, Frame, PilotFrame
from ..link.pilots import Pilot, WordPilot
from ..numeric.arrays import Complexes
from ..numeric.transforms import demodulate, modulate
from .detectors import Detect, detector_of
from .estimators import estimate

_MOST_PASSES = 4


def as_received(design: Design, frame: Frame | PilotFrame) -> Frame | PilotFrame:
    """The frame without its channel, if the design is to estimate that."""
    if frame.pilot and isinstance(frame.pilot.form, WordPilot) and design.pulse != "rect-cp":
        raise InputError(
            f"the frame's pilot is a word, which needs the pulse rect-cp, not {design.pulse}"
        )
    if isinstance(frame, Frame) and frame.pilot and design.csi == "estimated":
        return PilotFrame(frame.pilot, y=frame.y, r=frame.r)
    return frame


def _with_channel(design: Design, frame: Frame | PilotFrame) -> tuple[Frame, Estimate | None]:
    if isinstance(frame, Frame):
        return frame, None
    found = estimate(frame, design)
    return Frame(found.paths, found.sigma_2, y=frame.y, r=frame.r, pilot=frame.pilot), found


def _like(frame: Frame, paths: Paths, samples: Complexes) -> Frame:
    """A frame without a pilot, in the domain of the old one, as that chooses the core."""
    signal = {"r": samples} if frame.y is None else {"y": demodulate(samples)}
    return Frame(paths, frame.sigma_2, y=signal.get("y"), r=signal.get("r"))


def filler(design: Design) -> Complexes:
    """Symbols that look like data, and are the same in every frame."""
    qam = design.constellation
    return qam.points[np.random.default_rng(0).integers(qam.order, size=design.shape)]


def _filled(design: Design, frame: Frame) -> Frame:
    """The frame as if symbols had been sent in place of the pilot and its guard."""
    if frame.pilot is None:
        return frame
    change = np.where(frame.pilot.data, 0, filler(design) - frame.pilot.grid)
    echoes = propagate(modulate(change), frame.paths, design.pulse)
    return _like(frame, frame.paths, frame.samples + echoes)


def _at_lags(design: Design, paths: Paths) -> tuple[Paths, int]:
    """The paths at whole lags from 0 on, and the samples by which that delays them."""
    lags, lead = paths.at_lags(), max(-paths.extent[0], 0)
    if design.pulse == "ideal":
        delays = lags.delays % design.delay_bins
        turns = np.exp(2j * np.pi / design.symbols * lags.dopplers * (delays - lags.delays))
        return Paths.unchecked(lags.gains * turns, delays, lags.dopplers), 0
    if (last := paths.extent[1] + lead) >= design.delay_bins:
        raise InputError(
            f"with the pulse's tails, the echoes span {last + 1} samples, and the grid has only "
            f"{design.delay_bins} delay bins; use more delay bins, or whole delays"
        )
    return Paths.unchecked(lags.gains, lags.delays + lead, lags.dopplers), lead


def _within_reach(design: Design, frame: Frame) -> tuple[Frame, tuple[str, ...]]:
    """Lags that the user did not name are not refused for their length, but taken as noise."""
    paths, reach = frame.paths, detector_of(design).reach
    if not reach or (longest := int(paths.delays.max())) <= reach(design):
        return frame, ()
    far = paths.delays > reach(design)
    lost = design.constellation.energy * float(np.sum(np.abs(paths.gains[far]) ** 2))
    near = Paths.unchecked(paths.gains * ~far, paths.delays * ~far, paths.dopplers)
    note = (
        f"echoes reach beyond the {reach(design)} samples that this design takes, and are added "
        f"to sigma_2; set max_delay={longest}"
    )
    return Frame(near, frame.sigma_2 + lost, y=frame.y, r=frame.r, pilot=frame.pilot), (note,)


def _detect_at_lags(design: Design, frame: Frame, detect: Detect, derived: bool) -> Detection:
    """Detect with the window opened early enough for the leading tails of the pulse.

    The frame has no samples from before its start. With rect-cp its last samples hold the same
    symbols, but each path has turned since. So the missing samples are those, turned back as well
    as one factor can, and the decisions make up the rest until they stand.
    """
    if not derived and frame.paths.is_whole:
        return detect(design, frame)
    paths, lead = _at_lags(design, frame.paths)
    if not lead:
        lagged = Frame(paths, frame.sigma_2, y=frame.y, r=frame.r, pilot=frame.pilot)
        lagged, notes = _within_reach(design, lagged)
        found = detect(design, lagged)
        return replace(found, notes=(*notes, *found.notes))

    strengths = np.abs(paths.gains / (np.abs(paths.gains).max() or 1)) ** 2
    turn = strengths @ np.exp(-2j * np.pi * paths.dopplers) / (strengths.sum() or 1)
    turn *= design.pulse == "rect-cp"
    samples, x_est = np.roll(frame.samples, lead), np.zeros(design.shape, complex)
    samples[0, :lead] = last = turn * samples[0, :lead]
    for _ in range(_MOST_PASSES):
        found = _detect_at_lags(design, _like(frame, paths, samples), detect, derived=True)
        if np.array_equal(found.x_est, x_est):
            break
        x_est = found.x_est
        start, end = (propagate(modulate(x_est), x, design.pulse) for x in (paths, frame.paths))
        samples[0, :lead] = last + start[0, :lead] - turn * end.ravel()[-lead:]
    return found


def without_pilot_cells(found: Detection, pilot: Pilot | None) -> Detection:
    """The detection with the pilot, and LLRs of 0, in the cells without data."""
    if pilot is None:
        return found
    x_est = np.where(pilot.data, found.x_est, pilot.grid)
    return replace(found, x_est=x_est, llr=np.where(pilot.data[..., None], found.llr, 0.0))


def _is_own(design: Design, frame: Frame | PilotFrame) -> bool:
    """Whether the detector works with this frame's pilot itself, and estimates from it."""
    is_told = isinstance(frame, Frame) or design.estimator == BUILT_IN
    return is_told and bool(detector_of(design).takes_pilot(design, frame))


def receive(design: Design, frame: Frame | PilotFrame, detect: Detect) -> Detection:
    """Detect any frame with `detect`."""
    frame = as_received(design, frame)
    if isinstance(frame, PilotFrame) and _is_own(design, frame):
        return without_pilot_cells(detect(design, cast(Frame, frame)), frame.pilot)
    told, found = _with_channel(design, frame)
    plain = told if _is_own(design, told) else _filled(design, told)
    detection = _detect_at_lags(design, plain, detect, derived=found is not None)
    if found:
        detection = replace(detection, estimate=found, notes=(*found.notes, *detection.notes))
    return without_pilot_cells(detection, frame.pilot)


def fitted(design: Design, frame: Frame | PilotFrame) -> Design:
    """The design with room for the channel that its detector will be given."""
    if not (fit := detector_of(design).fit):
        return design
    told, found = _with_channel(design, as_received(design, frame))
    if found or not told.paths.is_whole:
        told = Frame(_at_lags(design, told.paths)[0], told.sigma_2, y=told.y, r=told.r)
    return fit(design, told)
