"""Notes for a design that sets the schedule of `mp` where no such schedule runs."""

from collections.abc import Collection

from ..design import Design
from ..design.design import default_settings
from ..design.settings import keys_owned_by
from .key_use import detector_keys

SCHEDULE_KEYS = ("schedule", *keys_owned_by("layers"))


def schedule_notes(
    design: Design, user: str | None = None, read: Collection[str] | None = None
) -> list[str]:
    """Return a note for each key of the schedule that is not at its default, and has no effect.

    `user` names what runs, and `read` has the keys that it reads. By default both are those of the
    design's detector.
    """
    read = detector_keys(design, "float") if read is None else read
    if "schedule" in read:
        user = f"the schedule {design.schedule}"
        cure = "set schedule to layered"
    else:
        user = user or f"the detector {design.detector}"
        cure = "it acts only on the detector mp"
    defaults = default_settings(design)
    return [
        f"the key {key} has no effect on {user}; {cure}"
        for key in SCHEDULE_KEYS
        if getattr(design, key) != defaults[key] and key not in read
    ]
