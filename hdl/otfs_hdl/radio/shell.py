"""What the two cores of the radio share: their ports, and registers that count."""

from collections.abc import Mapping
from typing import Any

from amaranth import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from otfs_model.radio.ports import RadioInterface

from ..bus.axi import axi_lite, axi_stream
from ..bus.registers import RegisterFile


def radio_ports(interface: RadioInterface) -> dict[str, Any]:
    """The members of a core."""
    return {
        "s_axis": In(axi_stream(interface.input.bits, can_wait=interface.can_wait)),
        "m_axis": Out(axi_stream(interface.output.bits)),
        "s_axil": In(axi_lite(interface.registers.address_bits)),
        "irq": Out(1),
    }


def add_registers(
    m: Module, core: Any, events: Mapping[str, Value], counted: Mapping[str, Value]
) -> Any:
    """Add a core's registers, and return their readings. A pulse sets a flag, or is counted."""
    m.submodules.registers = registers = RegisterFile(core.interface.registers)
    wiring.connect(m, wiring.flipped(core.s_axil), registers.bus)
    m.d.comb += [core.irq.eq(registers.irq), registers.readings.id.eq(core.interface.identity)]
    m.d.sync += [registers.faults[name].eq(pulse) for name, pulse in events.items()]
    for name, pulse in counted.items():
        adds, total = Signal(name=f"{name}_adds"), Signal(32, name=name)
        m.d.sync += adds.eq(pulse)
        with m.If(adds):
            m.d.sync += total.eq(total + 1)
        m.d.comb += registers.readings[name].eq(total)
    return registers.readings
