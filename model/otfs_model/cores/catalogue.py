"""The cores by name."""

from collections.abc import Callable, Mapping
from functools import partial

from ..blocks.ldpc import ports as ldpc
from ..blocks.modem import ports as modem
from ..blocks.modem.plans import TRANSFORM_CORES
from ..bus.interface import Interface
from ..design import Design
from ..errors import InputError
from ..radio import ports as radio
from ..receiver.detectors import host_of

_WITHOUT_DETECTOR: Mapping[str, Callable[[Design], Interface]] = {
    **{core: partial(modem.transform_interface, core=core) for core in TRANSFORM_CORES},
    "transmitter": modem.transmitter_interface,
    "encoder": ldpc.encoder_interface,
    "decoder": ldpc.decoder_interface,
    "radio-tx": radio.tx_interface,
    "radio-rx": radio.rx_interface,
}

CODE_CORES = ("encoder", "decoder")
"""These know nothing of the grid, and their frames are codewords."""

RADIO_CORES = ("radio-tx", "radio-rx")
"""These run by themselves, between packets and a converter."""

CORES = ("detector", *_WITHOUT_DETECTOR, "receiver")

FRAME_CORES = tuple(core for core in CORES if core not in RADIO_CORES)
"""These take one frame and give one."""


def usual_preset(core: str | None) -> str:
    """Where a core's design starts, unless the user says."""
    return "air" if core in RADIO_CORES else "board"


def core_key(design: Design, core: str) -> str:
    """A core's key in the tables of hardware and testbenches: `core/detector` if it has one."""
    if core not in CORES:
        raise InputError(f"unknown core {core!r}; choose one of {', '.join(CORES)}")
    if core not in CODE_CORES:
        design.require_hardware()
    if core in _WITHOUT_DETECTOR:
        return core
    host_of(design)
    return f"{core}/{design.detector}"


def core_interface(design: Design, core: str = "detector") -> Interface:
    """A core's buses: the words on its streams, and its registers."""
    if core_key(design, core) == core:
        return _WITHOUT_DETECTOR[core](design)
    return host_of(design).cores[core].interface(design)
