"""The table of detectors. All that the rest of the code knows of a detector is its record here."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from operator import attrgetter
from typing import Any, NamedTuple

from ..blocks.dt import golden as dt_golden
from ..blocks.dt import host as dt_host
from ..blocks.dt import ports as dt_ports
from ..blocks.dt import sizing as dt_sizing
from ..blocks.dt.schedule import reach as dt_reach
from ..blocks.ep import floating as ep_floating
from ..blocks.ep import golden as ep_golden
from ..blocks.ep import host as ep_host
from ..blocks.ep import ports as ep_ports
from ..blocks.modem import golden as modem_golden
from ..blocks.modem import host as modem_host
from ..blocks.modem import ports as modem_ports
from ..blocks.mp import golden as mp_golden
from ..blocks.mp import host as mp_host
from ..blocks.mp import ports as mp_ports
from ..bus.interface import Interface, Request
from ..bus.outcome import Outcome
from ..bus.registers import Values
from ..design import Design
from ..design.settings import DETECTORS, Value
from ..errors import InputError
from ..link.frame import Detection, Frame, PilotFrame
from ..numeric.arrays import Ints

Detect = Callable[[Design, Frame], Detection]


class DetectorCore(NamedTuple):
    """A core that detects: its buses, its input as words, and its golden and compiled models."""

    interface: Callable[[Design], Interface]
    quantise: Callable[[Design, Any, Frame], Ints]
    golden: Callable[[Design, Any, Ints], Outcome]
    fast: Callable[[Design, Any, Ints], Outcome]


def _by_domain(_: Design, frame: Frame) -> str:
    """A frame with only time samples goes to the core `receiver`."""
    return "receiver" if frame.y is None else "detector"


def _with_remarks(design: Design, scaled: Any, outcome: Outcome) -> Detection:
    return replace(outcome.detection(design), **scaled.remarks)


class Host(NamedTuple):
    """How a frame's channel becomes registers, the cores that take them, and what they answer."""

    scale_frame: Callable[[Design, Frame], Any]
    quantise_settings: Callable[[Design, Any], Any]
    setting_values: Callable[[Any], Values]
    cores: Mapping[str, DetectorCore]
    core_for: Callable[[Design, Frame], str] = _by_domain
    detection: Callable[[Design, Any, Outcome], Detection] = _with_remarks


def _nothing(*_: object) -> Any:
    return {}


@dataclass(frozen=True)
class Detector:
    """A choice of the design key `detector`. Only `name` and `floating` are needed.

    `floating` and `fixed` are the engines `float` and `fixed`. `keys` are the design keys that it
    heeds and some other detector does not. `defaults` gives, from the chosen settings, the
    defaults that it changes, and `check` refuses a design that it cannot serve. `fit` gives a
    design room for a frame's channel. `host` feeds its hardware, `stored_words` counts that
    hardware's large memories by word, and `edges` is its messages a symbol. `floor` words a
    warning for a design on which it is known to err at any SNR, and is empty for others. `reach` is
    the longest delay that it takes. `takes_pilot` says of a frame that it handles the pilot itself,
    and estimates from it; it gets any other frame with paths at whole lags and data in every cell.
    """

    name: str
    floating: Detect
    fixed: Detect | None = None
    keys: tuple[str, ...] = ()
    defaults: Callable[[Mapping[str, Any]], Mapping[str, Value]] = _nothing
    check: Callable[[Design], object] = _nothing
    fit: Callable[[Design, Frame], Design] | None = None
    host: Host | None = field(default=None, repr=False)
    stored_words: Callable[[Design], Mapping[str, int]] = _nothing
    edges: Callable[[Design], int] | None = None
    floor: Callable[[Design], str] = _nothing
    reach: Callable[[Design], int] | None = None
    takes_pilot: Callable[[Design, Frame | PilotFrame], bool] = _nothing


def register_detector(detector: Detector) -> None:
    """Make `detector.name` a choice of the design key `detector`.

    A study sends the record to its workers, so its functions must be at the top of a module.
    """
    if not re.fullmatch(r"[a-z][a-z0-9_]*", detector.name):
        raise InputError(f"the detector's name {detector.name!r} is no word in small letters")
    if DETECTORS.setdefault(detector.name, detector) != detector:
        raise InputError(f"a detector is already called {detector.name}; choose another name")


def detector_of(design: Design) -> Detector:
    """The record of a design's detector."""
    detector: Detector = DETECTORS[design.detector]
    return detector


