"""The order in which edges are processed, and the lookup of each edge's channel tap.

The lanes take one block of symbols (a node) at a time, and spend one clock cycle, or slot, on each
of its taps. One more slot, `decide`, ends the block. It has no edge, so the PMF update sees all the
evidence and gives the decision.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.bus.fields import struct
from otfs_hdl.lib.memory import Ram, look_up
from otfs_hdl.lib.pipeline import Pipeline, Stage, flow
from otfs_model import Design
from otfs_model.blocks.mp.ports import detector_interface

from .shapes import MpShapes
from .stages import TapPower


def slot_fields(design: Design) -> dict[str, object]:
    """Return the shapes of the counters and flags that say which edge a slot is for."""
    shapes = MpShapes(design)
    counters = {"tap": design.taps, "node": shapes.nodes, "edge": shapes.edges}
    return {name: range(size) for name, size in counters.items()} | {"decide": 1, "final": 1}


class EdgeScan(wiring.Component):
    """Count through a pass: `tap = 0 ... tap_count - 1` and then `decide`, for each node.

    It outputs one slot per cycle. `by_column` visits only each column's first block. A `decide`
    slot repeats the last tap and edge, so that it reads nothing undefined.

    In: `start`, `by_column` (1 bit); `tap_count`, from 1 to the design's `taps`.
    Out: the counters `tap`, `node` and `edge`; `decide`, and `final` in the last slot (1 bit).
    Latency: the first slot leaves in the cycle after `start`.
    """

    def __init__(self, design: Design) -> None:
        self._blocks = MpShapes(design).blocks
        controls = {"start": In(1), "by_column": In(1), "tap_count": In(range(design.taps + 1))}
        super().__init__({**controls, "o": Out(flow(slot_fields(design)))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        slot = self.o.payload
        last_tap = Signal.like(slot.tap)
        last_node = Signal()
        # `tap_count` is constant during a frame, so its decrement can stay out of the tap loop.
        m.d.sync += last_tap.eq(self.tap_count - 1)
        m.d.comb += last_node.eq((slot.node | Mux(self.by_column, self._blocks - 1, 0)).all())
        with m.If(self.start):
            m.d.sync += [self.o.valid.eq(1), slot.eq(0)]
        with m.Elif(slot.decide):
            m.d.sync += [slot.decide.eq(0), slot.tap.eq(0), slot.edge.eq(slot.edge + 1)]
            m.d.sync += slot.node.eq(slot.node + Mux(self.by_column, self._blocks, 1))
            m.d.sync += [self.o.valid.eq(~slot.final), slot.final.eq(0)]
        with m.Elif(self.o.valid):
            with m.If(slot.tap == last_tap):
                m.d.sync += [slot.decide.eq(1), slot.final.eq(last_node)]
            with m.Else():
                m.d.sync += [slot.tap.eq(slot.tap + 1), slot.edge.eq(slot.edge + 1)]
        return m


def read_table(design: Design, p: Pipeline, name: str, *address: Value) -> Any:
    """Add a RAM for two banks of the register table `name` to `p`, and wait for one entry."""
    table = detector_interface(design).registers[name]
    ram = Ram(struct(table.layout), 2 << table.index_bits)
    p.wait(entry := look_up(p, name, ram, Cat(*address)))
    return entry.data


class Lookup(Stage):
    """Look up a slot's tap: `observation = node + (shift, delay)[tap]`, and its coefficient.

    The stage holds the host's channel tables, of which `bank` selects one copy. Lane j's
    observation is in memory bank `j + rotation` at the address `observation`, or one block further
    where that sum wraps. `wraps` is set when the delay goes past the last column. `in_place`
    ignores the delay, which gives `Prior` the taps into a column instead of those out of it.

    In: the slot of `EdgeScan` (`tap`, `node`, `edge`, `decide`, `final`); `bank`, `in_place` (1
    bit). The flows `taps` and `coefficients` write the host's tables.
    Out: `coefficient` (complex coefficient); `power` (power); `observation`, `rotation`, `wraps`;
    `node`, `edge`, `decide` and `final` again.
    Latency: `Ram` + 1 + `Ram` + 1 + `TapPower`.
    """

    def __init__(self, design: Design) -> None:
        shapes = MpShapes(design)
        p = Pipeline(**slot_fields(design), bank=1, in_place=1)
        tap = read_table(design, p, "taps", p.tap, p.bank)
        block, column = p.node[: shapes.block_bits], p.node[shapes.block_bits :]
        # The low bits of the Doppler shift rotate the lanes, and the high bits move the block.
        p.step(
            column=column + Mux(p.in_place, 0, tap.delay),
            block=(block + tap.shift[shapes.lane_bits :])[: shapes.block_bits],
            rotation=tap.shift[: shapes.lane_bits],
        )
        entry = read_table(design, p, "coefficients", p.column[:-1], p.tap, p.bank)
        p.step(coefficient=[entry.i, entry.q])
        power = p.run("tap_power", TapPower(design))
        p.let(power=power.power, observation=Cat(p.block, p.column[:-1]), wraps=p.column[-1])
        found = p.carried("coefficient", "power", "observation", "rotation", "wraps")
        super().__init__(p, **found, **p.carried("node", "edge", "decide", "final"))


def bank_addresses(design: Design, observation: Signal, rotation: Signal) -> list[Signal]:
    """Return the address of a slot's observation in each bank.

    Banks below `rotation` serve the lanes that wrapped around, whose rows are in the next block.
    """
    bits = MpShapes(design).block_bits
    blocks = (observation[:bits] + (rotation > bank) for bank in range(design.lanes))
    return [Cat(block[:bits], observation[bits:]) for block in blocks]
