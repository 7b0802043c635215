"""The table of estimators: what finds a channel for a detector that must be told one."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..blocks.estimator.paths import estimate_paths
from ..design import Design
from ..design.settings import BUILT_IN, ESTIMATORS
from ..errors import InputError
from ..link.channel import Paths
from ..link.frame import Estimate, PilotFrame


@dataclass(frozen=True)
class Estimator:
    """A choice of the design key `estimator`. `estimate` gets the received frame and its pilot."""

    name: str
    estimate: Callable[[Design, PilotFrame], Estimate]


def register_estimator(estimator: Estimator) -> None:
    """Make `estimator.name` a choice of the design key `estimator`.

    A study sends the record to its workers, so its function must be at the top of a module.
    """
    if not re.fullmatch(r"[a-z][a-z0-9_]*", estimator.name):
        raise InputError(f"the estimator's name {estimator.name!r} is no word in small letters")
    if ESTIMATORS.setdefault(estimator.name, estimator) != estimator:
        raise InputError(f"an estimator is already called {estimator.name}; choose another name")


def estimate(frame: PilotFrame, design: Design | None = None) -> Estimate:
    """The paths and the noise of a frame, by the design's estimator."""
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


register_estimator(Estimator(BUILT_IN, estimate_paths))
