"""The defaults and checks of a design that uses `dt`, and how it grows to fit a frame."""

from collections.abc import Mapping
from typing import Any

from otfs_model.design import Design
from otfs_model.design.key import Value
from otfs_model.design.presets import PRESETS
from otfs_model.design.settings import MAX_HELD_PATHS
from otfs_model.errors import InputError
from otfs_model.link.frame import Frame


def defaults(chosen: Mapping[str, Any]) -> dict[str, Value]:
    """Return the default keys that differ from those of `mp`, given the keys `chosen` so far."""
    lanes = {"lanes": 8} if chosen["doppler_bins"] >= 64 else {}
    return {"iterations": {4: 5, 16: 20, 64: 40}[chosen["qam"]], **lanes}


def check(design: Design) -> None:
    """Raise `InputError` for ideal pulses, which have no time samples for `dt` to work on."""
    if not design.pulse_shape.in_time:
        raise InputError(
            "the dt detector works on time samples, and ideal pulses have no time-domain "
            "form; choose the pulse rect or rect-cp, or the mp detector"
        )


def fit(design: Design, frame: Frame) -> Design:
    """Return the design with `paths` and `max_delay` raised to fit the frame.

    A key that the caller or the preset set is left as it is.
    """
    needs = {
        "paths": min(len(frame.paths), MAX_HELD_PATHS),
        "max_delay": int(frame.paths.delays.max()),
    }
    free = needs.keys() - design.given.keys() - PRESETS[design.preset].keys()
    return design.replace(**{key: max(needs[key], getattr(design, key)) for key in free})


def floor(design: Design) -> str:
    """Return a warning if `dt` may have an error floor with this design, or else ""."""
    if design.qam == 4 and design.doppler_bins > 16:
        return ""
    return (
        f"with {design.qam}-QAM on {design.doppler_bins} Doppler bins, dt can stall or lock onto "
        "wrong symbols at any SNR where several echoes are strong; try more iterations, more "
        "Doppler bins or another detector"
    )


def stored_words(design: Design) -> dict[str, int]:
    """Return how many values of each format the core's large memories hold."""
    return dict.fromkeys(("time_sample", "mean"), 2 * design.symbols)
