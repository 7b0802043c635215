"""Better places for the multipliers of a placed design.

nextpnr seats them one by one. In a full chip the last get what is left, far from their logic, and
one such wire sets the clock rate. Here they all choose at once, so several move a little instead.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

_MULTIPLIER, _SEAT = "MULT18X18D", "NEXTPNR_BEL"

_STEEPNESS = 4
"""A seat costs this power of its longest path, so that only long paths are worth a move."""


def _tile(cell: Mapping[str, Any]) -> list[int]:
    return [int(x) for x in re.findall(r"[XY](\d+)/", cell["attributes"][_SEAT])]


def _nets(cell: Mapping[str, Any], direction: str) -> set[int]:
    ports = (port for port, way in cell["port_directions"].items() if way == direction)
    return {net for port in ports for net in cell["connections"].get(port, ())}


def reseat(module: Mapping[str, Any]) -> None:
    """Let the multipliers of a module, as nextpnr writes it, exchange their seats."""
    cells = module["cells"].values()
    multipliers = [cell for cell in cells if cell["type"] == _MULTIPLIER]
    if not multipliers:
        return
    constants = {
        net
        for name, wire in module["netnames"].items()
        if name.startswith("$PACKER_")
        for net in wire["bits"]
    }
    ends = defaultdict(list)
    for cell in cells:
        for direction in ("input", "output"):
            for net in _nets(cell, direction) - constants:
                ends[direction, net].append(_tile(cell))
    seats = np.array([_tile(cell) for cell in multipliers])

    def farthest(cell: Mapping[str, Any], own: str, other: str) -> Any:
        """From each seat, the tiles to the far end of the longest wire on one side of a cell."""
        tiles = [tile for net in _nets(cell, own) for tile in ends[other, net]]
        return np.abs(seats[:, None] - np.reshape(tiles, (-1, 2))).sum(2).max(1, initial=0)

    paths = [farthest(x, "input", "output") + farthest(x, "output", "input") for x in multipliers]
    _, chosen = linear_sum_assignment(np.array(paths, float) ** _STEEPNESS)
    names = [cell["attributes"][_SEAT] for cell in multipliers]
    for cell, seat in zip(multipliers, chosen, strict=True):
        cell["attributes"][_SEAT] = names[seat]
