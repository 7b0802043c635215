"""Check how well the decisions and the estimated channel explain a frame that has a pilot."""

from dataclasses import dataclass, replace

from ...blocks.ep.host import RowEstimate
from ...design import Design
from ...link.channel import Paths
from ...link.frame import ChannelEstimate, Detection, Estimate, Frame, PilotFrame
from ...numeric.arrays import Complexes
from .misfit import Misfit

# A residual power below this fraction of the squared distance to a decision boundary gets no note.
# A channel estimate is never exact, so a frame with very little noise has a residual above its
# noise, without any harm to the decisions.
_HARMLESS = 0.1


@dataclass(frozen=True, eq=False)
class _RowMisfit(Misfit):
    """A `Misfit` for a channel estimated as one impulse response per row.

    Fitting paths to such an estimate would be slow, so the response is applied directly. The frame
    carries one placeholder path, which only sets the scale.
    """

    estimate: RowEstimate

    def _through_channel(self, samples: Complexes) -> Complexes:
        return self.estimate.echoes(samples) / self.size


def _misfit(
    design: Design, frame: Frame | PilotFrame, known: ChannelEstimate, x: Complexes
) -> Misfit:
    if isinstance(known, RowEstimate):
        scale = Paths([1 / known.gain], [0], [0])
        return _RowMisfit(design, Frame(scale, known.sigma_2, y=frame.y, r=frame.r), x, known)
    return Misfit(design, Frame(known.paths, known.sigma_2, y=frame.y, r=frame.r), x)


def check_pilot_fit(detection: Detection, frame: Frame | PilotFrame, design: Design) -> Detection:
    """Return the detection with `misfit_db` set, and a note if it fits badly.

    No note is added if the channel estimate has notes of its own, which already give a reason.
    """
    known = detection.estimate
    if known is None:
        assert isinstance(frame, Frame)
        known = Estimate(frame.paths, frame.sigma_2)
    misfit = _misfit(design, frame, known, detection.x_est)
    notes = detection.notes
    if (
        not known.notes
        and misfit.is_large
        and misfit.residual_power > _HARMLESS * misfit.channel_power
    ):
        notes += (
            "the channel explains the pilot and not the data: the decisions leave "
            f"{misfit.db:.0f} dB more than sigma_2. Check the QAM order, and that pilot_grid has "
            "the scale of x; else a Doppler is beyond what the pilot can see, or an echo is longer "
            "than the guard",
        )
    return replace(detection, misfit_db=misfit.db, notes=notes)
