"""A synthesised netlist, read in the design's own names."""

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
"""The attribute on the wire that a stage declared for a register."""

Cell = Mapping[str, Any]

_FLATTENED = re.compile(r"\$flatten((?:\\[^$]+\.)+)\$")


def _bits(cell: Cell, direction: str) -> Iterator[int]:
    """The nets on a cell's inputs or outputs. Constants, which are strings, are left out."""
    for port, bits in cell["connections"].items():
        if cell["port_directions"][port] == direction:
            yield from (bit for bit in bits if isinstance(bit, int))


def _bit_names(name: str, net: Mapping[str, Any]) -> Iterator[tuple[str, int]]:
    offset, bits = net.get("offset", 0), net["bits"]
    for index, bit in enumerate(bits):
        if isinstance(bit, int):
            yield (f"{name}[{index + offset}]" if len(bits) > 1 or offset else name), bit


def _is_ours(name: str) -> bool:
    return "$" not in name and not name.rpartition(".")[2].startswith("_")


def _stage(name: str) -> str:
    return name.rpartition(".")[0]


class Netlist:
    """The top module of a file that Yosys wrote, flattened to the primitives of `target`."""

    def __init__(self, folder: Path, target: Target) -> None:
        self.folder, self.target = folder, target
        modules = json.loads((folder / NETLIST).read_bytes())["modules"]
        self.module: dict[str, Any] = next(m for m in modules.values() if "top" in m["attributes"])
        self._cells: Mapping[str, Cell] = self.module["cells"]

    @cached_property
    def primitives(self) -> dict[str, int]:
        """How many cells of each type there are."""
        return dict(sorted(Counter(cell["type"] for cell in self._cells.values()).items()))

    @cached_property
    def cost(self) -> Cost:
        """What the whole netlist takes."""
        return sum(map(self._cost_of, self._cells.values()), Cost())

    def _cost_of(self, cell: Cell) -> Cost:
        return self.target.primitives.get(cell["type"], Cost())

    @cached_property
    def _names(self) -> dict[int, str]:
        """Each net's best name: in its register's own stage, not a port's, and the deepest."""
        aliases, homes = defaultdict(list), {}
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
        """Our name for a net that another tool calls `alias`, if it has one."""
        return self._names.get(self._nets.get(alias, -1))

    def _own_name(self, name: str, cell: Cell) -> str | None:
        """The register, memory or multiplier that a cell is a part of."""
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
        """Each cell's own name, or else that of the nearest named cell that it feeds.

        Optimisation crosses the borders of stages, so logic has no surer home than this.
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
        """The cost of each module below the path `within`, with all that is inside it."""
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
