"""A core simulated by Icarus and clocked through a pipe, for machines without Verilator."""

import os
import random
import subprocess
import weakref
from collections.abc import Sequence

import numpy as np

from otfs_hdl.export.instance import ports
from otfs_model import CheckError
from otfs_model.bus.interface import Interface

from .compiled import Collected, CompiledCore
from .simulators import build_icarus

_HOST = "otfs__host"
_BUS_TIMEOUT_CYCLES = 64


def _host(interface: Interface, top: str, inputs: Sequence[str], outputs: Sequence[str]) -> str:
    """Return a Verilog wrapper that reads a line of inputs and prints the outputs, per cycle."""
    every = ports(interface)
    wires = "".join(
        f"{'reg' if p.is_input else 'wire'} [{p.bits - 1}:0] {p.name};\n" for p in every
    )
    read, shown = (f'"{" %h" * len(names)}", {", ".join(names)}' for names in (inputs, outputs))
    return f"""
module {_HOST};
{wires}{top} core({", ".join(f".{p.name}({p.name})" for p in every)});
initial while ($fscanf(32'h8000_0000, {read}) == {len(inputs)}) begin
  aclk = 0; #1 aclk = 1; #1 $display({shown}); $fflush;
end
endmodule
"""


def _stop(process: subprocess.Popen[str]) -> None:
    process.kill()
    process.communicate()


class IcarusCore(CompiledCore):
    """A core running under Icarus. It drives the buses as `loop.cpp` does, cycle for cycle."""

    def __init__(self, interface: Interface, verilog: str, top: str) -> None:
        self.interface = interface
        wires = [port for port in ports(interface) if port.name != "aclk"]
        self._inputs = {port.name: 0 for port in wires if port.is_input}
        self._outputs = {port.name: "" for port in wires if not port.is_input}
        host = _host(interface, top, list(self._inputs), list(self._outputs))
        self._program = build_icarus(verilog + host, _HOST, waves=False)
        self._clocks = 0
        self._start()

    def _start(self) -> None:
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            ["vvp", "-n", self._program], stdin=pipe, stdout=pipe, text=True
        )
        self._owner = os.getpid()
        weakref.finalize(self, _stop, self._process)
        self.reset()

    def _tick(self, **inputs: int) -> None:
        source = self._process.stdout
        sink = self._process.stdin
        assert source and sink
        self._inputs |= inputs
        print(*(f"{value:x}" for value in self._inputs.values()), file=sink, flush=True)
        if len(values := source.readline().split()) != len(self._outputs):
            raise CheckError("the simulation under Icarus ended early")
        self._outputs = dict(zip(self._outputs, values, strict=True))
        self._clocks += 1

    def _output(self, name: str) -> int:
        try:
            return int(self._outputs[name], 16)
        except ValueError:
            raise CheckError(f"{name} has X or Z bits") from None

    @property
    def clocks(self) -> int:
        # A forked worker must not share its parent's pipes. Every frame reads `clocks` first, so
        # this is where a worker starts its own simulator.
        if self._owner != os.getpid():
            self._start()
        return self._clocks

    def reset(self) -> None:
        self._inputs = dict.fromkeys(self._inputs, 0)
        self._tick(s_axil_bready=1, s_axil_rready=1, s_axil_wstrb=0xF)
        self._inputs["aresetn"] = 1

    def write(self, address: int, data: bytes) -> None:
        values = np.frombuffer(data, "<u4").tolist()
        sent = answered = waited = refused = 0
        while answered < len(values) and waited < _BUS_TIMEOUT_CYCLES:
            if sending := int(sent < len(values)):
                self._inputs |= {"s_axil_awaddr": address + 4 * sent, "s_axil_wdata": values[sent]}
                sent += self._output("s_axil_awready") & self._output("s_axil_wready")
            if self._output("s_axil_bvalid"):
                refused |= self._output("s_axil_bresp")
                answered = answered + 1
                waited = 0
            waited += 1
            self._tick(s_axil_awvalid=sending, s_axil_wvalid=sending)
        if refused or answered < len(values):
            raise CheckError(f"the core refused or ignored a write to {address:#x}")

    def read(self, address: int) -> int:
        self._inputs |= {"s_axil_araddr": address, "s_axil_arvalid": 1}
        for _ in range(_BUS_TIMEOUT_CYCLES):
            names = ("arready", "rvalid", "rresp", "rdata")
            taken, answered, refused, value = (self._output(f"s_axil_{name}") for name in names)
            self._tick()
            self._inputs["s_axil_arvalid"] &= 1 - taken
            if answered and not refused:
                return value
        raise CheckError(f"the core refused or ignored a read of {address:#x}")

    def stream(
        self,
        packets: Sequence[bytes],
        words: int,
        clocks: int,
        idle: float = 0,
        stall: float = 0,
        paces: tuple[int, int] | None = None,
    ) -> Collected:
        assert paces is None, "only Verilator runs a converter"
        interface = self.interface
        inputs = self._inputs
        size = self.interface.input.size
        waiting = [
            (int.from_bytes(packet[at : at + size], "little"), int(at + size == len(packet)))
            for packet in packets
            for at in range(0, len(packet), size)
        ][::-1]
        data = bytearray()
        user = bytearray()
        lasts = []
        times = list[int]()
        rng = random.Random(self.clocks)
        deadline = self.clocks + clocks
        while not (complete := not waiting and len(times) == words) and self._clocks < deadline:
            if waiting and not inputs["s_axis_tvalid"] and rng.random() >= idle:
                inputs["s_axis_tdata"], inputs["s_axis_tlast"] = waiting[-1]
                inputs["s_axis_tvalid"] = 1
            ready = int(len(times) < words and rng.random() >= stall)
            if ready and self._output("m_axis_tvalid"):
                data += self._output("m_axis_tdata").to_bytes(interface.output.size, "little")
                if interface.status.size:
                    user += self._output("m_axis_tuser").to_bytes(interface.status.size, "little")
                lasts.append(self._output("m_axis_tlast"))
                times.append(self._clocks + 1)
            taken = inputs["s_axis_tvalid"] and self._output("s_axis_tready")
            self._tick(m_axis_tready=ready)
            if taken:
                waiting.pop()
                inputs["s_axis_tvalid"] = 0
        inputs["m_axis_tready"] = 0
        return Collected(bytes(data), bytes(user), np.flatnonzero(lasts), np.array(times), complete)
