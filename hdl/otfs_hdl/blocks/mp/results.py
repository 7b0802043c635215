"""The double-buffered memory of decisions, which can keep an earlier iteration's results."""

from amaranth import Array, Cat, Mux, Signal, Value
from amaranth.lib import data

from otfs_hdl.bus.fields import struct
from otfs_hdl.lib.memory import Ram
from otfs_hdl.lib.pipeline import Pipeline, Stage, put
from otfs_model import Design
from otfs_model.bus.results import result_layout

from .shapes import MARKS, MpShapes


def _read(
    p: Pipeline, rams: list[Ram], lane: Value, node: Value, buffer: Value, last: Value
) -> None:
    """Read one symbol's result from its lane's bank, as the pipeline value `data`."""
    p.let(lane=lane, address=Cat(node, buffer), last=last)
    p.wait(banks := p.start_each("bank", rams))
    p.step(data=Array(x.as_value() for x in banks.data)[p.lane])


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

        _read(p, rams, *shapes.locate(p.index), kept, p.index.all())
        super().__init__(p, data=result(p.data), last=p.last)


class LayerResults(Stage):
    """Do what `ResultBuffer` does for the layered schedule: `data = kept[half][index]`.

    Each of the two frames has its own pair of buffers, so one frame is read out while the next
    iterates.

    In: `index`, in the grid's order, with the frame's half as its top bit; the flow `write`, with a
    result for each lane and the slot's `marks`, in the order of the turns; the flow `keep`, with
    the `half` whose buffers are to swap.
    Out: `data`, a symbol's label and LLRs; `last` (1 bit).
    Latency: `Ram` + 1.
    """

    def __init__(self, design: Design) -> None:
        shapes = MpShapes(design)
        result = struct(result_layout(design))
        p = Pipeline(index=range(2 * design.symbols))
        write = p.accept("write", data=data.ArrayLayout(result, design.lanes), marks=MARKS)
        keep = p.accept("keep", half=1)
        kept = Signal(2)
        with p.m.If(keep.valid):
            p.m.d.sync += kept.eq(kept ^ 1 << keep.payload.half)

        marks = write.payload.marks
        block = Signal(shapes.block_bits)
        layer = Signal(shapes.column_bits)
        with p.m.If(write.valid):
            p.m.d.sync += block.eq(block + 1)
            with p.m.If(marks.turn_ends):
                p.m.d.sync += layer.eq(Mux(marks.final, 0, layer + shapes.layers.stride))
        spare = Cat(block, layer, marks.half, ~kept.bit_select(marks.half, 1))
        rams = [Ram(result, 2 * shapes.sums_depth, shapes.ram_style) for _ in range(design.lanes)]
        for ram, entry in zip(rams, write.payload.data, strict=True):
            p.m.d.sync += put(ram.write, write.valid, address=spare, data=entry)

        chosen = kept.bit_select(p.index[-1], 1)
        _read(p, rams, *shapes.locate(p.index), chosen, p.index[:-1].all())
        super().__init__(p, data=result(p.data), last=p.last)
