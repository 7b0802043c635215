"""The table of channel estimators, which find the paths and the noise from a frame's pilot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arguments import typed
from ..blocks.estimator.paths import estimate_paths
from ..design import Design
from ..design.settings import BUILT_IN, ESTIMATORS
from ..errors import InputError
from ..link.channel import Paths
from ..link.frame import Estimate, PilotFrame


@typed
@dataclass(frozen=True)
class Estimator:
    """A channel estimator that the design key `estimator` can name.

    `estimate(design, frame)` is given the received signal and the pilot, and nothing else.
    """

    name: str
    estimate: Callable[[Design, PilotFrame], Estimate]


def register_estimator(estimator: Estimator, replace: bool = False) -> None:
    """Make `estimator.name` a choice of the design key `estimator`.

    With `replace`, it takes the place of an earlier estimator of that name. A study sends the
    record to its worker processes, so its function must be defined at the top level of a module.
    """
    if not isinstance(estimator, Estimator) or not callable(estimator.estimate):
        raise InputError("an estimator is registered as Estimator(name, function)")
    ESTIMATORS.register(estimator.name, estimator, replace)


@typed
def estimate(frame: PilotFrame, design: Design | None = None) -> Estimate:
    """Estimate a frame's paths and noise variance from its pilot, with the design's estimator."""
    design = design or Design()
    found = ESTIMATORS[design.estimator].estimate(design, frame)
    if not (isinstance(found, Estimate) and isinstance(found.paths, Paths)):
        raise InputError(
            f"the estimator {design.estimator} returned a {type(found).__name__}; "
            "it must return Estimate(Paths(gains, delays, dopplers), sigma_2)"
        )
    if not 0 <= found.sigma_2 < np.inf:
        raise InputError(
            f"the estimator {design.estimator} gave a sigma_2 of {found.sigma_2:g}; "
            "a noise variance is finite and 0 or more"
        )
    return found


ESTIMATORS.add_built_in({BUILT_IN: Estimator(BUILT_IN, estimate_paths)})
