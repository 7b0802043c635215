"""Many frames through one running receiver, with stalls, resets and malformed frames.

`make soak` raises OTFS_FRAMES, and also runs with OTFS_COVERAGE=toggle.
"""

import itertools
import os
import re
from collections import deque

import numpy as np
import pytest

from otfs_hdl.export.source import core_verilog
from otfs_model import Design
from otfs_model.bus.interface import Request
from otfs_model.cores.catalogue import core_interface
from otfs_tb.cores import suite
from otfs_tb.harness.compiled import CompiledCore

FRAMES = int(os.environ.get("OTFS_FRAMES", 150))
COVERAGE = os.environ.get("OTFS_COVERAGE", "line")
SEED = int(os.environ.get("OTFS_SEED", 0))

SMALL = Design(doppler_bins=8, delay_bins=4, lanes=2, taps=6, paths=4, prefix=3)
DESIGNS = {
    "mp": SMALL,
    "dt": SMALL.replace(detector="dt"),
    # With this many taps, an iteration may start before the ruling on the one before.
    "layered": SMALL.replace(schedule="layered", delay_bins=8, taps=10),
}


def cases(design, rng):
    """Yield the regression's frames without end, each with a channel of its own."""
    while True:
        yield from suite(design, "receiver").regression(design, rng).cases


def coverage(path, verilog):
    """Return the fraction of Verilator's coverage points that were reached.

    `at_start` is left out: it is only a constant that wakes each `always @*` at time zero.
    """
    lines = verilog.splitlines()
    points = re.findall(r"\x01l\x02(\d+).*' (\d+)", path.read_text())
    return np.mean([int(hits) > 0 for at, hits in points if "at_start" not in lines[int(at) - 1]])


class Host:
    """A host whose methods each send a frame in one way, and return the error flags expected."""

    def __init__(self, core, rng):
        self.core = core
        self.rng = rng
        self.interface = core.interface
        self.recent = deque(maxlen=4)

    def pattern(self):
        return self.rng.choice([0, 0, 0.2, 0.7], 2)

    def cut(self, case):
        return case.request.data[
            : self.interface.input.size * self.rng.integers(1, self.interface.input_words)
        ]

    def configure(self, case):
        for address, data in self.interface.registers.writes(case.request.settings):
            self.core.write(address, data)

    def plain(self, case):
        assert self.core.exchange(case.request, case.clocks, *self.pattern()) == case.reply
        return []

    def short(self, case):
        part = self.cut(case)
        settings = case.request.settings
        filled = Request(settings, part.ljust(len(case.request.data), b"\0"))
        expected = self.core.exchange(filled, 100 * case.clocks)
        assert self.core.exchange(Request(settings, part), 100 * case.clocks) == expected
        self.plain(case)
        return ["early_tlast"]

    def long(self, case):
        longer = Request(case.request.settings, case.request.data + self.cut(case))
        assert self.core.exchange(longer, case.clocks, *self.pattern()) == case.reply
        return ["missing_tlast"]

    def twice(self, case):
        self.configure(case)
        beats = 2 * self.interface.output_words
        got = self.core.stream([case.request.data] * 2, beats, 20 * case.clocks, *self.pattern())
        assert got.complete
        assert got.data == case.reply.data * 2
        assert got.user == case.reply.status * beats
        return []

    def overlapped(self, case):
        """Send the last few frames again, each with its settings, and with no pause between."""
        queue = [*self.recent, case]
        clocks = 20 * sum(x.clocks for x in queue)
        got = self.core.overlap([x.request for x in queue], clocks, *self.pattern())
        assert got.data == b"".join(x.reply.data for x in queue)
        assert got.user == b"".join(x.reply.status * self.interface.output_words for x in queue)
        return []

    def reset(self, case):
        self.configure(case)
        clocks = int(self.rng.integers(1, case.clocks))
        self.core.stream([case.request.data], self.interface.output_words, clocks, *self.pattern())
        self.core.reset()
        return self.plain(case)

    def impossible(self, case):
        table = self.rng.choice(self.interface.registers.registers[-6:])
        self.core.write(table.offset, (0x7FFF7FFF).to_bytes(4, "little"))
        self.core.write(self.interface.registers["commit"].offset, (2).to_bytes(4, "little"))
        self.plain(case)
        return ["bad_value"]

    def overrun(self, case):
        self.configure(case)
        for address, data in self.interface.registers.writes(case.request.settings)[:-1]:
            self.core.write(address, data[:4])
        assert self.core.exchange(Request({}, case.request.data), case.clocks) == case.reply
        return ["overrun"]

    def check_flags(self, expected):
        errors = self.interface.registers["errors"]
        flags = self.core.read(errors.offset).to_bytes(4, "little")
        assert [name for name, bit in errors.layout.unpack(flags[:1]).items() if bit] == expected
        self.core.write(errors.offset, flags)


@pytest.mark.parametrize("detector", ["mp", "dt", pytest.param("layered", marks=pytest.mark.long)])
def test_no_mismatch_and_no_hang(detector, tmp_path):
    design = DESIGNS[detector]
    rng = np.random.default_rng(SEED)
    verilog = core_verilog(design, "receiver")
    core = CompiledCore(
        core_interface(design, "receiver"), verilog, "otfs_receiver", coverage=COVERAGE
    )
    host = Host(core, rng)
    ways = [host.short, host.long, host.twice, host.reset, host.impossible, host.overrun]
    ways += [host.plain] * len(ways)
    if design.is_layered:
        ways += [host.overlapped] * 3
    for number, case in enumerate(itertools.islice(cases(design, rng), FRAMES)):
        way = ways[rng.integers(len(ways))]
        try:
            host.check_flags(way(case))
        except Exception as error:
            error.add_note(f"Frame {number}, {case.name}, {way.__name__}. Replay with:")
            error.add_note(
                f"OTFS_SEED={SEED} OTFS_FRAMES={number + 1} pytest tests/tb/test_soak.py"
            )
            raise
        host.recent.append(case)

    core.write_coverage(tmp_path / "coverage.dat")
    reached = coverage(tmp_path / "coverage.dat", verilog)
    print(f"\n{detector}: {FRAMES} frames, {core.clocks} cycles, {COVERAGE} coverage {reached:.1%}")
    if COVERAGE == "line":
        assert reached >= 0.95
