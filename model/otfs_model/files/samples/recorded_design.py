"""The design keys that a recording's metadata carries from the sender to the receiver."""

from collections.abc import Mapping

from ...design import Design
from ...design.key import Value
from ...errors import InputError
from .sigmf import DESIGN_FIELD

RECORDED_KEYS = ("doppler_bins", "delay_bins", "guard", "spacing_hz")
"""What the two ends must share. Each frame tells its own mode, and the rest is fixed on the air."""


def recorded_keys(design: Design) -> dict[str, Value]:
    """Return what a sender records of its design."""
    return {key: getattr(design, key) for key in RECORDED_KEYS}


def _plain(value: object) -> object:
    # JSON has one kind of number, so a program that rewrites the metadata may spell 32 as 32.0.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def with_recorded(design: Design, recorded: Mapping[str, object]) -> tuple[Design, list[str]]:
    """Return the design with the `recorded` keys that its user did not set, and notes on others."""
    known = {key: _plain(recorded[key]) for key in RECORDED_KEYS if key in recorded}
    if all(getattr(design, key) == value for key, value in known.items()):
        return design, []
    try:
        design = design.replace(**{key: known[key] for key in known if key not in design.given})
    except InputError as error:
        raise InputError(f"the metadata's {DESIGN_FIELD} cannot be used: {error}") from error
    notes = [
        f"the recording was sent with {key}={value!r:.30}, and {getattr(design, key)} is set in "
        "its place; leave that setting out"
        for key, value in known.items()
        if getattr(design, key) != value
    ]
    return design, notes
