"""Counters that walk through a frame, and sums over what they count."""

from typing import Any

from amaranth import Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .arithmetic import each
from .pipeline import Pipeline, Stage, flow, leaves, put


class Sweep(wiring.Component):
    """`o = each combination of some indices`, one a clock. The last named runs fastest.

    Each index is given with its count; or with a tuple of counts, of which `choice` picks one.

    In: `start` (1 bit); `choice`, which must stand from the clock before that to the end.
    Out: each index; `<index>_ends`, where it and all faster ones have their last value.
    Latency: a clock, from `start` to the first word.
    """

    def __init__(self, **counts: int | tuple[int, ...]) -> None:
        self._counts = {k: v if isinstance(v, tuple) else (v,) for k, v in counts.items()}
        fields: dict[str, Any] = {name: range(max(x)) for name, x in self._counts.items()}
        choices = max(map(len, self._counts.values()))
        fields |= {f"{name}_ends": 1 for name in counts}
        super().__init__({"start": In(1), "choice": In(range(choices)), "o": Out(flow(fields))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        faster: Value = Const(1)
        for name, counts in reversed(self._counts.items()):
            index, is_last = self.o.payload[name], Signal(name=f"{name}_is_last")
            alone = chosen([count == 1 for count in counts], self.choice)
            before_last = Signal(Shape.cast(index.shape()), name=f"{name}_before_last")
            m.d.sync += before_last.eq(chosen([max(x - 2, 0) for x in counts], self.choice))
            with m.If(self.start | faster & is_last):
                m.d.sync += [index.eq(0), is_last.eq(alone)]
            with m.Elif(faster):
                m.d.sync += [index.eq(index + 1), is_last.eq(index == before_last)]
            faster = faster & is_last
            m.d.comb += self.o.payload[f"{name}_ends"].eq(faster)
        m.d.sync += self.o.valid.eq(self.start | self.o.valid & ~faster)
        return m


def chosen(options: Any, choice: Value) -> Value:
    """One of some numbers or values. A choice beyond them gets the last."""
    *others, result = (Value.cast(option) for option in options)
    for index, option in reversed(list(enumerate(others))):
        result = Mux(choice == index, option, result)
    return result


def position(p: Pipeline, count: int) -> Signal:
    """The place of the word at a pipeline's present depth, in its run of words without a gap."""
    place = Signal(range(count), name="place")
    p.m.d.sync += place.eq(Mux(p.valid, place + 1, 0))
    return place


class Argmax(Stage):
    """`value, index = the greatest value so far, and its index`. A tie goes to the earlier.

    It starts as zeros. Words come two clocks apart.

    In: `value`, unsigned; `index`.
    Out: `value` and `index`, which stay until a greater word comes.
    Latency: 2.
    """

    def __init__(self, value: Any, index: Any) -> None:
        p = Pipeline(value=value, index=index)
        best, where = Signal(value), Signal(index)
        p.step(wins=p.valid & (p.value > best))
        with p.m.If(p.wins):
            p.m.d.sync += [best.eq(p.value), where.eq(p.index)]
        p.depth += 1
        super().__init__(p, value=best, index=where)


def count(p: Pipeline, bits: int, init: int = 0) -> Signal:
    """The place of the word at the pipeline's present depth, modulo `2 ** bits`."""
    place = Signal(bits, name="count", init=init % (1 << bits))
    p.m.d.sync += place.eq(place + p.valid)
    return place


class Total(Stage):
    """`value = sum(value)`, over each run of words that ends with `last`.

    In: `value`, a number or an array, of which a run has at most `count`; `last` (1 bit).
    Out: `value` (exact), once a run.
    Latency: 1.
    """

    def __init__(self, shape: Any, count: int) -> None:
        p = Pipeline(value=shape, last=1)

        def register(term: Value) -> Signal:
            wider = Shape(len(term) + (count - 1).bit_length(), term.shape().signed)
            return Signal(wider, name="total", reset_less=True)

        total, is_open = each(register, p.value), Signal()
        with p.m.If(p.valid):
            sums = each(lambda old, term: Mux(is_open, old, 0) + term, total, p.value)
            p.m.d.sync += [a.eq(b) for a, b in zip(leaves(total), leaves(sums), strict=True)]
            p.m.d.sync += is_open.eq(~p.last)
        p.let(valid=p.valid & p.last)
        p.depth += 1
        super().__init__(p, value=total)


def run_total(p: Pipeline, name: str, term: Value, count: int) -> None:
    """Give a stage the output `name`: the sum over each run of words. It moves on by a clock."""
    goes_on = p.untimed(p.valid)
    p.step(term=term)
    total = Total(term.shape(), count)
    p.m.submodules[name] = total
    p.m.d.comb += put(total.i, p.valid, value=p.term, last=~goes_on)
    p.emit(name, total.o.valid, value=total.o.payload.value)
