"""Everything that a study can draw a curve of: an engine, a variation on one, or a yardstick."""

import os
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ..blocks.frontend import air
from ..blocks.packet.modes import mode_of
from ..design import Design
from ..errors import InputError
from ..link import pilots
from ..link.fading import Fading
from ..link.frame import Detection
from ..link.simulate import Draw, draw, send
from ..numeric.arrays import Flags
from ..receiver import ofdm
from ..receiver import ofdm_estimator as ofdm_pilots
from ..receiver.chain import receive, without_pilot_cells
from ..receiver.engines import Engine, make_engine
from ..receiver.frame_code import FrameCode
from . import baselines
from .tally import Count

Result = tuple[Count, tuple[str, ...]]
"""A frame's count, and the engine's notes."""

WITHOUT_CANCELLATION = "-wo"
"""After an engine's name: the paper's WO, which detects as if the pulses were ideal."""

RADIOS = {"radio": "fixed", "radio-float": "float"}
"""The whole radio, from bytes to bytes, and the engine that each name gives it."""

Link = Callable[[Fading, float, int, int], Result]
"""Runs one frame, from the channel, the SNR, the seed and the frame's index."""


class Blocks(NamedTuple):
    """A frame's bits of message, and the blocks in which they arrive or fail."""

    message_bits: int
    codewords: int


def data_cells(name: str, design: Design) -> Flags:
    """Which cells of the grid carry data to the receiver of that name, as N x M."""
    return ofdm_pilots.data_cells(design) if name == "ofdm" else pilots.data_cells(design)


def noise_variance(name: str, design: Design, snr_db: float) -> float:
    """sigma_2 for the receiver of that name, once its pilots' energy is charged."""
    return float((ofdm_pilots if name == "ofdm" else pilots).noise_variance(design, snr_db))


def frame_code(name: str, design: Design) -> FrameCode | None:
    """The design's code, if it has one, in the frame of the receiver of that name."""
    return None if design.code == "none" else FrameCode(design, data_cells(name, design))


def frame_blocks(name: str, design: Design) -> Blocks | None:
    """The codewords of a coded frame. To the radio, a frame's payload is one block."""
    if name in RADIOS:
        from ..radio.modes import Mode

        return Blocks(8 * Mode(design, mode_of(design)).payload, 1)
    code = frame_code(name, design)
    return Blocks(code.message_bits, code.codewords) if code else None


def frame_periods(name: str, design: Design) -> int:
    """The symbol periods that a frame takes on the air, with its prefixes or its preamble."""
    if name in RADIOS:
        return air.frame_symbols(design)
    prefixes = design.doppler_bins * design.prefix if name == "ofdm" else design.prefix_samples
    return design.symbols + prefixes


@dataclass(frozen=True)
class StudyLink:
    """A whole link. `carry` sends the symbols in a draw's data cells, and gives their LLRs."""

    name: str
    design: Design
    carry: Callable[[Draw], Detection]
    code: FrameCode | None = None

    def draw(self, fading: Fading, snr_db: float, seed: int, index: int) -> Draw:
        """The channel, the symbols and the noise of one frame."""
        return draw(self.design, fading, snr_db, seed, index, partial(noise_variance, self.name))

    def __call__(self, fading: Fading, snr_db: float, seed: int, index: int) -> Result:
        """Send and detect one frame, and count the errors in its data."""
        drawn, data = self.draw(fading, snr_db, seed, index), data_cells(self.name, self.design)
        if self.code:
            return self._coded(self.code, drawn)
        found = self.carry(drawn)
        errors = self.design.constellation.bit_errors(drawn.x[data], found.x_est[data])
        return Count(errors, int(found.iterations), int(found.saturations)), found.notes

    def _coded(self, code: FrameCode, drawn: Draw) -> Result:
        messages, x = code.encode(drawn.x)
        found = self.carry(drawn._replace(x=x))
        engine = self.name.removesuffix(WITHOUT_CANCELLATION)
        wrong = (
            code.decode(found.llr, engine if engine in ("fixed", "rtl") else "float") != messages
        )
        count = Count(int(wrong.sum()), int(found.iterations), int(found.saturations))
        return count._replace(block_errors=int(wrong.any(axis=1).sum())), found.notes


def _through(design: Design, engine: Engine, drawn: Draw) -> Detection:
    return engine.detect(send(design, drawn).frame)


def _ofdm(design: Design, drawn: Draw) -> Detection:
    r = ofdm.send(design, ofdm_pilots.with_pilots(design, drawn.x), drawn.paths) + drawn.noise
    if design.csi == "estimated":
        return ofdm.estimate_and_detect(design, r)
    return ofdm.detect(design, drawn.paths, r, drawn.sigma_2)


def _lmmse(design: Design, drawn: Draw) -> Detection:
    # It takes what mp takes, whichever detector the design has.
    frame = send(design, drawn).frame
    return receive(design.replace(detector="mp"), frame, baselines.lmmse_detector)


def _bound(design: Design, drawn: Draw) -> Detection:
    found = baselines.bound_decisions(design, drawn)
    return without_pilot_cells(found, pilots.design_pilot(design, drawn.sigma_2))


YARDSTICKS: Mapping[str, Callable[[Design, Draw], Detection]] = {
    "ofdm": _ofdm,
    "lmmse": _lmmse,
    "mfb": _bound,
}


def _build(name: str, design: Design) -> Callable[[Draw], Detection]:
    if name in YARDSTICKS:
        return partial(YARDSTICKS[name], design)
    engine = name.removesuffix(WITHOUT_CANCELLATION)
    assumed = design if engine == name else design.replace(pulse="ideal")
    try:
        return partial(_through, design, make_engine(engine, assumed))
    except InputError as error:
        if not str(error).startswith("unknown engine"):
            raise
        others = ", ".join([f"ENGINE{WITHOUT_CANCELLATION}", *YARDSTICKS, *RADIOS])
        raise InputError(f"{error}, or in a study {others}") from None


_built: dict[tuple[int, int, str, Design], Link] = {}


def receiver(name: str, design: Design) -> Link:
    """The receiver of that name, built once. A simulated core has state, so none is shared
    between threads or inherited by a forked worker."""
    key = (os.getpid(), threading.get_ident(), name, design)
    if key not in _built and name in RADIOS:
        from .radio import RadioLink

        _built[key] = RadioLink(design, RADIOS[name])
    elif key not in _built:
        _built[key] = StudyLink(name, design, _build(name, design), frame_code(name, design))
    return _built[key]
