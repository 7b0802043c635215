"""Parts that work across parallel lanes: a barrel rotator and an event counter."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from .arithmetic import each, tree
from .pipeline import Pipeline, Stage, put


class Rotator(Stage):
    """Rotate items across lanes, as a barrel shifter: `o.items[j] = i.items[(j + amount) % count]`.

    With `inverse`, the amount is subtracted. With `apart`, each item has its own copy of the
    amount, which lowers the fan-out.

    In: `items`, `count` structs; `amount`, below `count`, or an array of `count` copies.
    Out: `items`, the same structs.
    Latency: `ceil(log2(count) / 2)`.
    """

    def __init__(self, shape: Any, count: int, inverse: bool = False, apart: bool = False) -> None:
        amount = data.ArrayLayout(range(count), count) if apart else range(count)
        p = Pipeline(items=data.ArrayLayout(shape, count), amount=amount)
        p.let(bits=[Value.cast(item) for item in p.items])
        levels = (count - 1).bit_length()
        for level in range(levels):
            by = -(1 << level) if inverse else 1 << level
            rotated = p.bits[by:] + p.bits[:by]
            amounts = p.amount if apart else [p.amount] * count
            chosen = each(Mux, [x[level] for x in amounts], rotated, p.bits)
            # Two levels make a four-way multiplexer, which is fast enough for one cycle.
            (p.step if level % 2 or level == levels - 1 else p.let)(bits=chosen)
        super().__init__(p, items=[shape(bits) for bits in p.bits])


class EventCounter(wiring.Component):
    """Count events, `count += popcount(flags)` per cycle, saturating at all ones until `clear`.

    In: `flags`, a bit for each event; `clear` (1 bit).
    Out: `count`, unsigned, of `count_bits`.
    Latency: `Stage` + 2, where the stage is a register and a `Tree`.
    """

    def __init__(self, flags: int, count_bits: int) -> None:
        super().__init__({"flags": In(flags), "clear": In(1), "count": Out(count_bits)})
        p = Pipeline(flags=flags)
        p.step(flags=p.flags)
        p.wait(ones := tree(p, "tree", list(p.flags)))
        self._ones = Stage(p, count=ones.value)
        self.latency = self._ones.latency + 2

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ones = ones = self._ones
        m.d.comb += put(ones.i, 1, flags=self.flags)
        total = Signal(max(len(self.count), len(self.flags).bit_length()) + 1)
        full = Signal()
        with m.If(self.clear):
            m.d.sync += [total.eq(0), full.eq(0)]
        with m.Elif(ones.o.valid):
            m.d.sync += total.eq(total + ones.o.payload.count)
        # Overflow is latched, and applied at the output, to keep saturation out of the adder's
        # loop.
        over = total[len(self.count) :].any()
        with m.If(over & ~self.clear):
            m.d.sync += full.eq(1)
        m.d.sync += self.count.eq(Mux(full | over, -1, total))
        return m
