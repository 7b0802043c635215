"""How well the decisions and an estimated channel explain a frame that has a pilot."""

from dataclasses import dataclass, replace

from ...blocks.ep.host import RowEstimate
from ...design import Design
from ...link.channel import Paths
from ...link.frame import ChannelEstimate, Detection, Estimate, Frame, PilotFrame
from ...numeric.arrays import Complexes
from .misfit import Misfit

# As a share of the squared distance to a decision's boundary. An estimate is never exact, so a
# very clean frame leaves more than its noise, and comes to no harm.
_HARMLESS = 0.1


@dataclass(frozen=True, eq=False)
class _RowMisfit(Misfit):
    """For a response, to which paths would be slow to fit. The frame's one path gives the scale."""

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
    """The detection with its `misfit_db`, and a note if it fits badly for no reason yet given."""
    known = detection.estimate
    if known is None:
        assert isinstance(frame, Frame)
        known = Estimate(frame.paths, frame.sigma_2)
    misfit, notes = _misfit(design, frame, known, detection.x_est), detection.notes
    if not known.notes and misfit.is_large and misfit.left > _HARMLESS * misfit.channel_power:
        notes += (
            "the channel explains the pilot and not the data: the decisions leave "
            f"{misfit.db:.0f} dB more than sigma_2. Check the QAM order, and that pilot_grid has "
            "the scale of x; else a Doppler is beyond what the pilot can see, or an echo is longer "
            "than the guard",
        )
    return replace(detection, misfit_db=misfit.db, notes=notes)
