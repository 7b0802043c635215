"""A core's ports, and the example of its instantiation."""

from typing import NamedTuple

from amaranth import Shape
from amaranth.lib import wiring

from otfs_model.bus.interface import Interface
from otfs_model.bus.registers import Access
from otfs_model.cores.catalogue import core_interface

from ..bus.axi import axi_lite, axi_stream
from .source import Origin


class Port(NamedTuple):
    """A port of the top module. `bus` is empty for the clock, the reset and an interrupt."""

    bus: str
    signal: str
    bits: int
    is_input: bool

    @property
    def name(self) -> str:
        """The name in Verilog."""
        return f"{self.bus}_{self.signal}" if self.bus else self.signal


def ports(interface: Interface) -> list[Port]:
    """All the ports of a core."""
    found = [Port("", "aclk", 1, True), Port("", "aresetn", 1, True)]
    buses = {
        "s_axis": axi_stream(interface.input.bits, can_wait=interface.can_wait).flip(),
        "m_axis": axi_stream(interface.output.bits, interface.status.bits),
        "s_axil": axi_lite(interface.registers.address_bits).flip(),
    }
    for bus, signature in buses.items():
        for signal, wire in signature.members.items():
            found.append(Port(bus, signal, Shape.cast(wire.shape).width, wire.flow == wiring.In))
    return found + [Port("", "irq", 1, False) for _ in interface.registers.having(Access.ENABLES)]


def instantiation(origin: Origin) -> str:
    """Verilog to paste into a module that has `aclk` and `aresetn`: a wire a port, and the core."""
    top, every = origin.top, ports(core_interface(origin.design, origin.core))
    widest = max(len(port.name) for port in every)
    wires, joins = [], []
    for port in every:
        is_own = bool(port.bus) or not port.is_input
        net = f"{top}_{port.name}" if is_own else port.name
        joins.append(f"    .{port.name:{widest}} ({net})")
        if is_own:
            size = f"[{port.bits - 1}:0]" if port.bits > 1 else ""
            way = "into" if port.is_input else "from"
            wires.append(f"wire {size:7} {net + ';':{len(top) + widest + 2}}  // {way} the core\n")
    return (
        f"// Paste or `include this in a module that has aclk and aresetn. {top}.md describes\n"
        f"// the words and the registers. From:\n//   {origin.command}\n\n"
        + "".join(wires)
        + f"\n{top} {top}_inst (\n"
        + ",\n".join(joins)
        + "\n);\n"
    )
