"""A simulated board: the board's design under Verilator, behind a pseudo-terminal."""

import ctypes
import os
import threading
from contextlib import suppress
from importlib.resources import files
from typing import Self

from otfs_model import Design, MissingToolError
from otfs_model.arguments import typed
from otfs_tb.harness import verilator

from ..targets import TARGETS
from .build import MODEM, modem_verilog, require_room
from .gateware.modem import LEDS
from .gateware.uart import LEAST_DIVISOR

TIMEOUT = 120.0
"""A host's timeout that suits a simulation, which is hundreds of times slower than a board."""

_CYCLES_PER_CALL = 2000


@typed
class SimulatedBoard:
    """A board in simulation. Inside a `with` block it runs, and `port` names its serial port.

    If `verilog` is given, it is simulated instead of the design's own top level. Its UART must take
    `LEAST_DIVISOR` clock cycles per bit.
    """

    def __init__(self, design: Design, verilog: str | None = None) -> None:
        if not hasattr(os, "openpty"):
            raise MissingToolError("a simulated board needs a pseudo-terminal; use Linux or macOS")
        if verilog is None:
            require_room(design, TARGETS["ecp5-85f"])
        loop = files(__package__).joinpath("line.cpp").read_text(encoding="utf-8")
        sources = {
            "design.v": verilog or modem_verilog(design, LEAST_DIVISOR),
            "line.cpp": f"#define DIVISOR {LEAST_DIVISOR}\n{loop}",
        }
        flags = ["-CFLAGS", "-fPIC", "-LDFLAGS", "-shared", "--x-assign", "fast"]
        self._lib = ctypes.CDLL(str(verilator.build(MODEM, sources, flags)))
        self._lib.line_open.restype = ctypes.c_void_p

    def __enter__(self) -> Self:
        import tty

        self._line = ctypes.c_void_p(self._lib.line_open())
        # The host's end stays open here too, so that the terminal outlives each of its sessions.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port = os.ttyname(self._theirs)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._thread.join()
        self._lib.line_close(self._line)
        os.close(self._ours)
        os.close(self._theirs)

    @property
    def leds(self) -> dict[str, bool]:
        """Whether each LED is lit."""
        lit = self._lib.line_leds(self._line)
        return {name: bool(lit >> index & 1) for index, name in enumerate(LEDS)}

    def advance(self, sent: bytes) -> bytes:
        """Queue the host's bytes, simulate a batch of cycles, and return the board's bytes."""
        room = ctypes.create_string_buffer(_CYCLES_PER_CALL)
        count = self._lib.line_run(self._line, sent, len(sent), room, _CYCLES_PER_CALL)
        return room.raw[:count]

    def _serve(self) -> None:
        while not self._stop.is_set():
            sent = b""
            with suppress(BlockingIOError):
                sent = os.read(self._ours, 4096)
            # As on a wire, bytes are lost if the host is not reading them.
            with suppress(BlockingIOError):
                os.write(self._ours, self.advance(sent))
