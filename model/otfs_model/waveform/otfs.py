"""OTFS: symbols on the delay-Doppler grid, with at most one cyclic prefix per frame."""

from ..design import Design
from ..link import pilots
from ..link.simulate import send
from ..numeric.transforms import demodulate, modulate
from .record import Waveform

_PILOT_NAMES = {"word": "the unique word", "impulse": "the impulse and its guard"}


def _pilot_name(design: Design) -> str:
    return _PILOT_NAMES[design.pilot]


def _prefixes(design: Design) -> int:
    return int(design.pulse_shape.has_prefix)


OTFS = Waveform(
    "otfs",
    modulate=modulate,
    demodulate=demodulate,
    data_cells=pilots.data_cells,
    pilot_name=_pilot_name,
    prefixes=_prefixes,
    noise_variance=pilots.noise_variance,
    send=send,
)
