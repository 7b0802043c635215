"""The cores by name."""

from collections.abc import Callable, Mapping
from functools import partial

from amaranth.lib import wiring

from otfs_model import Design
from otfs_model.cores.catalogue import ByCore, choose, interface
from otfs_model.modem.plans import TRANSFORM_CORES

from .bus.shell import Core
from .dt import detector as dt
from .dt import timing as dt_timing
from .modem import timing as modem_timing
from .modem.receiver import Receiver
from .modem.streaming import Transform, Transmitter
from .mp import timing as mp_timing
from .mp.detector import Detector

_DATAPATHS: ByCore[wiring.Component] = {
    "detector/mp": Detector,
    "detector/dt": dt.Detector,
    **{core: partial(Transform, core=core) for core in TRANSFORM_CORES},
    "transmitter": Transmitter,
    "receiver/mp": Receiver,
    "receiver/dt": partial(dt.Detector, core="receiver"),
}

_CYCLES: Mapping[str, Callable[[Design], int]] = {
    "detector/mp": mp_timing.frame_cycles,
    "detector/dt": dt_timing.frame_cycles,
    **{core: partial(modem_timing.transform_cycles, core=core) for core in TRANSFORM_CORES},
    "transmitter": modem_timing.transmitter_cycles,
    "receiver/mp": modem_timing.receiver_cycles,
    "receiver/dt": partial(dt_timing.frame_cycles, core="receiver"),
}


def make_core(design: Design, core: str = "detector") -> Core:
    """A core as an Amaranth component, for use inside a design of one's own."""
    return Core(interface(design, core), choose(_DATAPATHS, core, design)(design))


def frame_cycles(design: Design, core: str = "detector") -> int:
    """Clocks for one frame alone, from its first word of settings or data to its last word out.

    For a detector this is the worst case: a full channel, and the design's iteration limit.
    """
    return choose(_CYCLES, core, design)(design)
