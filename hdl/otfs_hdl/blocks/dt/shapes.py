"""The shapes and addresses that the parts of the detector share.

The lanes work on a block of rows of one column. Its echo at one lag falls in the `target` column.
"""

from amaranth import Shape, signed, unsigned
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import pair, word
from otfs_model import Design
from otfs_model.blocks.dt.schedule import independent_columns

from ..pmf.iterative import BankedGrid


class DtShapes(BankedGrid):
    """The counter widths and payload layouts of the delay-time detector, for one design."""

    def __init__(self, design: Design) -> None:
        formats = design.formats
        super().__init__(design)
        self.row_bits = self.lane_bits + self.block_bits
        self.in_flight = independent_columns(design)
        self.path = Shape.cast(range(max(design.paths, 2)))
        self.count = Shape.cast(range(design.paths + 1))

        growth = (design.paths - 1).bit_length()
        self.total = unsigned(formats.noise.width + design.paths.bit_length())
        product = signed(formats.weighted.width + formats.time_sample.width + 1 + growth)
        self.combined = data.ArrayLayout(product, 2)
        self.strength = signed(formats.weighted.width + formats.lag_gain.width + 1 + growth)
        self.sums = {
            "combined": self.combined,
            "strength": self.strength,
            "variance": word(formats.noise),
        }
        self.samples = data.ArrayLayout(pair(formats.time_sample), design.lanes)
        self.place = {"target": self.column_bits, "block": self.block_bits, "wraps": 1}
        self.lag_state = data.StructLayout(
            {
                "residuals": self.samples,
                "gains": data.ArrayLayout(pair(formats.lag_gain), design.lanes),
                "others": self.total,
                "power": word(formats.lag_power),
                "target": self.column_bits,
                "wraps": 1,
            }
        )
