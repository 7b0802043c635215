"""Read a synthesised netlist, and attribute its cells to the modules and signals of the design."""

import json
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from .targets import Cost, Target

NETLIST = "netlist.json"

REGISTER = "otfs_register"
"""The attribute that marks, among a register's many net names, the one its module declared."""

Cell = Mapping[str, Any]

_FLATTENED = re.compile(r"\$flatten((?:\\[^$]+\.)+)\$")


def _bits(cell: Cell, direction: str) -> Iterator[int]:
    """Yield the nets on a cell's inputs or outputs. Constants, which are strings, are left out."""
    for port, bits in cell["connections"].items():
        if cell["port_directions"][port] == direction:
            yield from (bit for bit in bits if isinstance(bit, int))


def _bit_names(name: str, net: Mapping[str, Any]) -> Iterator[tuple[str, int]]:
    offset = net.get("offset", 0)
    bits = net["bits"]
    for index, bit in enumerate(bits):
        if isinstance(bit, int):
            yield (f"{name}[{index + offset}]" if len(bits) > 1 or offset else name), bit


def _is_ours(name: str) -> bool:
    """Tell whether a name comes from the design's source, rather than from a tool."""
    return "$" not in name and not name.rpartition(".")[2].startswith("_")


def _stage(name: str) -> str:
    return name.rpartition(".")[0]


class Netlist:
    """The top module of a file that Yosys wrote, flattened to the primitives of `target`."""

    def __init__(self, folder: Path, target: Target) -> None:
        self.folder = folder
        self.target = target
        modules = json.loads((folder / NETLIST).read_bytes())["modules"]
        self.module: dict[str, Any] = next(m for m in modules.values() if "top" in m["attributes"])
        self._cells: Mapping[str, Cell] = self.module["cells"]

    @cached_property
    def primitives(self) -> dict[str, int]:
        """The number of cells of each type."""
        return dict(sorted(Counter(cell["type"] for cell in self._cells.values()).items()))

    @cached_property
    def cost(self) -> Cost:
        """The resources that the whole netlist uses."""
        return sum(map(self._cost_of, self._cells.values()), Cost())

    def _cost_of(self, cell: Cell) -> Cost:
        return self.target.primitives.get(cell["type"], Cost())

    @cached_property
    def _names(self) -> dict[int, str]:
        """Each net's most telling name.

        A name in the module that declares the register is preferred, then one that is not a port's,
        then the deepest in the hierarchy, and then the shortest.
        """
        aliases = defaultdict(list)
        homes = {}
        for name, net in self.module["netnames"].items():
            for label, bit in _bit_names(name, net) if _is_ours(name) else ():
                aliases[bit].append(label)
                if REGISTER in net["attributes"]:
                    homes[bit] = _stage(name)

        def best(bit: int) -> str:
            return max(
                aliases[bit],
                key=lambda n: (_stage(n) == homes.get(bit), "__" not in n, n.count("."), -len(n)),
            )

        return {bit: best(bit) for bit in aliases}

    @cached_property
    def _nets(self) -> dict[str, int]:
        return dict(x for net in self.module["netnames"].items() for x in _bit_names(*net))

    def net_name(self, alias: str) -> str | None:
        """Return the design's name for the net that a tool calls `alias`, if it has one."""
        return self._names.get(self._nets.get(alias, -1))

    def _own_name(self, name: str, cell: Cell) -> str | None:
        """Return the name of the register, memory or multiplier that a cell is part of, if any."""
        cost = self._cost_of(cell)
        if cost.ram_bits and _is_ours(name):
            return re.sub(r"(\.\d+){2}$", "", name)
        if cost.dsps and (place := _FLATTENED.search(name)):
            return place[1].replace("\\", "") + "multiplier"
        if cost.ffs:
            return self._names.get(next(_bits(cell, "output"), -1))
        return None

    @cached_property
    def owners(self) -> dict[str, str]:
        """For each cell, the register, memory or multiplier that it belongs to or feeds.

        Optimisation crosses module boundaries, so combinational logic is attributed to the nearest
        such cell that it drives.
        """
        driver = {bit: name for name, cell in self._cells.items() for bit in _bits(cell, "output")}
        owners = {n: own for n, cell in self._cells.items() if (own := self._own_name(n, cell))}
        queue = deque(owners)
        while queue:
            cell = queue.popleft()
            for bit in _bits(self._cells[cell], "input"):
                if bit in driver and driver[bit] not in owners:
                    owners[driver[bit]] = owners[cell]
                    queue.append(driver[bit])
        return owners

    def stages(self, within: str) -> dict[str, Cost]:
        """Return the cost of each module below the dotted path `within`, submodules included."""
        own: dict[str, Cost] = defaultdict(Cost)
        for name, cell in self._cells.items():
            own[_stage(self.owners.get(name, ""))] += self._cost_of(cell)
        totals: dict[str, Cost] = defaultdict(Cost)
        for stage, cost in own.items():
            if stage.startswith(f"{within}."):
                parts = stage.removeprefix(f"{within}.").split(".")
                for depth in range(len(parts)):
                    totals[".".join(parts[: depth + 1])] += cost
        return dict(sorted(totals.items(), key=lambda item: item[0].split(".")))
