"""The shapes and addresses that the parts of the detector share.

A row of the grid is a Doppler bin. A `node` is the memory address of a block of rows in a
`BankedGrid`. In the layered schedule its column is a layer of `otfs_model.blocks.mp.layers`, and
the memories hold two frames, each in its own *half*.
"""

from typing import Any

from amaranth import Cat, Const, Shape, Value, signed
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import pair, word
from otfs_hdl.lib.pipeline import Pipeline
from otfs_model import Design
from otfs_model.blocks.mp.layers import layers_of

from ..pmf.iterative import BankedGrid
from ..pmf.stages import w_shape

MARKS = data.StructLayout(
    {
        "half": 1,  # The half of the memories that holds this slot's frame.
        "first": 1,  # The slot is in its frame's first iteration.
        "turn_ends": 1,  # It is the last slot of a turn.
        "final": 1,  # It is the last slot of an iteration.
        "cut": 1,  # With `final`: the frame had already stopped, so this iteration does not count.
        "closes": 1,  # With `final`: it is the last slot of its frame.
    }
)
"""What a slot of the layered schedule carries, because the slots in flight differ in all these."""


def for_lanes(design: Design, p: Pipeline, *names: str) -> list[Any]:
    """Return a pipeline value for each lane. The lanes take the `names` in rotation.

    A lean design has enough lanes to fill a chip. One register could not drive them all within a
    clock cycle, so each lane gets its own copy.
    """
    dealt = (names[lane % len(names)] for lane in range(design.lanes))
    return [p.private(name) if design.lean else getattr(p, name) for name in dealt]


class MpShapes(BankedGrid):
    """The memory sizes and payload layouts of the message-passing detector, for one design."""

    def __init__(self, design: Design) -> None:
        formats = design.formats
        super().__init__(design)
        self.nodes = self.blocks * design.delay_bins
        self.edges = self.nodes * design.taps
        self.layers = layers = layers_of(design)
        self.skew_bits = (layers.skew - 1).bit_length()
        self.columns_at_once = min(layers.interleave, design.lanes)
        self.halves = 2 if design.is_layered else 1
        self.marks = {"marks": MARKS} if design.is_layered else {"final": 1}
        # Readers see one version of a layer's totals while `lateness + 1` turns write newer ones.
        # A turn of one block has finished reading before it writes, which saves a version.
        versions = layers.lateness + 1 + (self.blocks > 1)
        self.version_bits = (versions - 1).bit_length() if design.is_layered else 0
        self.sums_depth = self.halves * self.nodes
        self.totals_depth = self.sums_depth << self.version_bits
        # Bins N / 4 apart can share a product only if they are in the same delay column.
        in_step = design.doppler_bins // 4 % layers.interleave == 0
        self.shares_gains = design.lean and design.pulse_shape.in_time and in_step
        # Synthesis would build shallow memories from LUTs, which a lean design cannot spare.
        self.ram_style = "block" if design.lean else None
        self._growth = (design.taps - 1).bit_length()

        signal = signed(formats.coefficient.width + formats.mean.width + 1)
        self.message = data.StructLayout(
            {"mean": pair(formats.mean), "spread": word(formats.spread)}
        )
        totals = {"residual": pair(formats.residual), "variance": word(formats.variance)}
        self.totals = data.StructLayout(totals)
        self.stored = data.StructLayout(totals | ({"saturated": 1} if design.is_layered else {}))
        self.evidence = data.StructLayout({"z": pair(formats.evidence), "w": w_shape(design)})
        self.share = data.StructLayout(
            {"signal": data.ArrayLayout(signal, 2), "interference": word(formats.variance)}
        )
        self.evidence_sum = self._summed(self.evidence)
        self.share_sum = self._summed(self.share)
        change = {
            "signal": data.ArrayLayout(signed(signal.width + 1), 2),
            "interference": signed(formats.variance.width + 1),
        }
        # What an edge adds to its observation's sums: its share, or the change of its share.
        self.term = data.StructLayout(change) if design.is_layered else self.share

    def per_column(self, name: str) -> list[str]:
        """Return the names of a value that differs between the delay columns of one block.

        Lane j takes the name `j % columns_at_once`. Flooding has only `name` itself.
        """
        return [f"{name}{column or ''}" for column in range(self.columns_at_once)]

    def skewed(self, column: Value, rows: Value, back: bool = False) -> Value:
        """Follow a layer down by `rows` rows, in each of which its column moves on by the skew.

        The result is `(column + rows * skew) % M`. With `back`, it is `(column - rows * skew) % M`.
        """
        top = column[self.skew_bits :]
        moved = top - rows[: len(top)] if back else top + rows[: len(top)]
        return Cat(column[: self.skew_bits], moved[: len(top)])

    def first_column(self, node: Value) -> Value:
        """Return the delay column of a node's first row."""
        first_row = Cat(Const(0, self.lane_bits), node[: self.block_bits])
        return self.skewed(node[self.block_bits :][: self.column_bits], first_row)

    def locate(self, index: Value) -> tuple[Value, Value]:
        """Return the bank and the address of the entry `index = (half * N + row) * M + column`."""
        if self.halves == 1:
            return super().locate(index)
        row = index[self.column_bits : -1]
        layer = self.skewed(index[: self.column_bits], row, back=True)
        bank, node = super().locate(Cat(layer, row))
        return bank, Cat(node, index[-1])

    def _summed(self, layout: data.StructLayout) -> data.StructLayout:
        """Return `layout` with each field widened to hold an exact sum over all taps."""

        def grown(shape: Shape | data.ArrayLayout) -> Shape | data.ArrayLayout:
            if isinstance(shape, data.ArrayLayout):
                return data.ArrayLayout(grown(shape.elem_shape), shape.length)
            return Shape(shape.width and shape.width + self._growth, shape.signed)

        return data.StructLayout({name: grown(field.shape) for name, field in layout})
