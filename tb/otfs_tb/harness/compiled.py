"""A core's Verilog, compiled by Verilator and clocked from a C++ loop."""

import ctypes
import weakref
from collections.abc import Sequence
from ctypes import c_char_p, c_double, c_uint32, c_uint64, c_void_p
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otfs_model import CheckError
from otfs_model.bus.interface import Interface, Reply, Request
from otfs_model.numeric.arrays import Array, Ints

from . import verilator

# Python sees Ctrl-C only between calls into the loop.
_CYCLES_PER_CALL = 200_000


class Collected(NamedTuple):
    """The beats that a core sent on `m_axis`.

    `data` and `user` are their `tdata` and `tuser` bytes. `lasts` has the indices of the beats with
    `tlast`, and `clocks` the cycle of every beat. `complete` is false if the call gave up early.
    """

    data: bytes
    user: bytes
    lasts: Ints
    clocks: Ints
    complete: bool


class _Traffic(ctypes.Structure):
    """The struct `Traffic` of loop.cpp, with the arrays that it points to."""

    _fields_ = (
        *((name, c_void_p) for name in ("in", "in_last", "out", "last", "user", "clock")),
        *((name, c_uint64) for name in ("in_words", "out_words", "sent", "received")),
        ("idle", c_double),
        ("stall", c_double),
        *((name, c_uint64) for name in ("source_pace", "sink_pace", "ends_when_sent")),
    )

    def __init__(
        self,
        interface: Interface,
        packets: Sequence[bytes],
        words: int,
        idle: float,
        stall: float,
        paces: tuple[int, int] | None = None,
    ) -> None:
        data = np.frombuffer(b"".join(packets), np.uint8)
        ends = np.zeros(len(data) // interface.input.size, np.uint8)
        lengths = [len(packet) // interface.input.size for packet in packets]
        ends[np.cumsum(lengths, dtype=int) - 1] = 1
        sizes = (interface.output.size, 1, interface.status.size)
        outputs = [np.zeros((words, size), np.uint8) for size in sizes]
        # The loop holds only pointers, so the arrays must live as long as this object.
        self._arrays: list[Array] = [data, ends, *outputs, np.zeros(words, np.int64)]
        buffers = (array.ctypes.data for array in self._arrays)
        ends_when_sent = bool(paces and packets)
        super().__init__(
            *buffers, len(ends), words, 0, 0, idle, stall, *(paces or (1, 1)), ends_when_sent
        )

    def is_complete(self) -> bool:
        """Return whether every beat has been sent, and every beat that is awaited has come."""
        has_all = self.ends_when_sent or self.received == self.out_words
        return bool(self.sent == self.in_words and has_all)

    def collected(self) -> Collected:
        """Return the beats that have come so far."""
        out, last, user, times = (array[: self.received] for array in self._arrays[2:])
        lasts = np.flatnonzero(last)
        return Collected(out.tobytes(), user.tobytes(), lasts, times, self.is_complete())


class CompiledCore:
    """A core running in simulation. It keeps its state from frame to frame, as hardware does.

    `coverage` may be "line" or "toggle", to collect that kind of Verilator coverage.
    """

    def __init__(
        self, interface: Interface, verilog: str, top: str, coverage: str | None = None
    ) -> None:
        self.interface = interface
        sizes = {"IN": interface.input, "OUT": interface.output, "USER": interface.status}
        header = "".join(f"#define {name}_BYTES {layout.size}\n" for name, layout in sizes.items())
        header += f"#define CAN_WAIT {interface.can_wait:d}\n"
        loop = header + files(__package__).joinpath("loop.cpp").read_text(encoding="utf-8")
        flags = ["-CFLAGS", "-fPIC", "-LDFLAGS", "-shared", "--x-assign", "fast"]
        flags += [f"--coverage-{coverage}"] if coverage else []
        # With coverage counters, the C++ would take minutes to optimise.
        optimise = "-O0" if coverage else "-O1"
        library = verilator.build(top, {"design.v": verilog, "loop.cpp": loop}, flags, optimise)

        self._lib = ctypes.CDLL(str(library))
        self._lib.sim_open.restype = c_void_p
        self._lib.sim_clocks.restype = c_uint64
        self._sim = c_void_p(self._lib.sim_open())
        weakref.finalize(self, self._lib.sim_close, self._sim).atexit = False
        self.reset()

    @property
    def clocks(self) -> int:
        """The clock cycles since the simulation began."""
        return int(self._lib.sim_clocks(self._sim))

    def reset(self) -> None:
        """Assert the reset for one cycle."""
        self._lib.sim_reset(self._sim)

    def write(self, address: int, data: bytes) -> None:
        """Write little-endian 32-bit values to consecutive registers, from a byte address."""
        words = c_uint64(len(data) // 4)
        if self._lib.sim_write(self._sim, c_uint32(address), c_char_p(data), words):
            raise CheckError(f"the core refused or ignored a write to {address:#x}")

    def read(self, address: int) -> int:
        """Read the register at a byte address."""
        value = c_uint32()
        if self._lib.sim_read(self._sim, c_uint32(address), ctypes.byref(value)):
            raise CheckError(f"the core refused or ignored a read of {address:#x}")
        return value.value

    def stream(
        self,
        packets: Sequence[bytes],
        words: int,
        clocks: int,
        idle: float = 0,
        stall: float = 0,
        paces: tuple[int, int] | None = None,
    ) -> Collected:
        """Send `packets` and collect `words` output beats, within at most `clocks` cycles.

        `idle` and `stall` are the probabilities, per cycle, that the source and the sink pause.
        `paces` are the cycles per beat of the source and of the sink, to model an ADC or a DAC.
        With `paces`, a call that has packets ends once they are sent, and `words` is only the size
        of the output buffer.
        """
        traffic = _Traffic(self.interface, packets, words, idle, stall, paces)
        return self._finish(traffic, self.clocks + clocks)

    def _finish(self, traffic: _Traffic, deadline: int) -> Collected:
        """Run the streams until all of their beats have passed, or until the cycle `deadline`."""
        while not traffic.is_complete():
            is_full = traffic.ends_when_sent and traffic.received == traffic.out_words
            if (left := min(deadline - self.clocks, _CYCLES_PER_CALL)) <= 0 or is_full:
                break
            self._lib.sim_stream(self._sim, ctypes.byref(traffic), c_uint64(left))
        return traffic.collected()

    def overlap(
        self, requests: Sequence[Request], clocks: int, idle: float = 0, stall: float = 0
    ) -> Collected:
        """Run frames back to back, each with its own settings, within about `clocks` cycles.

        This is the quickest host that there can be. It writes a frame's settings as soon as the
        core has taken the last ones and then sends the frame, while both streams keep running.
        """
        interface = self.interface
        words = sum(interface.words_out(request.settings) for request in requests)
        traffic = _Traffic(interface, [request.data for request in requests], words, idle, stall)
        commit = c_uint32(interface.registers["commit"].offset)
        deadline = self.clocks + clocks
        traffic.in_words = 0
        self._lib.sim_attach(self._sim, ctypes.byref(traffic))
        try:
            for request in requests:
                while self._lib.sim_poll(self._sim, commit, c_uint64(_CYCLES_PER_CALL)):
                    if self.clocks > deadline:
                        return traffic.collected()
                for address, data in interface.registers.writes(request.settings):
                    self.write(address, data)
                traffic.in_words += len(request.data) // interface.input.size
        finally:
            self._lib.sim_attach(self._sim, None)
        return self._finish(traffic, deadline)

    def exchange(self, request: Request, clocks: int, idle: float = 0, stall: float = 0) -> Reply:
        """Write one frame's settings, send the frame, and return the core's reply.

        `clocks` is the expected number of cycles, from which the timeout is set. The reply's
        `cycles` run from the first register write to the last output beat.
        """
        interface = self.interface
        start = self.clocks
        for address, data in interface.registers.writes(request.settings):
            self.write(address, data)
        timeout = int((2 * clocks + 2000) / (1 - max(idle, stall)))
        beats = interface.words_out(request.settings)
        got = self.stream([request.data], beats, timeout, idle, stall)
        if not got.complete:
            self.reset()
            raise CheckError(f"the core hung: its frame was not out after {timeout} clock cycles")
        if got.lasts.tolist() != [beats - 1]:
            raise CheckError(f"the core gave tlast on the beats {got.lasts[:4].tolist()}")
        return Reply(got.data, got.user[: interface.status.size], self.clocks - start)

    def write_coverage(self, path: Path) -> None:
        """Save Verilator's coverage counts. The core must have been made with `coverage`."""
        self._lib.sim_write_coverage(self._sim, c_char_p(bytes(path)))
