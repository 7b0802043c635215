"""Reassign the multipliers of a placed design to sites nearer to their logic.

nextpnr places multipliers one by one. In a full chip the last ones get the sites that are left, far
from their logic, and one such long wire sets the clock rate. Here all the sites are assigned at
once, as a linear assignment problem, so that several multipliers move a little instead.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

_MULTIPLIER = "MULT18X18D"
_SITE = "NEXTPNR_BEL"

_STEEPNESS = 4
"""A site costs its longest path's length to this power, so that long paths dominate the sum."""


def _tile(cell: Mapping[str, Any]) -> list[int]:
    return [int(x) for x in re.findall(r"[XY](\d+)/", cell["attributes"][_SITE])]


def _nets(cell: Mapping[str, Any], direction: str) -> set[int]:
    ports = (port for port, way in cell["port_directions"].items() if way == direction)
    return {net for port in ports for net in cell["connections"].get(port, ())}


def reseat(module: Mapping[str, Any]) -> None:
    """Permute, in place, the sites of the multipliers in a placed module from nextpnr's JSON."""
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
    sites = np.array([_tile(cell) for cell in multipliers])

    def farthest(cell: Mapping[str, Any], own: str, other: str) -> Any:
        """Return, for each site, the distance in tiles to the cell's farthest driver or load."""
        tiles = [tile for net in _nets(cell, own) for tile in ends[other, net]]
        return np.abs(sites[:, None] - np.reshape(tiles, (-1, 2))).sum(2).max(1, initial=0)

    paths = [farthest(x, "input", "output") + farthest(x, "output", "input") for x in multipliers]
    _, chosen = linear_sum_assignment(np.array(paths, float) ** _STEEPNESS)
    names = [cell["attributes"][_SITE] for cell in multipliers]
    for cell, site in zip(multipliers, chosen, strict=True):
        cell["attributes"][_SITE] = names[site]
