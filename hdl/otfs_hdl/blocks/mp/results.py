"""The double-buffered memory of decisions, which can keep an earlier iteration's results."""

from amaranth import Array, Cat, Signal
from amaranth.lib import data

from otfs_hdl.bus.fields import struct
from otfs_hdl.lib.memory import Ram
from otfs_hdl.lib.pipeline import Pipeline, Stage, put
from otfs_model import Design
from otfs_model.bus.results import result_layout

from .shapes import MpShapes


class ResultBuffer(Stage):
    """Store each iteration's decisions, and read out those that were kept: `data = kept[index]`.

    An iteration writes one half of the memory. A pulse on `keep` swaps the halves, so the set just
    written is the one that is read out. Without the pulse, the next iteration overwrites it.

    In: `index`, in the grid's order; the flow `write`, with a result for each lane, in node order;
    the flow `keep`, which has no fields.
    Out: `data`, a symbol's label and LLRs; `last` (1 bit).
    Latency: `Ram` + 1.
    """

    def __init__(self, design: Design) -> None:
        shapes = MpShapes(design)
        result = struct(result_layout(design))
        p = Pipeline(index=range(design.symbols))
        write = p.accept("write", data=data.ArrayLayout(result, design.lanes))
        kept = Signal()
        node = Signal(range(shapes.nodes))
        p.m.d.sync += [kept.eq(kept ^ p.accept("keep").valid), node.eq(node + write.valid)]
        rams = [Ram(result, 2 * shapes.nodes, shapes.ram_style) for _ in range(design.lanes)]
        for ram, entry in zip(rams, write.payload.data, strict=True):
            p.m.d.sync += put(ram.write, write.valid, address=Cat(node, ~kept), data=entry)

        lane, address = shapes.locate(p.index)
        p.let(lane=lane, address=Cat(address, kept), last=p.index.all())
        p.wait(banks := p.start_each("bank", rams))
        p.step(data=Array(x.as_value() for x in banks.data)[p.lane])
        super().__init__(p, data=result(p.data), last=p.last)
