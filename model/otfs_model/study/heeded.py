"""The design keys that cannot change a curve, as the tables of detectors and of words tell."""

from ..blocks.packet.modes import mode_design, mode_of
from ..design import Design
from ..design.settings import DETECTORS
from ..design.widths import WORDS
from ..receiver.detectors import detector_of
from .receivers import RADIOS

RADIO_KEYS = ("cfo_hz", "clock_ppm", "dc_offset")

_ALL_WORDS = frozenset(f"widths.{name}" for name in WORDS)
_NO_DETECTOR = ("lmmse", "mfb")


def foreign_words(design: Design) -> set[str]:
    """The keys of the words that only other detectors have."""
    others = DETECTORS.keys() - {design.detector}
    return {f"widths.{name}" for name, word in WORDS.items() if others.issuperset(word.parts)}


def _idle_pilot_keys(design: Design, engine: str) -> set[str]:
    idle = set() if design.pilot == "impulse" and engine != "ofdm" else {"pilot_snr_db"}
    if design.csi == "true" or engine == "mfb":
        idle |= {"estimator", "reestimates"}
    return idle | ({"estimator"} if engine == "ofdm" else set())


def idle_keys(design: Design, engine: str = "fixed") -> set[str]:
    """Keys that this curve of this design surely does not read. There may be more."""
    if engine in RADIOS:
        return idle_keys(mode_design(design, mode_of(design)), RADIOS[engine]) - set(RADIO_KEYS)
    code = {"code_lanes", *(("code_length", "code_iterations") if design.code == "none" else ())}
    return (
        {*code, *RADIO_KEYS}
        | _idle_pilot_keys(design, engine)
        | _idle_detector_keys(design, engine)
    )


def _idle_detector_keys(design: Design, engine: str) -> set[str]:
    claimed = {key for detector in DETECTORS.values() for key in detector.keys}
    if engine in _NO_DETECTOR:
        return {"detector", "iterations", *claimed, *_ALL_WORDS}
    if engine == "ofdm":
        return set(_ALL_WORDS)
    words = _ALL_WORDS if engine.partition("-")[0] == "float" else foreign_words(design)
    own = detector_of(design).keys
    # A detector that lists no keys has not said which it reads.
    return {*words, *(claimed.difference(own) if own else ())}
