"""Delays: of a valid bit or a value by clock cycles, and of a stream by beats."""

from typing import Any

from amaranth import Mux, Shape, Signal, Value
from amaranth.lib import data

from .memory import Ram, quick_ram
from .pipeline import Pipeline, Stage, put, unpacked

# For a delay of fewer cycles than this, registers cost less than a RAM or a counter.
_LEAST_FOR_RAM = 8


def wrapped(counter: Signal, count: int) -> Value:
    """Return the next value of a counter that runs from 0 to `count - 1` and then wraps."""
    return counter + 1 if count == 1 << len(counter) else Mux(counter == count - 1, 0, counter + 1)


class Later(Stage):
    """Delay a burst of valid bits by `clocks` cycles: `o.valid = i.valid`, later.

    A long delay times the burst's rising and falling edges with two counters, in place of a shift
    register. So only one burst may be inside it at a time.

    In: no fields.
    Out: no fields.
    Latency: `clocks`.
    """

    def __init__(self, clocks: int) -> None:
        p = Pipeline()
        if clocks >= _LEAST_FOR_RAM:
            was_valid = Signal()
            delayed = Signal()
            p.m.d.sync += was_valid.eq(p.valid)
            for level, edge in ((1, p.valid & ~was_valid), (0, was_valid & ~p.valid)):
                remaining = Signal(range(clocks), name=f"until_{level}")
                with p.m.If(edge):
                    p.m.d.sync += remaining.eq(clocks - 1)
                with p.m.Elif(remaining.any()):
                    p.m.d.sync += remaining.eq(remaining - 1)
                with p.m.If(remaining == 1):
                    p.m.d.sync += delayed.eq(level)
        p.depth += clocks
        if clocks >= _LEAST_FOR_RAM:
            p.let(valid=delayed)
        super().__init__(p)


class Delay(Stage):
    """Delay a value by `clocks` cycles, whether or not it is valid: `o.value = i.value`, later.

    A long delay is a circular buffer in RAM. `Pipeline.recall` uses this in place of registers.

    In: `value`, of any shape.
    Out: the same; `valid` is always high.
    Latency: `clocks`.
    """

    def __init__(self, shape: Any, clocks: int) -> None:
        p = Pipeline(value=shape)
        if clocks < _LEAST_FOR_RAM:
            p.depth += clocks
        else:
            p.m.submodules.ram = ram = quick_ram(shape, clocks - 1)
            # The RAM's read latency is part of the delay. Writes trail reads by one entry, so the
            # two never meet at one address.
            entries = clocks + 1 - ram.latency
            read_address = Signal(range(entries), init=1)
            write_address = Signal(range(entries))
            p.m.d.sync += [
                read_address.eq(wrapped(read_address, entries)),
                write_address.eq(read_address),
            ]
            p.m.d.comb += put(ram.write, 1, address=write_address, data=p.value)
            p.m.d.comb += put(ram.i, 1, address=read_address)
            p.depth += clocks
            p.let(value=unpacked(ram.o.payload.data))
        p.let(valid=1)
        super().__init__(p, value=p.value)


class DelayLine(Stage):
    """Delay a stream by a number of beats: `value[n] = value[n - words]`, or zero for n < words.

    Beats must be at least two cycles apart.

    In: `value`, of any shape.
    Out: the same.
    Latency: 1 + `Ram`.
    """

    def __init__(self, shape: Any, words: int) -> None:
        p = Pipeline(value=shape)
        place = Signal(range(words))
        primed = Signal()
        with p.m.If(p.valid):
            p.m.d.sync += [
                place.eq(wrapped(place, words)),
                primed.eq(primed | (place == words - 1)),
            ]
        p.let(address=place, primed=primed)
        old = p.start("ram", ram := Ram(shape, words))
        p.depth += 1
        # The new value is written a cycle after the old one is read: a collision would be
        # undefined.
        p.m.d.comb += put(ram.write, p.valid, address=p.address, data=p.value)
        p.wait(old)
        p.step(bits=Mux(p.primed, Value.cast(ram.o.payload.data), 0))
        if isinstance(shape, data.Layout):
            super().__init__(p, value=unpacked(shape(p.bits[: shape.size])))
        else:
            bits = p.bits[: Shape.cast(shape).width]
            super().__init__(p, value=bits.as_signed() if Shape.cast(shape).signed else bits)
