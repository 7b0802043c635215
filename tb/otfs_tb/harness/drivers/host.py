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
    """The number that some bytes spell, the first lowest."""
    return int.from_bytes(data, "little")


def _until_high(signal: Any) -> Iterator[bool]:
    while True:
        yield not word_of(signal)


class AxiHost:
    """A host on the core's three buses."""

    def __init__(self, dut: Any, job: Any, scores: Scores) -> None:
        self.dut, self.job, self.scores = dut, job, scores
        self.rng = random.Random(job["seed"])
        self.score = scores[job["core"]]
        self.frames_out = 0
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        self.bus = AxiLiteMaster(
            AxiLiteBus.from_prefix(dut, "s_axil"), dut.aclk, dut.aresetn, False
        )
        self.attach()

    def attach(self) -> None:
        """Put a driver on each of the `streams`."""
        dut, timing = self.dut, (self.dut.aclk, self.dut.aresetn, False)
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), *timing, byte_size=8)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), *timing, byte_size=8)
        self.streams = [self.source, self.sink]

    def pace(self, idle: float, stall: float) -> None:
        """Set the traffic pattern of the streams."""
        self.pause([self.source], idle)
        self.pause([self.sink], stall)

    def pace_bus(self, chance: float) -> None:
        """Make each of the five AXI4-Lite channels idle or stall on its own."""
        write, read = self.bus.write_if, self.bus.read_if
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
        """Make each of some drivers hold back by chance."""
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
        """A register."""
        answer = await self.bus.read(self.job["registers"][name], 4)
        self.score.compare(f"the response to reading {name}", int(answer.resp), AxiResp.OKAY)
        return little(answer.data)

    async def expect(self, name: str, value: int) -> None:
        """Check a register."""
        self.score.compare(f"register {name}", await self.read(name), value)

    async def expect_reset_values(self) -> None:
        """Check every register that can be read."""
        for name, value in self.job["at_reset"].items():
            await self.expect(name, value)

    async def write(self, address: int, data: bytes, response: int = AxiResp.OKAY) -> None:
        """Write, and check the response."""
        answer = await self.bus.write(address, data)
        self.score.compare(f"the response to writing {address:#x}", int(answer.resp), response)

    async def expect_errors(self, *names: str) -> None:
        """Check that just these flags are set, and clear them."""
        flags = sum(1 << self.job["errors"].index(name) for name in names)
        await self.expect("errors", flags)
        await self.write(self.job["registers"]["errors"], flags.to_bytes(4, "little"))
        await self.expect("errors", 0)

    async def refuse_bad_addresses(self) -> None:
        """Check that each access which cannot be gets SLVERR."""
        for address in self.job["unreadable"]:
            answer = await self.bus.read(address, 4)
            self.score.compare(f"the response to reading {address:#x}", answer.resp, AxiResp.SLVERR)
        for address in self.job["unwritable"]:
            await self.write(address, bytes(4), AxiResp.SLVERR)
        await self.write(self.job["registers"]["errors"], bytes(2), AxiResp.SLVERR)

    def inner(self, path: str) -> Any:
        """A signal or memory inside the core, by its dotted path."""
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
                for path, (addresses, words) in snapshot.items():
                    memory, where = self.inner(path), f"{frame['name']}, iteration {number}, {path}"
                    for address, word in zip(addresses, words, strict=True):
                        score.compare(f"{where}[{address}]", word_of(memory[address]), word)


async def within(host: AxiHost, name: str, clocks: int, part: Coroutine[Any, Any, None]) -> None:
    """Run a part until it ends, hangs or meets a fault. What follows a fault tells nothing more."""
    task = cocotb.start_soon(part)
    await First(task.complete, host.scores.failed.wait(), Timer(clocks * PERIOD_NS, "ns"))
    if not task.done() and not host.scores.faults:
        host.score.fail(f"the core hung: {name} took over {clocks} clocks")
