"""The memory of residuals (received samples minus what the soft symbols explain)."""

from amaranth import Cat, Mux, Value
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import each, pair
from otfs_hdl.lib.memory import DeepRam
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields, put
from otfs_model import Design

from .shapes import DtShapes


class Residuals(Stage):
    """Read a block's echoes at one lag: `residuals = memory[block's rows + wraps, target]`.

    The memory has one bank per lane. `target` is the column that the lag reaches. Where it `wraps`
    past the last column, the samples lie one row further down, so each lane reads the next bank.

    In: `target`, a column; `block`; `wraps` (1 bit). The flow `write` has those fields and the
    updated residuals. The flow `load` has one received sample and its index.
    Out: `residuals`, one per lane, complex in the format `time_sample`.
    Latency: 2 + `DeepRam`.
    """

    def __init__(self, design: Design) -> None:
        shapes = DtShapes(design)
        lanes = design.lanes
        sample = pair(design.formats.time_sample)
        p = Pipeline(**shapes.place)
        write = p.accept("write", **shapes.place, residuals=shapes.samples)
        load = p.accept("load", index=range(design.symbols), sample=sample)

        def address(bank: int, target: Value, block: Value, wraps: Value) -> Value:
            # On a wrap, the last lane's row is the first of the next block, which is in bank 0.
            return Cat((block + (wraps if bank == 0 else 0))[: shapes.block_bits], target)

        stored = data.StructLayout({"sample": sample})
        banks = [DeepRam(stored, shapes.blocks * design.delay_bins) for _ in range(lanes)]
        new = write.payload
        load_bank, load_address = shapes.locate(load.payload.index)
        for j, bank in enumerate(banks):
            rotated = Mux(new.wraps, new.residuals[(j - 1) % lanes], new.residuals[j])
            where = Mux(load.valid, load_address, address(j, new.target, new.block, new.wraps))
            stores = write.valid | load.valid & (load_bank == j)
            entry = Mux(load.valid, load.payload.sample, rotated)
            p.m.d.comb += put(bank.write, stores, address=where, data=entry)

        p.step(addresses=[address(j, p.target, p.block, p.wraps) for j in range(lanes)])
        p.wait(read := p.start_each("bank", banks, address=p.addresses))
        here = fields(read.data)["sample"]
        p.step(residuals=each(lambda a, b: Mux(p.wraps, b, a), here, here[1:] + here[:1]))
        super().__init__(p, residuals=p.residuals)
