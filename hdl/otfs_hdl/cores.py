"""The cores by name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from amaranth.lib import wiring

from otfs_model import Design
from otfs_model.blocks.modem.plans import TRANSFORM_CORES
from otfs_model.cores.catalogue import RADIO_CORES, core_interface, core_key

from .blocks.dt import timing as dt_timing
from .blocks.dt.detector import DtDetector
from .blocks.ep import timing as ep_timing
from .blocks.ep.detector import EpDetector
from .blocks.ldpc.datapaths import DecoderDatapath, EncoderDatapath
from .blocks.ldpc.timing import codeword_cycles
from .blocks.modem import timing as modem_timing
from .blocks.modem.receiver import Receiver
from .blocks.modem.streaming import Transform, Transmitter
from .blocks.mp import timing as mp_timing
from .blocks.mp.detector import MpDetector
from .bus.shell import Core
from .radio.receiver import RadioReceiver
from .radio.timing import frame_clocks
from .radio.transmitter import RadioTransmitter


class Hardware(NamedTuple):
    """A core's datapath, and the clocks that it takes for a frame. The radio's need no shell."""

    datapath: Callable[[Design], wiring.Component]
    cycles: Callable[[Design], int]


def _for(
    core: str, datapath: Callable[..., wiring.Component], cycles: Callable[..., int]
) -> Hardware:
    return Hardware(partial(datapath, core=core), partial(cycles, core=core))


HARDWARE: Mapping[str, Hardware] = {
    "detector/mp": Hardware(MpDetector, mp_timing.frame_cycles),
    "receiver/mp": Hardware(Receiver, modem_timing.receiver_cycles),
    "detector/dt": _for("detector", DtDetector, dt_timing.frame_cycles),
    "receiver/dt": _for("receiver", DtDetector, dt_timing.frame_cycles),
    "detector/ep": _for("detector", EpDetector, ep_timing.frame_cycles),
    "receiver/ep": _for("receiver", EpDetector, ep_timing.frame_cycles),
    **{core: _for(core, Transform, modem_timing.transform_cycles) for core in TRANSFORM_CORES},
    "transmitter": Hardware(Transmitter, modem_timing.transmitter_cycles),
    "encoder": Hardware(EncoderDatapath, partial(codeword_cycles, core="encoder")),
    "decoder": Hardware(DecoderDatapath, partial(codeword_cycles, core="decoder")),
    "radio-tx": Hardware(RadioTransmitter, partial(frame_clocks, core="radio-tx")),
    "radio-rx": Hardware(RadioReceiver, partial(frame_clocks, core="radio-rx")),
}


def make_core(design: Design, core: str = "detector") -> wiring.Component:
    """A core as an Amaranth component, for use inside a design of one's own."""
    interface = core_interface(design, core)
    datapath = HARDWARE[core_key(design, core)].datapath(design)
    return datapath if core in RADIO_CORES else Core(interface, datapath)


def frame_cycles(design: Design, core: str = "detector") -> int:
    """Clocks for one frame alone, from its first word of settings or data to its last word out.

    For a detector this is the worst case: a full channel, and the design's iteration limit.
    """
    return HARDWARE[core_key(design, core)].cycles(design)
