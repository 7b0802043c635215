"""Where each data cell of a frame lies in the tiled grid of the compiled passes."""

from functools import cached_property

import numpy as np

from otfs_model.design import Design
from otfs_model.numeric.arrays import Array, Complexes, Ints, join
from otfs_model.numeric.simd import LANES, SLOT
from otfs_model.numeric.simd.fft import bit_reversed


class TiledGrid:
    """The layout of slots `[tile of columns, Doppler bin]`, with the bins in bit-reversed order.

    The tiles start at `first_column`, and hold `floats` floats. If the guard is no multiple of a
    tile, the first and the last tile also cover some of the pilot's columns.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self.first_column = design.guard // LANES * LANES
        self.floats = 2 * design.doppler_bins * (design.delay_bins - 2 * self.first_column)

    @cached_property
    def places(self) -> Ints:
        """The index of each data cell's two floats, as `[Doppler bin, data column, axis]`."""
        rows, columns = self._design.shape
        guard = self._design.guard
        tile, lane = np.divmod(np.arange(guard, columns - guard) - self.first_column, LANES)
        cells = SLOT * (tile * rows + bit_reversed(rows)[:, None]) + lane
        return np.asarray(cells[..., None] + [0, LANES])

    @cached_property
    def unused(self) -> Ints:
        """The indices of the floats that belong to no data cell."""
        is_unused = np.ones(self.floats, bool)
        is_unused[self.places] = False
        return np.flatnonzero(is_unused)

    def bit_places(self, axis_bits: int) -> Ints:
        """Return the index of each of the frame's bits, in planes `[bit of the axis, float]`."""
        return np.asarray(self.places[..., None] + self.floats * np.arange(axis_bits)).ravel()

    def symbols(self, grid: Array) -> Complexes:
        """Return the data cells of a tiled grid, as `[Doppler bin, data column]`."""
        return join(np.moveaxis(grid[self.places], -1, 0))
