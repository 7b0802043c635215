"""The layered schedule: which symbols form a layer, and when their messages take effect.

A *layer* has one symbol of each Doppler bin. With an `interleave` of 1 it is a delay column. With
an interleave of P, each row takes the column M / P further than the row before, so that Doppler
neighbours, which interfere most, are in different layers. Every tap still joins a whole layer of
symbols to a whole layer of observations.

An iteration has one *turn* for each layer. A turn updates all the edges of its symbols, from totals
that hold the messages of every earlier turn but the last `lateness`. A pipeline needs that delay,
and fixing it here keeps the results the same for every pipeline.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import gcd

import numpy as np

from otfs_model.design import Design
from otfs_model.design.schedules import layer_stride
from otfs_model.numeric.arrays import Array, Ints


@dataclass(frozen=True)
class Layers:
    """The layers of an N x M grid. Turn t takes the layer `t * stride % M`."""

    rows: int
    columns: int
    interleave: int = 1
    stride: int = 1
    lateness: int = 0

    @property
    def skew(self) -> int:
        """The step in delay from one row of a layer to the next."""
        return self.columns // self.interleave

    def order(self) -> Ints:
        """Return the layers in the order of their turns."""
        return np.arange(self.columns) * self.stride % self.columns

    def columns_of(self, layer: int) -> Ints:
        """Return the delay column that a layer takes in each row."""
        return (layer + np.arange(self.rows) * self.skew) % self.columns

    def offsets(self, delays: Ints, shifts: Ints) -> Ints:
        """Return how many layers beyond its symbols each tap's observations lie."""
        return (delays - shifts * self.skew) % self.columns

    def by_layer(self, grid: Array) -> Array:
        """Rearrange `[..., k, column]` as `[..., k, layer]`."""
        return self._sheared(grid, -self.skew)

    def by_column(self, grid: Array) -> Array:
        """Rearrange `[..., k, layer]` as `[..., k, column]`."""
        return self._sheared(grid, self.skew)

    def _sheared(self, grid: Array, step: int) -> Array:
        if self.interleave == 1:
            return grid
        result = np.empty_like(grid)
        for row in range(self.interleave):
            rows = slice(row, None, self.interleave)
            result[..., rows, :] = np.roll(grid[..., rows, :], row * step, -1)
        return result


@lru_cache(maxsize=64)
def layers_of(design: Design) -> Layers:
    """Return the layers that a design's keys give on its grid. Flooding takes plain columns."""
    rows, columns = design.shape
    if not design.is_layered:
        return Layers(rows, columns)
    return Layers(
        rows,
        columns,
        interleave=gcd(design.interleave, rows, columns),
        stride=layer_stride(design.stride, columns),
        # A layer subtracts its own last messages from the totals, so they must have arrived there.
        lateness=min(design.lateness, columns - 1),
    )
