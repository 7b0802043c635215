"""A host on a core's buses, through cocotbext-axi."""

import itertools
import logging
import random
from collections.abc import Coroutine, Iterator, Sequence
from typing import Any

import cocotb
from cocotb.triggers import ClockCycles, First, RisingEdge, Timer
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamSink,
    AxiStreamSource,
)

from .common import PERIOD_NS, Scores, reset, word_of


def little(data: bytes) -> int:
    """Convert little-endian bytes to an unsigned integer."""
    return int.from_bytes(data, "little")


def _until_high(signal: Any) -> Iterator[bool]:
    while True:
        yield not word_of(signal)


class AxiHost:
    """A simulated host that drives a core's two AXI4-Streams and its AXI4-Lite port."""

    def __init__(self, dut: Any, job: Any, scores: Scores) -> None:
        self.dut = dut
        self.job = job
        self.scores = scores
        self.rng = random.Random(job["seed"])
        self.score = scores[job["core"]]
        self.frames_out = 0
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        self.bus = AxiLiteMaster(
            AxiLiteBus.from_prefix(dut, "s_axil"), dut.aclk, dut.aresetn, False
        )
        self.attach()

    def attach(self) -> None:
        """Create the source for `s_axis` and the sink for `m_axis`, and list them in `streams`."""
        dut = self.dut
        timing = (self.dut.aclk, self.dut.aresetn, False)
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), *timing, byte_size=8)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), *timing, byte_size=8)
        self.streams = [self.source, self.sink]

    def pace(self, idle: float, stall: float) -> None:
        """Set the probabilities, per cycle, that the source idles and that the sink stalls."""
        self.pause([self.source], idle)
        self.pause([self.sink], stall)

    def pace_bus(self, chance: float) -> None:
        """Make each of the five AXI4-Lite channels pause with the probability `chance`."""
        write = self.bus.write_if
        read = self.bus.read_if
        ends = [write.aw_channel, write.w_channel, write.b_channel, read.ar_channel, read.r_channel]
        self.pause(ends, chance)

    def wait_for_valid(self) -> None:
        """Raise each `ready` only after its `valid`, as AXI lets a receiver do."""
        for end, valid in (
            (self.sink, self.dut.m_axis_tvalid),
            (self.bus.write_if.b_channel, self.dut.s_axil_bvalid),
            (self.bus.read_if.r_channel, self.dut.s_axil_rvalid),
        ):
            end.set_pause_generator(_until_high(valid))

    def pause(self, ends: Sequence[Any], chance: float) -> None:
        """Make each driver in `ends` pause on each cycle with the probability `chance`."""
        for end in ends:
            pauses = (self.rng.random() < chance for _ in itertools.count())
            end.set_pause_generator(pauses if chance else None)
            end.pause = False

    async def restart(self) -> None:
        """Reset the core, and check that no output is undefined after it."""
        self.streams[0].clear()
        await reset(self.dut)
        await ClockCycles(self.dut.aclk, 1)
        self.streams[-1].clear()
        self.frames_out = 0
        self.check_outputs()

    def check_outputs(self) -> None:
        """Fail on any output that is undefined."""
        for name in self.job["outputs"]:
            if word_of(getattr(self.dut, name)) is None:
                self.score.fail(f"{name} has X or Z bits")

    async def read(self, name: str) -> int:
        """Read the named register, and check that the response is OKAY."""
        answer = await self.bus.read(self.job["registers"][name], 4)
        self.score.compare(f"the response to reading {name}", int(answer.resp), AxiResp.OKAY)
        return little(answer.data)

    async def expect(self, name: str, value: int) -> None:
        """Check that the named register reads as `value`."""
        self.score.compare(f"register {name}", await self.read(name), value)

    async def expect_reset_values(self) -> None:
        """Check that every readable register has its reset value."""
        for name, value in self.job["at_reset"].items():
            await self.expect(name, value)

    async def write(self, address: int, data: bytes, response: int = AxiResp.OKAY) -> None:
        """Write `data` to a byte address, and check that the AXI response is `response`."""
        answer = await self.bus.write(address, data)
        self.score.compare(f"the response to writing {address:#x}", int(answer.resp), response)

    async def expect_errors(self, *names: str) -> None:
        """Check that exactly the named error flags are set, and clear them."""
        flags = sum(1 << self.job["errors"].index(name) for name in names)
        await self.expect("errors", flags)
        await self.write(self.job["registers"]["errors"], flags.to_bytes(4, "little"))
        await self.expect("errors", 0)

    async def refuse_bad_addresses(self) -> None:
        """Check that illegal addresses, and a write of only some bytes, get SLVERR."""
        for address in self.job["unreadable"]:
            answer = await self.bus.read(address, 4)
            self.score.compare(f"the response to reading {address:#x}", answer.resp, AxiResp.SLVERR)
        for address in self.job["unwritable"]:
            await self.write(address, bytes(4), AxiResp.SLVERR)
        await self.write(self.job["registers"]["errors"], bytes(2), AxiResp.SLVERR)

    def inner(self, path: str) -> Any:
        """Return the handle of a signal or memory inside the core, from its dotted path."""
        handle = self.dut
        for part in path.split("."):
            handle = handle[part]
        return handle

    async def watch(self, frames: Sequence[Any]) -> None:
        """Compare the core's memories with the golden model's state at each trigger."""
        score = self.scores[f"{self.job['core']} state"]
        for frame in frames:
            for number, snapshot in enumerate(frame["snapshots"], 1):
                await RisingEdge(self.inner(self.job["trigger"]))
                for path, (addresses, entries) in snapshot.items():
                    memory = self.inner(path)
                    where = f"{frame['name']}, iteration {number}, {path}"
                    for address, entry in zip(addresses, entries, strict=True):
                        score.compare(f"{where}[{address}]", word_of(memory[address]), entry)


async def within(host: AxiHost, name: str, clocks: int, part: Coroutine[Any, Any, None]) -> None:
    """Run one part of a test until it ends, fails, or exceeds `clocks` cycles.

    It stops at the first failure, because later ones are usually its consequences.
    """
    task = cocotb.start_soon(part)
    await First(task.complete, host.scores.failed.wait(), Timer(clocks * PERIOD_NS, "ns"))
    if not task.done() and not host.scores.faults:
        host.score.fail(f"the core hung: {name} took over {clocks} clock cycles")
