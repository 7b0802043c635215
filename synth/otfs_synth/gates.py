"""Write a synthesised ECP5 netlist as Verilog for simulation, with a model of each cell type."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files

from otfs_model import InputError
from otfs_tb.harness.tools import BuildError

from .netlist import Cell, Netlist

_MODELLED = re.compile(r"INIT[01]?|INITVAL|DATA_WIDTH_[AB]|CEMUX|LSRMUX|REGSET")

# The values of the other parameters that the models assume. With one clock and a synchronous
# reset, the rest of a parameter's values either never arise or make no difference.
_ASSUMED = {
    "ASYNC_RESET_RELEASE|RESETMODE": ("ASYNC", "SYNC"),
    "CLK[AB]?MUX": ("CLK", "CLKA", "CLKB"),
    "CSDECODE_[AB]": ("0b000",),
    "GSR": ("DISABLED",),
    "INJECT1_[01]": ("NO",),
    "LSRMODE": ("LSR",),
    "REGMODE_[AB]": ("NOREG",),
    "SRMODE": ("LSR_OVER_CE",),
    "WCKMUX": ("WCK",),
    "WREMUX": ("WRE",),
    "WRITEMODE_[AB]": ("NORMAL", "READBEFOREWRITE"),
}


def _bus(bits: Sequence[int | str]) -> str:
    """Concatenate nets, given lowest bit first. A string is a constant, and "x" is taken as 0."""
    names = (f"n{bit}" if isinstance(bit, int) else f"1'b{int(bit == '1')}" for bit in bits[::-1])
    return "{" + ", ".join(names) + "}"


def _parameters(cell: Cell) -> Iterator[str]:
    given: dict[str, str] = dict(cell["parameters"])
    if rows := sorted((name for name in given if name.startswith("INITVAL_")), reverse=True):
        given["INITVAL"] = "".join(given.pop(name) for name in rows)
    for name, value in given.items():
        if not _MODELLED.fullmatch(name):
            if not any(re.fullmatch(key, name) and value in ok for key, ok in _ASSUMED.items()):
                raise BuildError(f"there is no model of a {cell['type']} with {name} = {value}")
        elif re.fullmatch("[01x]+", value):
            yield f".{name}({len(value)}'h{int(value.replace('x', '0'), 2):x})"
        else:
            yield f'.{name}("{value.strip()}")'


def _pins(cell: Cell) -> Iterator[str]:
    buses: dict[str, list[int | str]] = defaultdict(list)
    connections: Mapping[str, list[int | str]] = cell["connections"]
    for pin in sorted(connections, key=lambda pin: (len(pin), pin)):
        buses[pin.rstrip("0123456789")] += connections[pin]
    return (f".{name}({_bus(bits)})" for name, bits in buses.items() if bits)


def gate_verilog(netlist: Netlist, top: str) -> str:
    """Return the netlist as the module `top`, with the same ports as the synthesised Verilog."""
    if not netlist.target.device:
        raise InputError(f"there are no models of {netlist.target.name} cells; choose an ECP5")
    ports = netlist.module["ports"]
    cells = netlist.module["cells"].values()
    buses = [port["bits"] for port in ports.values()]
    buses += [bits for cell in cells for bits in cell["connections"].values()]
    nets = sorted({bit for bits in buses for bit in bits if isinstance(bit, int)})

    header = (f"{p['direction']} [{len(p['bits']) - 1}:0] {name}" for name, p in ports.items())
    lines = [f"module {top}({', '.join(header)});", *(f"  wire n{net};" for net in nets)]
    for name, port in ports.items():
        sides = (name, _bus(port["bits"]))
        lines.append(
            "  assign {} = {};".format(*sides[:: -1 if port["direction"] == "input" else 1])
        )
    for index, cell in enumerate(cells):
        settings = ", ".join(_parameters(cell))
        pins = ", ".join(_pins(cell))
        lines.append(f"  {cell['type']} #({settings}) cell{index} ({pins});")
    models = files(__package__).joinpath("ecp5_models.v").read_text(encoding="utf-8")
    return "\n".join([models, *lines, "endmodule\n"])
