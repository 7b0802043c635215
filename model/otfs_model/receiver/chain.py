"""The receiver as a chain of parts: channel estimator, detector and decoder.

`detect`, studies and the radio all run this chain, and the radio puts a synchroniser in front of
it. A part that a user registers therefore works in all three.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, cast

from ..design import Design
from ..design.settings import BUILT_IN
from ..errors import InputError
from ..link.frame import Detection, Estimate, Frame, PilotFrame
from ..link.pilots import WordPilot
from ..numeric.arrays import Array, Reals
from .adapt import at_whole_delays, detect_at_whole_delays, pilot_replaced, without_pilot_cells
from .detectors import Detect, detector_of
from .estimators import estimate

EstimateChannel = Callable[[PilotFrame, Design], Estimate]
"""The estimator of a chain: it finds the paths and the noise variance from a frame's pilot."""

Decode = Callable[[Reals], Array]
"""The decoder of a chain: it turns a frame's LLRs, `[N, M, bit]`, into messages `[codeword, k]`."""


class Engine(Protocol):
    """Anything that detects the frames of one design, in software or in simulated hardware."""

    def detect(self, frame: Frame | PilotFrame) -> Detection:
        """Detect one frame, whose grid must have the design's size."""


def require_same_grid(design: Design, shape: tuple[int, ...], what: str = "frame") -> None:
    """Raise `InputError` if `shape` is not the size of the design's grid."""
    if shape != design.shape:
        raise InputError(
            "the {} is {} x {} and the design is {} x {}; ".format(what, *shape, *design.shape)
            + "leave the design's grid unset, or make the two agree"
        )


def as_received(design: Design, frame: Frame | PilotFrame) -> Frame | PilotFrame:
    """Remove the true channel from a frame if the design says that the receiver estimates it."""
    has_unique_word = frame.pilot and isinstance(frame.pilot.form, WordPilot)
    if has_unique_word and not design.pulse_shape.has_prefix:
        raise InputError(
            f"the frame's pilot is a unique word, which needs the pulse rect-cp, not {design.pulse}"
        )
    if isinstance(frame, Frame) and frame.pilot and design.csi == "estimated":
        return PilotFrame(frame.pilot, y=frame.y, r=frame.r)
    return frame


def _with_estimate(frame: PilotFrame, found: Estimate) -> Frame:
    return Frame(found.paths, found.sigma_2, y=frame.y, r=frame.r, pilot=frame.pilot)


@dataclass(frozen=True)
class ReceiverChain:
    """An estimator followed by a detector, which together detect any frame of a design.

    The estimator runs only on a frame whose channel is unknown. A detector such as `ep` contains
    the built-in estimator and alternates with it, so it is handed such a frame directly.
    """

    design: Design
    detector: Detect
    estimator: EstimateChannel = estimate

    def detect(self, frame: Frame | PilotFrame) -> Detection:
        """Detect one frame, whose grid must have the design's size."""
        design = self.design
        require_same_grid(design, frame.shape)
        frame = as_received(design, frame)
        if isinstance(frame, Frame):
            return self._detect_with_channel(frame, is_estimated=False)

        can_estimate = detector_of(design).takes_pilot(design, frame)
        if can_estimate and design.estimator == BUILT_IN and self.estimator is estimate:
            return without_pilot_cells(self.detector(design, cast(Frame, frame)), frame.pilot)
        found = self.estimator(frame, design)
        detection = self._detect_with_channel(_with_estimate(frame, found), is_estimated=True)
        notes = [*found.notes, *detection.notes]
        if can_estimate and design.reestimates:
            notes.append(
                f"the estimator {design.estimator} runs once per frame, on the pilot alone: "
                f"reestimates applies only to the estimator {BUILT_IN}, so set reestimates=0 to "
                "compare the two on equal terms"
            )
        return replace(detection, estimate=found, notes=tuple(notes))

    def _detect_with_channel(self, frame: Frame, is_estimated: bool) -> Detection:
        design = self.design
        keeps_pilot = detector_of(design).takes_pilot(design, frame)
        given = frame if keeps_pilot else pilot_replaced(design, frame)
        found = detect_at_whole_delays(design, given, self.detector, is_estimated)
        return without_pilot_cells(found, frame.pilot)


class DecodedFrame(NamedTuple):
    """What the detector made of a coded frame, and the messages `[codeword, k]` decoded from it."""

    detection: Detection
    messages: Array


@dataclass(frozen=True)
class CodedChain:
    """An engine, which estimates and detects, followed by a decoder."""

    engine: Engine
    decoder: Decode

    def decode(self, frame: Frame | PilotFrame) -> DecodedFrame:
        """Detect one frame, and decode its codewords."""
        detection = self.engine.detect(frame)
        return DecodedFrame(detection, self.decoder(detection.llr))


def fitted(design: Design, frame: Frame | PilotFrame) -> Design:
    """Return the design with enough room for the channel that its detector will be given."""
    if not (fit := detector_of(design).fit):
        return design
    frame = as_received(design, frame)
    if isinstance(frame, Frame) and frame.paths.is_whole:
        return fit(design, frame)
    known = frame if isinstance(frame, Frame) else _with_estimate(frame, estimate(frame, design))
    paths, _ = at_whole_delays(design, known.paths)
    return fit(design, Frame(paths, known.sigma_2, y=known.y, r=known.r))


def receive(design: Design, frame: Frame | PilotFrame, detect: Detect) -> Detection:
    """Detect any frame with the design's estimator and the detector `detect`."""
    return ReceiverChain(design, detect).detect(frame)