def host_of(design: Design) -> Host:
    """The host of a design's detector, which must have hardware."""
    if not (host := detector_of(design).host):
        others = " or ".join(name for name, other in DETECTORS.items() if other.host)
        raise InputError(
            f"the {design.detector} detector has no hardware, and runs only in the model; "
            f"choose the detector {others}"
        )
    return host


class QuantisedFrame:
    """A frame scaled and quantised as a host would hand it to `core`, by default one that suits."""

    def __init__(self, design: Design, frame: Frame, core: str | None = None) -> None:
        host = host_of(design)
        self.core = core or host.core_for(design, frame)
        self._models, self._scaled = host.cores[self.core], host.scale_frame(design, frame)
        self._design, self.settings = design, host.quantise_settings(design, self._scaled)
        self.words = self._models.quantise(design, self._scaled, frame)

    def request(self) -> Request:
        """The frame on the core's buses."""
        values = host_of(self._design).setting_values(self.settings)
        return self._models.interface(self._design).request(values, self.words)

    def outcome(self, golden: bool = False) -> Outcome:
        """What the core must answer: from the compiled twin, or from the `golden` model itself."""
        model = self._models.golden if golden else self._models.fast
        return model(self._design, self.settings, self.words)

    def detection(self, outcome: Outcome) -> Detection:
        """What an answer stands for."""
        return host_of(self._design).detection(self._design, self._scaled, outcome)


def detect_fixed(design: Design, frame: Frame, golden: bool = False) -> Detection:
    """The engine `fixed` of a detector that has a host."""
    quantised = QuantisedFrame(design, frame)
    return quantised.detection(quantised.outcome(golden))


def _twin(block: str, name: str, *arguments: Any) -> Any:
    """Call a compiled twin. numba is slow to import, so it is loaded only now."""
    return getattr(import_module(f"otfs_model.blocks.{block}.fast.launch"), name)(*arguments)


_mp_fast, _dt_fast = (partial(_twin, block, "fixed_detector") for block in ("mp", "dt"))

MP = Detector(
    "mp",
    partial(_twin, "mp", "floating_detector"),
    detect_fixed,
    keys=(
        *("idi", "absorb_idi", "taps", "damping", "max_loop_gain", "rules", "epsilon"),
        *("derive_spread", "lean"),
    ),
    fit=mp_host.fit,
    host=Host(
        mp_host.scale_frame,
        mp_host.quantise_settings,
        mp_ports.setting_values,
        {
            "detector": DetectorCore(
                mp_ports.detector_interface,
                mp_host.quantise_grid,
                mp_golden.detector,
                _mp_fast,
            ),
            "receiver": DetectorCore(
                modem_ports.receiver_interface,
                modem_host.quantise_samples,
                modem_golden.receiver,
                partial(modem_golden.receiver, detector=_mp_fast),
            ),
        },
    ),
    stored_words=mp_host.stored_words,
    edges=attrgetter("taps"),
)

DT = Detector(
    "dt",
    partial(_twin, "dt", "floating_detector"),
    detect_fixed,
    keys=("paths", "max_delay", "trust"),
    defaults=dt_sizing.defaults,
    check=dt_sizing.check,
    fit=dt_sizing.fit,
    host=Host(
        dt_host.scale_frame,
        dt_host.quantise_settings,
        dt_ports.setting_values,
        {
            core: DetectorCore(
                partial(dt_ports.detector_interface, core=core),
                dt_host.quantise_samples,
                dt_golden.detector,
                _dt_fast,
            )
            for core in ("detector", "receiver")
        },
    ),
    stored_words=dt_sizing.stored_words,
    floor=dt_sizing.floor,
    reach=dt_reach,
)

EP = Detector(
    "ep",
    ep_floating.detect,
    partial(_twin, "ep", "fixed_detector"),
    keys=("reestimates",),
    defaults=ep_host.defaults,
    host=Host(
        ep_host.scale_frame,
        ep_golden.quantise_settings,
        ep_ports.setting_values,
        {
            core: DetectorCore(
                partial(ep_ports.ep_interface, core=core),
                ep_golden.quantise_samples,
                ep_golden.core_outcome,
                partial(_twin, "ep", "core_outcome"),
            )
            for core in ("detector", "receiver")
        },
        ep_host.core_for,
        ep_host.detection_of,
    ),
    stored_words=ep_host.stored_words,
    takes_pilot=ep_host.takes_pilot,
)

for _detector in (MP, DT, EP):
    register_detector(_detector)
