"""The test that a board runs on itself after each reset."""

import zlib
from collections.abc import Sequence

import numpy as np
from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.memory import Rom

from ..protocol import Answer, Command, Verdict
from .player import MESSAGE, Player

Script = Sequence[tuple[Command, Answer]]
"""Commands, each with the answer that it must get."""


class SelfTest(wiring.Component):
    """Send a script's commands from a ROM, and check the CRC-32 of all the answers."""

    def __init__(self, script: Script) -> None:
        self._script = script
        super().__init__(
            {"commands": Out(MESSAGE), "answers": In(MESSAGE), "verdict": Out(Verdict)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        messages = [bytes(command) for command, _ in self._script]
        contents = np.frombuffer(b"".join(messages), np.uint8).astype(np.int64)
        ends = np.zeros_like(contents)
        ends[np.cumsum([len(message) for message in messages]) - 1] = 1
        m.submodules.player = player = Player(Rom("block", data=contents, last=ends))
        m.submodules.checksum = checksum = CRC32_ISO_HDLC(8).create()
        wiring.connect(m, player.o, wiring.flipped(self.commands))

        fresh = Signal(init=1)
        left = Signal(range(len(messages) + 1), init=len(messages))
        m.d.comb += [player.start.eq(fresh), player.final.eq(len(contents) - 1)]
        m.d.comb += [checksum.start.eq(fresh), self.answers.ready.eq(1)]
        m.d.sync += [
            fresh.eq(0),
            checksum.valid.eq(self.answers.valid),
            checksum.data.eq(self.answers.payload.data),
        ]
        with m.If(self.answers.valid & self.answers.payload.last):
            m.d.sync += left.eq(left - 1)

        # Two cycles let the last byte pass through the checksum and the comparison.
        expected = zlib.crc32(b"".join(bytes(answer) for _, answer in self._script))
        finished = Signal(2)
        matches = Signal()
        m.d.sync += [finished.eq(finished << 1 | (left == 0)), matches.eq(checksum.crc == expected)]
        with m.If(finished[-1]):
            m.d.sync += self.verdict.eq(Mux(matches, Verdict.PASSED, Verdict.FAILED))
        return m
