"""The two sums of message passing: over a symbol's edges, and over an observation's."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.memory import Queue, Ram
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields, flow, leaves, put, unpacked
from otfs_model import Design

from .shapes import MpShapes


def _numbers(view: Any) -> list[Value]:
    """Return the scalar values in a struct, as a flat list."""
    return leaves(list(fields(view).values()))


def _add(total: Any, base: Any, term: Any) -> list[Any]:
    """Return the statements for `total = base + term`, field by field."""
    parts = zip(_numbers(total), _numbers(base), _numbers(term), strict=True)
    return [out.eq(a + b) for out, a, b in parts]


class VariableSum(wiring.Component):
    """Sum the evidence of a symbol's edges, `total = sum(own)`, and attach it to each edge.

    The slots of one symbol form a group that ends with `last`. They wait in a queue until the sum
    is complete, and are then replayed with it. A group has at most `taps + 1` slots, and may be
    shorter than the previous group only if that one has left. `final` passes through unchanged,
    as do the `marks` that take its place in the layered schedule.

    In: `own`, one `MpShapes.evidence` per lane; `last`, `final` (1 bit).
    Out: `own`, `last` and `final` again; `total`, exact.
    Latency: 3, from a group's last slot in to its first slot out.
    """

    def __init__(self, design: Design) -> None:
        shapes = MpShapes(design)
        own = {"own": data.ArrayLayout(shapes.evidence, design.lanes), "last": 1, **shapes.marks}
        total = data.ArrayLayout(shapes.evidence_sum, design.lanes)
        super().__init__({"i": In(flow(own)), "o": Out(flow({**own, "total": total}))})

        self._capacity = design.taps + 2
        queue = Queue(self.i.payload.shape(), self._capacity, shapes.ram_style)
        p = Pipeline(total=total)
        waited = p.run("queue", queue)
        p.expose("push", queue.push)
        self._replay = Stage(p, slot=waited.data, total=p.total)
        self.latency = 1 + self._replay.latency

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.replay = replay = self._replay
        slot = self.i.payload
        m.d.comb += put(replay.push, self.i.valid, data=slot)

        so_far = Signal(self.o.payload.total.shape(), reset_less=True)
        next_sum = Signal(so_far.shape())
        total = Signal(so_far.shape(), reset_less=True)
        opening = Signal(init=1)
        for lane, own in enumerate(unpacked(slot.own)):
            base = so_far[lane].shape()(Mux(opening, 0, so_far[lane].as_value()))
            m.d.comb += _add(next_sum[lane], base, own)

        length = Signal(range(self._capacity))
        to_replay = Signal(range(self._capacity))
        replaying = Signal()
        with m.If(replaying):
            m.d.sync += [to_replay.eq(to_replay - 1), replaying.eq(to_replay != 0)]
        with m.If(self.i.valid):
            m.d.sync += [so_far.eq(next_sum), opening.eq(slot.last), length.eq(length + 1)]
            with m.If(slot.last):
                m.d.sync += [length.eq(0), to_replay.eq(length), replaying.eq(1)]
        # `so_far` has the full sum only in the first cycle of a replay, because the next group then
        # overwrites it. `total` holds it for the remaining cycles.
        fresh = Signal()
        m.d.sync += fresh.eq(self.i.valid & slot.last)
        held = Mux(fresh, so_far.as_value(), total.as_value())
        m.d.sync += total.eq(held)
        m.d.comb += put(replay.i, replaying, total=held)

        out = replay.o.payload
        m.d.comb += put(self.o, replay.o.valid, **fields(out.slot), total=out.total)
        return m


class Accumulator(Stage):
    """Add an edge's share to its observation's stored sums: `sum = memory[address] += share`.

    This is one bank of the memory. `fresh` treats the stored sum as zero, and `clear` stores zero
    after the sum is output. Any address may come in any cycle, because sums that have not reached
    the memory yet are forwarded.

    In: `address`, a node; `share` (an `MpShapes.share_sum`); `fresh`, `clear` (1 bit).
    Out: `sum`, exact, in the same layout.
    Latency: `Ram` + 2.
    """

    def __init__(self, design: Design) -> None:
        shapes = MpShapes(design)
        shape = shapes.share_sum
        p = Pipeline(address=range(shapes.sums_depth), share=shape, fresh=1, clear=1)
        ram = Ram(shape, shapes.sums_depth, shapes.ram_style)

        # Read-after-write hazard: a sum is written 2 cycles after its read returns, and a read that
        # starts in that cycle or earlier misses it. So compare with every address still in flight.
        in_flight = ram.latency + 2
        behind = Pipeline(address=range(shapes.sums_depth))
        behind.m.d.comb += put(behind.entry, p.valid, address=p.address)
        matches = []
        for _ in range(in_flight):
            behind.step()
            matches.append(behind.valid & (behind.address == p.address))
        p.m.submodules.behind = behind.finish()
        stored = p.start("ram", ram)
        p.step(same=matches)
        p.wait(stored)

        total = Signal(shape, reset_less=True)
        cleared = Signal(reset_less=True)
        written = [Mux(cleared, 0, total.as_value())]
        for age in range(1, in_flight - 1):
            written.append(Signal(shape.size, reset_less=True, name=f"written_t{age}"))
            p.m.d.sync += written[age].eq(written[age - 1])

        # Forward the newest matching sum: the youngest is muxed in last, so it has priority.
        base = stored.data.as_value()
        for match, newer in reversed(list(zip(p.same[1:], written, strict=True))):
            base = Mux(match, newer, base)
        # The previous cycle's sum does not exist yet, so it is forwarded at the adder instead.
        ahead = p.same[0]
        ahead_clears = Signal(reset_less=True)
        p.m.d.sync += ahead_clears.eq(p.clear)
        p.step(base=Mux(p.fresh | ahead, 0, base), chained=ahead & ~ahead_clears & ~p.fresh)
        p.m.d.sync += _add(total, shape(Mux(p.chained, total.as_value(), p.base)), p.share)
        p.m.d.sync += cleared.eq(p.clear)
        p.step()
        p.m.d.comb += put(ram.write, p.valid, address=p.address, data=written[0])
        super().__init__(p, sum=total)
