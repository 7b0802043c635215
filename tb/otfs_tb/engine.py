"""The engine `rtl`: frames through the generated Verilog, compiled by Verilator."""

from dataclasses import replace
from functools import partial

from otfs_hdl.cores import frame_cycles
from otfs_hdl.source import core_verilog, default_top
from otfs_model import Design, Detection, Frame
from otfs_model.arrays import Ints
from otfs_model.cores import dt as dt_buses
from otfs_model.cores import modem as modem_buses
from otfs_model.cores import mp as mp_buses
from otfs_model.cores.catalogue import interface
from otfs_model.cores.interface import Reply, Request
from otfs_model.cores.results import outcome_of
from otfs_model.dt import fixed as dt_fixed
from otfs_model.dt.host import Settings as PathSettings
from otfs_model.engines import require_same_grid
from otfs_model.golden.outcome import Outcome
from otfs_model.mp import fixed as mp_fixed
from otfs_model.mp.host import Settings

from .compiled import CompiledCore
from .verilator import find_verilator


def compile_core(design: Design, core: str = "detector") -> CompiledCore:
    """A running core. Its Verilog and its build are cached."""
    return CompiledCore(interface(design, core), core_verilog(design, core), default_top(core))


class RtlEngine:
    """Runs frames through a design's cores. Each is built when the first frame needs it."""

    def __init__(self, design: Design) -> None:
        design.require_hardware()
        find_verilator()
        self._design = design
        self._cores: dict[str, CompiledCore] = {}
        self._cycles: int | None = None

    def exchange(self, core: str, request: Request) -> Reply:
        """Run one frame through one of the design's cores."""
        if core not in self._cores:
            self._cores[core] = compile_core(self._design, core)
        reply = self._cores[core].exchange(request, frame_cycles(self._design, core))
        self._cycles = reply.cycles
        return reply

    def _mp_detector(self, design: Design, settings: Settings, grid: Ints) -> Outcome:
        return outcome_of(
            design, self.exchange("detector", mp_buses.request(design, settings, grid))
        )

    def _mp_receiver(self, design: Design, settings: Settings, samples: Ints) -> Outcome:
        request = modem_buses.receiver_request(design, settings, samples)
        return outcome_of(design, self.exchange("receiver", request))

    def _dt_core(self, core: str, design: Design, settings: PathSettings, samples: Ints) -> Outcome:
        request = dt_buses.request(design, settings, samples, core)
        return outcome_of(design, self.exchange(core, request))

    def detect(self, frame: Frame) -> Detection:
        """Detect one frame, and count its cycles."""
        require_same_grid(self._design, frame)
        if self._design.detector == "dt":
            core = "receiver" if frame.y is None else "detector"
            detection = dt_fixed.detect(self._design, frame, partial(self._dt_core, core))
        else:
            detection = mp_fixed.detect(self._design, frame, self._mp_detector, self._mp_receiver)
        return replace(detection, cycles=self._cycles)
