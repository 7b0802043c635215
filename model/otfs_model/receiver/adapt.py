"""Adapts any frame to what a detector accepts: paths at whole delays, and data in every cell.

With these steps, every detector and its hardware can take frames that have a pilot, or delays that
fall between two samples.
"""

from dataclasses import replace

import numpy as np

from ..design import Design
from ..errors import InputError
from ..link.channel import Paths, propagate
from ..link.frame import Detection, Frame
from ..link.pilots import Pilot
from ..numeric.arrays import Complexes
from ..numeric.transforms import demodulate, modulate
from .detectors import Detect, detector_of

_MOST_PASSES = 4


def _in_same_domain(frame: Frame, paths: Paths, samples: Complexes) -> Frame:
    """Make a frame of `samples`, as a grid if `frame` is one, because that selects the core."""
    if frame.y is None:
        return Frame(paths, frame.sigma_2, r=samples)
    return Frame(paths, frame.sigma_2, y=demodulate(samples))


def filler(design: Design) -> Complexes:
    """Return a grid of random-looking symbols, which is the same on every call."""
    qam = design.constellation
    return qam.points[np.random.default_rng(0).integers(qam.order, size=design.shape)]


def pilot_replaced(design: Design, frame: Frame) -> Frame:
    """Return the frame as if `filler` symbols had been sent in place of the pilot and its guard."""
    if frame.pilot is None:
        return frame
    change = np.where(frame.pilot.data, 0, filler(design) - frame.pilot.grid)
    echoes = propagate(modulate(change), frame.paths, design.pulse)
    return _in_same_domain(frame, frame.paths, frame.samples + echoes)


def without_pilot_cells(found: Detection, pilot: Pilot | None) -> Detection:
    """Put the sent pilot, and LLRs of 0, into those cells of a detection that carry no data."""
    if pilot is None:
        return found
    x_est = np.where(pilot.data, found.x_est, pilot.grid)
    return replace(found, x_est=x_est, llr=np.where(pilot.data[..., None], found.llr, 0.0))


def at_whole_delays(design: Design, paths: Paths) -> tuple[Paths, int]:
    """Rewrite a channel as paths at whole delays of 0 or more.

    The pulse's leading tail can arrive before delay 0. All paths are then delayed, and the second
    result says by how many samples.
    """
    whole = paths.at_lags()
    lead = max(-paths.extent[0], 0)
    if not design.pulse_shape.in_time:
        delays = whole.delays % design.delay_bins
        phases = np.exp(2j * np.pi / design.symbols * whole.dopplers * (delays - whole.delays))
        return Paths.unchecked(whole.gains * phases, delays, whole.dopplers), 0
    if (last := paths.extent[1] + lead) >= design.delay_bins:
        raise InputError(
            f"with the pulse's tails, the echoes span {last + 1} samples, and the grid has only "
            f"{design.delay_bins} delay bins; use more delay bins, or whole delays"
        )
    return Paths.unchecked(whole.gains, whole.delays + lead, whole.dopplers), lead


def _within_reach(design: Design, frame: Frame) -> tuple[Frame, tuple[str, ...]]:
    """Treat the paths that are too long for the detector as noise, and return a note if any are.

    These delays come from an estimate or from a pulse's tails. The user did not choose them, so
    refusing the frame would be unhelpful.
    """
    paths = frame.paths
    reach = detector_of(design).reach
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


def detect_at_whole_delays(
    design: Design, frame: Frame, detect: Detect, is_derived: bool
) -> Detection:
    """Run `detect` on a frame whose delays may be fractional, or may come from an estimator.

    If the pulse's leading tails arrive before delay 0, the window must open before the frame's
    first sample, where nothing was recorded. With a cyclic prefix, the frame's last samples hold
    the same symbols, but each path's phase has rotated since. So the missing samples start as a
    copy of those, rotated back by the paths' mean phase. The decisions then correct the copy, and
    detection is repeated until they stop changing.
    """
    if not is_derived and frame.paths.is_whole:
        return detect(design, frame)
    paths, lead = at_whole_delays(design, frame.paths)
    if not lead:
        whole = Frame(paths, frame.sigma_2, y=frame.y, r=frame.r, pilot=frame.pilot)
        whole, notes = _within_reach(design, whole)
        found = detect(design, whole)
        return replace(found, notes=(*notes, *found.notes))

    powers = np.abs(paths.gains / (np.abs(paths.gains).max() or 1)) ** 2
    rotation = powers @ np.exp(-2j * np.pi * paths.dopplers) / (powers.sum() or 1)
    rotation *= design.pulse_shape.has_prefix
    samples = np.roll(frame.samples, lead)
    samples[0, :lead] = copied = rotation * samples[0, :lead]
    x_est = np.zeros(design.shape, complex)
    for _ in range(_MOST_PASSES):
        shifted = _in_same_domain(frame, paths, samples)
        found = detect_at_whole_delays(design, shifted, detect, is_derived=True)
        if np.array_equal(found.x_est, x_est):
            break
        x_est = found.x_est
        start, end = (propagate(modulate(x_est), x, design.pulse) for x in (paths, frame.paths))
        samples[0, :lead] = copied + start[0, :lead] - rotation * end.ravel()[-lead:]
    return found
