"""The cores by name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from ..design import Design
from ..errors import InputError
from ..modem.plans import TRANSFORM_CORES
from . import dt, modem, mp
from .interface import Interface

CORES = ("detector", *TRANSFORM_CORES, "transmitter", "receiver")

T = TypeVar("T")

ByCore = Mapping[str, Callable[[Design], T]]
"""A function for each core. A core that has a detector is keyed as `core/detector`."""

_INTERFACES: ByCore[Interface] = {
    "detector/mp": mp.interface,
    "detector/dt": dt.interface,
    **{core: partial(modem.transform_interface, core=core) for core in TRANSFORM_CORES},
    "transmitter": modem.transmitter_interface,
    "receiver/mp": modem.receiver_interface,
    "receiver/dt": partial(dt.interface, core="receiver"),
}


def choose(table: Mapping[str, T], core: str, design: Design) -> T:
    """A core's entry in a table that is keyed like `ByCore`."""
    if core not in CORES:
        raise InputError(f"unknown core {core!r}; choose one of {', '.join(CORES)}")
    design.require_hardware()
    return table[core] if core in table else table[f"{core}/{design.detector}"]


def interface(design: Design, core: str = "detector") -> Interface:
    """The buses of a core."""
    return choose(_INTERFACES, core, design)(design)
