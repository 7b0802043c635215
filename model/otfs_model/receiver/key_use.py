"""Which design keys each part of a link reads. It is all derived from the owners of the keys."""

from ..design import Design
from ..design.settings import DETECTORS, KEYS, keys_owned_by
from .detectors import detector_of


def owned_by(*parts: str) -> set[str]:
    """Return the keys whose owner is one of `parts`."""
    return set(keys_owned_by(*parts))


def other_detectors_formats(design: Design) -> set[str]:
    """Return the word lengths that exist only in detectors other than the design's."""
    others = DETECTORS.keys() - {design.detector}
    return {name for name in owned_by("fixed point") if others.issuperset(KEYS[name].built_into)}


def _front_end_formats() -> set[str]:
    return {name for name in owned_by("fixed point") if KEYS[name].built_into == ("frontend",)}


def link_keys(design: Design) -> set[str]:
    """Return the keys that shape a simulated frame and its channel, whatever the receiver is."""
    parts = ["link", "channel"]
    if design.pilot != "none":
        parts.append("pilot")
    if design.code != "none":
        parts.append("code")
    return owned_by(*parts)


def impulse_keys(design: Design) -> set[str]:
    """Return the keys of the impulse pilot, if the design has that pilot."""
    return owned_by("impulse") if design.pilot == "impulse" else set()


def estimator_keys(design: Design) -> set[str]:
    """Return the keys of the design's estimator, if the channel is estimated."""
    return owned_by("estimator", design.estimator) if design.csi == "estimated" else set()


def detector_keys(design: Design, engine: str) -> set[str]:
    """Return the keys that the design's detector reads in an engine."""
    keys = owned_by(design.detector) | set(detector_of(design).keys)
    if not keys:
        # A detector that has not said which keys it reads may read those of any other.
        keys = owned_by(*DETECTORS, "re-estimation")
    if design.csi != "estimated":
        keys -= owned_by("re-estimation")
    if engine != "float":
        keys |= owned_by("fixed point") - other_detectors_formats(design) - _front_end_formats()
    return keys | owned_by("detector")


def chain_keys(design: Design, engine: str) -> set[str]:
    """Return the keys that the estimator and the detector of an OTFS receiver read."""
    return impulse_keys(design) | estimator_keys(design) | detector_keys(design, engine)


def radio_keys(design: Design, engine: str) -> set[str]:
    """Return the keys that the radio's transmitter or receiver reads in an engine."""
    keys = owned_by("link", "pilot", "code") | chain_keys(design, engine)
    if engine == "float":
        return keys
    # The radio's cores have no part of the transform cores, whose formats no detector owns.
    unbuilt = {name for name in owned_by("fixed point") if KEYS[name].built_into == ("fft",)}
    return keys - unbuilt | _front_end_formats()
