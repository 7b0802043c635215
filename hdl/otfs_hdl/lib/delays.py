"""Delays: of a pulse, of a stream by clocks, and of a stream by words."""

from typing import Any

from amaranth import Mux, Shape, Signal, Value
from amaranth.lib import data

from .memory import Ram, quick_ram
from .pipeline import Pipeline, Stage, put, unpacked

# Below this many clocks, registers cost less than a memory and its counter.
_LEAST_FOR_RAM = 8


def wrapped(counter: Signal, count: int) -> Value:
    """The next value of a counter that has `count` of them."""
    return counter + 1 if count == 1 << len(counter) else Mux(counter == count - 1, 0, counter + 1)


class Later(Stage):
    """`o.valid = i.valid`, later, by timers. Only one run of valid words may be under way.

    In: no fields.
    Out: no fields.
    Latency: the given clocks.
    """

    def __init__(self, clocks: int) -> None:
        p = Pipeline()
        if clocks >= _LEAST_FOR_RAM:
            before, late = Signal(), Signal()
            p.m.d.sync += before.eq(p.valid)
            for level, edge in ((1, p.valid & ~before), (0, before & ~p.valid)):
                left = Signal(range(clocks), name=f"until_{level}")
                with p.m.If(edge):
                    p.m.d.sync += left.eq(clocks - 1)
                with p.m.Elif(left.any()):
                    p.m.d.sync += left.eq(left - 1)
                with p.m.If(left == 1):
                    p.m.d.sync += late.eq(level)
        p.depth += clocks
        if clocks >= _LEAST_FOR_RAM:
            p.let(valid=late)
        super().__init__(p)


class Delay(Stage):
    """`o.value = i.value`, later, on every clock. It is for `Pipeline.recall`.

    In: `value`, of any shape.
    Out: the same; `valid` says nothing.
    Latency: the given clocks.
    """

    def __init__(self, shape: Any, clocks: int) -> None:
        p = Pipeline(value=shape)
        if clocks < _LEAST_FOR_RAM:
            p.depth += clocks
        else:
            p.m.submodules.ram = ram = quick_ram(shape, clocks - 1)
            words = clocks + 1 - ram.latency
            ahead, behind = Signal(range(words), init=1), Signal(range(words))
            p.m.d.sync += [ahead.eq(wrapped(ahead, words)), behind.eq(ahead)]
            p.m.d.comb += put(ram.write, 1, address=behind, data=p.value)
            p.m.d.comb += put(ram.i, 1, address=ahead)
            p.depth += clocks
            p.let(value=unpacked(ram.o.payload.data))
        p.let(valid=1)
        super().__init__(p, value=p.value)


class DelayLine(Stage):
    """`value[n] = value[n - words]`, with zeros before the first. Words come two clocks apart.

    In: `value`, of any shape.
    Out: the same.
    Latency: 1 + `Ram`.
    """

    def __init__(self, shape: Any, words: int) -> None:
        p = Pipeline(value=shape)
        place, primed = Signal(range(words)), Signal()
        with p.m.If(p.valid):
            p.m.d.sync += [
                place.eq(wrapped(place, words)),
                primed.eq(primed | (place == words - 1)),
            ]
        p.let(address=place, primed=primed)
        old = p.start("ram", ram := Ram(shape, words))
        p.depth += 1
        p.m.d.comb += put(ram.write, p.valid, address=p.address, data=p.value)
        p.wait(old)
        p.step(bits=Mux(p.primed, Value.cast(ram.o.payload.data), 0))
        if isinstance(shape, data.Layout):
            super().__init__(p, value=unpacked(shape(p.bits[: shape.size])))
        else:
            bits = p.bits[: Shape.cast(shape).width]
            super().__init__(p, value=bits.as_signed() if Shape.cast(shape).signed else bits)
