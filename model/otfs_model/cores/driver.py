"""The Python driver, which reads and writes a core's registers by name over any bus."""

import time
from typing import Protocol

import numpy as np

from ..arguments import typed
from ..bus.registers import Access, Values
from ..design import Design
from ..errors import CheckError, InputError
from ..link.channel import Paths
from ..link.frame import Frame
from ..link.pilots import design_pilot
from ..receiver.detectors import host_of
from .catalogue import core_interface


class Bus(Protocol):
    """Access to a core's AXI4-Lite port `s_axil`: a simulation, a serial link, or mapped memory."""

    def read(self, address: int) -> int:
        """Return the 32-bit register at a byte address."""

    def write(self, address: int, data: bytes) -> None:
        """Write `data`, as little-endian 32-bit values, from a byte address upwards."""


@typed
class Driver:
    """Read and write the registers of the core on `bus` by name.

    The constructor checks, by the register `id`, that the hardware is `core` as generated from
    `design`. The driver does not move stream data. Its attribute `interface` gives the layout of
    the stream beats for code that does.
    """

    def __init__(self, bus: Bus, design: Design, core: str = "detector") -> None:
        self.interface = core_interface(design, core)
        self._bus = bus
        self._registers = self.interface.registers
        if (found := self.read("id")) != self.interface.identity:
            raise InputError(
                f"the core on the bus has the id {found:#010x}, and this design's {core} has "
                f"{self.interface.identity:#010x}; use the design that it was generated from"
            )

    def read(self, name: str) -> int:
        """Return the value of the register called `name`."""
        readable = [r.name for r in self._registers.registers if r.access is not Access.TABLE]
        if name not in readable:
            raise InputError(f"cannot read {name!r}; choose one of {', '.join(readable)}")
        return self._bus.read(self._registers[name].offset)

    def status(self) -> dict[str, int]:
        """Return the frame count, the last frame's status and any counters, by register name."""
        status = {}
        for register in self._registers.having(Access.READ)[1:]:
            word = self.read(register.name).to_bytes(4, "little")[: register.layout.size]
            status[register.name] = int(register.layout.unpack(word)[register.name][0])
        return status

    def take_errors(self) -> list[str]:
        """Return the names of the error flags that are set, and clear exactly those flags."""
        register = self._registers["errors"]
        flags = self.read("errors")
        self._bus.write(register.offset, flags.to_bytes(4, "little"))
        return [field.name for bit, field in enumerate(register.layout.fields) if flags >> bit & 1]

    def enable_interrupts(self, *names: str) -> None:
        """Let only the named flags of `errors` raise `irq`. The core must have an interrupt."""
        if not self._registers.having(Access.ENABLES):
            raise InputError(f"the {self.interface.core} has no interrupt")
        flags = [field.name for field in self._registers["errors"].layout.fields]
        if unknown := [name for name in names if name not in flags]:
            raise InputError(f"unknown flag {unknown[0]!r}; choose among {', '.join(flags)}")
        mask = sum(1 << flags.index(name) for name in set(names))
        self._bus.write(self._registers["interrupts"].offset, mask.to_bytes(4, "little"))

    def configure(self, values: Values, timeout: float = 1.0) -> None:
        """Write the settings in `values`, by register name, and commit them for the next frame.

        Settings that are left out keep their values. Before it writes, this waits for at most
        `timeout` seconds until a frame has taken the previous commit.
        """
        known = [register.name for register in self.interface.settings]
        if unknown := [name for name in values if name not in known]:
            raise InputError(
                f"the {self.interface.core} has no setting {unknown[0]!r}; "
                f"it has {', '.join(known) or 'none'}"
            )
        tables = [table.name for table in self._registers.having(Access.TABLE)]
        if 0 < sum(name in values for name in tables) < len(tables):
            raise InputError(f"the tables change together; give all of {', '.join(tables)}")
        writes = self._registers.writes(values)
        deadline = time.monotonic() + timeout
        while writes and self.read("commit"):
            if time.monotonic() > deadline:
                raise CheckError(
                    f"the last settings were still waiting after {timeout:g} s; "
                    "send their frame, and take the results of the frames before it"
                )
        for address, data in writes:
            self._bus.write(address, data)

    @typed
    def set_channel(self, paths: Paths, sigma_2: float, timeout: float = 1.0) -> float:
        """Give the core the channel `paths` and the noise variance `sigma_2` for the next frame.

        The design's damping and iteration limit are written too, as by `configure`. Returns the
        gain by which the host must multiply the frame's samples before it sends them.
        """
        design = self.interface.design
        host = host_of(design)
        paths = paths.at_lags()
        if not paths.is_whole:
            early = -paths.extent[0]
            raise InputError(
                f"an echo's pulse starts {early} samples before the frame; start the frame that "
                f"much earlier, and add {early} to every delay"
            )
        silence = Frame(paths, sigma_2, y=np.zeros(design.shape), pilot=design_pilot(design))
        scaled = host.scale_frame(design, silence)
        self.configure(host.setting_values(host.quantise_settings(design, scaled)), timeout)
        return float(scaled.gain)
