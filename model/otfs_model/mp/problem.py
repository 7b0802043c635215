"""A frame as the message-passing detector sees it: y = H x + noise, at a standard scale."""

from dataclasses import dataclass, replace

import numpy as np

from ..design import Design
from ..frame import Frame
from .taps import Taps, channel_taps

# Keeps the largest coefficient clear of full scale, also after it is rounded and rotated.
_HEADROOM = 0.98


@dataclass(frozen=True, eq=False)
class Problem:
    """The taps and the noise variance after scaling. The received signal needs `gain` too.

    The scale puts the received power of the strongest column just under Es, so that no detector
    depends on the scale at which a frame arrives. `sigma_2` includes the dropped taps.
    """

    taps: Taps
    sigma_2: float
    gain: float


def scale(design: Design, taps: Taps, sigma_2: float) -> Problem:
    """Bring taps, and the noise variance at their scale, to the standard scale."""
    energy = design.constellation.energy
    sigma_2 += energy * taps.dropped
    power = float((np.abs(taps.coefficients) ** 2).sum(0).max()) + sigma_2 / energy
    gain = _HEADROOM / power**0.5 if power else 1.0
    scaled = replace(taps, coefficients=taps.coefficients * gain, dropped=taps.dropped * gain**2)
    return Problem(scaled, sigma_2 * gain**2, gain)


def pose(design: Design, frame: Frame) -> Problem:
    """Find the frame's taps and scale them."""
    # A first, rough scale keeps the squares that follow within floating-point range.
    size = max(float(np.abs(frame.paths.gains).max()), frame.sigma_2**0.5) or 1.0
    taps = channel_taps(design, frame.paths.scaled(1 / size))
    problem = scale(design, taps, frame.sigma_2 / size / size)
    return Problem(problem.taps, problem.sigma_2, problem.gain / size)
