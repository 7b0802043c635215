"""The shapes and addresses that the parts of the detector share.

A row of the grid is a Doppler bin. A `node` is the memory address of a block of rows in a
`BankedGrid`.
"""

from typing import Any

from amaranth import Shape, signed
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import pair, word
from otfs_hdl.lib.pipeline import Pipeline
from otfs_model import Design

from ..pmf.iterative import BankedGrid
from ..pmf.stages import w_shape


def for_lanes(design: Design, p: Pipeline, name: str) -> list[Any]:
    """Return the pipeline value `name` once for each lane.

    A lean design has enough lanes to fill a chip. One register could not drive them all within a
    clock cycle, so each lane gets its own copy.
    """
    return [p.private(name) if design.lean else getattr(p, name) for _ in range(design.lanes)]


class MpShapes(BankedGrid):
    """The memory sizes and payload layouts of the message-passing detector, for one design."""

    def __init__(self, design: Design) -> None:
        formats = design.formats
        super().__init__(design)
        self.nodes = self.blocks * design.delay_bins
        self.edges = self.nodes * design.taps
        self.shares_gains = design.lean and design.pulse_shape.in_time
        # Synthesis would build shallow memories from LUTs, which a lean design cannot spare.
        self.ram_style = "block" if design.lean else None
        self._growth = (design.taps - 1).bit_length()

        signal = signed(formats.coefficient.width + formats.mean.width + 1)
        self.message = data.StructLayout(
            {"mean": pair(formats.mean), "spread": word(formats.spread)}
        )
        self.totals = data.StructLayout(
            {"residual": pair(formats.residual), "variance": word(formats.variance)}
        )
        self.evidence = data.StructLayout({"z": pair(formats.evidence), "w": w_shape(design)})
        self.share = data.StructLayout(
            {"signal": data.ArrayLayout(signal, 2), "interference": word(formats.variance)}
        )
        self.evidence_sum = self._summed(self.evidence)
        self.share_sum = self._summed(self.share)

    def _summed(self, layout: data.StructLayout) -> data.StructLayout:
        """Return `layout` with each field widened to hold an exact sum over all taps."""

        def grown(shape: Shape | data.ArrayLayout) -> Shape | data.ArrayLayout:
            if isinstance(shape, data.ArrayLayout):
                return data.ArrayLayout(grown(shape.elem_shape), shape.length)
            return Shape(shape.width and shape.width + self._growth, shape.signed)

        return data.StructLayout({name: grown(field.shape) for name, field in layout})
