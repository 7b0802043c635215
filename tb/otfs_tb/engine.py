"""The engine `rtl`, which runs frames through the generated Verilog in a simulator."""

import logging
from dataclasses import replace

from otfs_hdl.cores import frame_cycles
from otfs_hdl.export.source import core_verilog, default_top
from otfs_model import Design, Detection, Frame, PilotFrame
from otfs_model.arguments import typed
from otfs_model.bus.interface import Reply, Request
from otfs_model.bus.results import outcome_of
from otfs_model.cores.catalogue import core_interface
from otfs_model.receiver.chain import ReceiverChain
from otfs_model.receiver.detectors import QuantisedFrame, detector_of

from .cores import suite
from .harness.compiled import CompiledCore
from .harness.icarus import IcarusCore
from .harness.simulators import ICARUS_NOTICE, choose_simulator
from .radio.hosts import RxHost, TxHost


@typed
def compile_core(design: Design, core: str = "detector") -> CompiledCore:
    """Generate and compile a core, and return it running in a simulator.

    The Verilog and the build are cached. If Verilator is missing, Icarus is used, except for the
    radio's cores, which need Verilator.
    """
    if slow := not suite(design, core).needs_verilator and choose_simulator() == "icarus":
        logging.getLogger(__name__).warning("otfs: note: %s", ICARUS_NOTICE)
    kind = IcarusCore if slow else CompiledCore
    return kind(core_interface(design, core), core_verilog(design, core), default_top(core))


class RtlEngine:
    """Run frames through a design's simulated cores. A core is built when it is first needed."""

    def __init__(self, design: Design) -> None:
        design.require_hardware()
        choose_simulator()
        self._design = design
        self._cores: dict[str, CompiledCore] = {}

    def exchange(self, core: str, request: Request) -> Reply:
        """Run one frame through one of the design's cores."""
        if core not in self._cores:
            self._cores[core] = compile_core(self._design, core)
        return self._cores[core].exchange(request, frame_cycles(self._design, core))

    def transmitter(self, clocks_a_sample: int) -> TxHost:
        """Start the core `radio-tx`. Its DAC takes a sample every `clocks_a_sample` cycles."""
        return TxHost(compile_core(self._design, "radio-tx"), clocks_a_sample)

    def receiver(self, clocks_a_sample: int) -> RxHost:
        """Start the core `radio-rx`. Its ADC gives a sample every `clocks_a_sample` cycles."""
        return RxHost(compile_core(self._design, "radio-rx"), clocks_a_sample)

    def detect(self, frame: Frame | PilotFrame) -> Detection:
        """Detect one frame, and count its cycles."""
        return ReceiverChain(self._design, self._detect).detect(frame)

    def _detect(self, design: Design, frame: Frame) -> Detection:
        quantised = QuantisedFrame(design, frame)
        reply = self.exchange(quantised.core, quantised.request())
        found = replace(quantised.detection(outcome_of(self._design, reply)), cycles=reply.cycles)
        if isinstance(frame, PilotFrame) and (fixed := detector_of(design).fixed):
            # A core does not output its channel estimate, so take the golden model's equal one.
            return replace(found, estimate=fixed(design, frame).estimate)
        return found
