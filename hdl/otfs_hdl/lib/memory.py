"""RAMs and ROMs as pipeline stages.

A read takes two clock cycles, because a block RAM's output is slow and gets a further register.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from amaranth import Array, Cat, Shape, Signal, Value
from amaranth.lib import data, memory

from otfs_model.numeric.arrays import Ints

from .arithmetic import truncate
from .pipeline import Outputs, Pipeline, Stage, put, unpacked

UNDEFINED_COLLISION = "no_rw_check"
"""Tells synthesis to add no logic for a read and a write of one address on the same cycle."""

_PAGE = 32
_SHALLOWEST_BLOCK = 512


class Ram(Stage):
    """A simple dual-port RAM, with one read port, `data = memory[address]`, and one write port.

    An entry is undefined until it is written. So is the result of a read on the same cycle as a
    write to that address. `style` is "block" or "distributed"; by default synthesis chooses.

    In: `address`, below `depth`; the flow `write`, with an address and its data.
    Out: `data`, of the given shape.
    Latency: 2.
    """

    def __init__(self, shape: Any, depth: int, style: str | None = None) -> None:
        depth = max(depth, 2)
        p = Pipeline(address=range(depth))
        attrs = {UNDEFINED_COLLISION: 1} | ({"ram_style": style} if style else {})
        width = Shape.cast(shape).width
        p.m.submodules.words = words = memory.Memory(shape=width, depth=depth, init=[], attrs=attrs)
        reader, writer = words.read_port(), words.write_port()
        write = p.accept("write", address=range(depth), data=shape)
        p.m.d.comb += [reader.addr.eq(p.address), writer.en.eq(write.valid)]
        p.m.d.comb += [writer.addr.eq(write.payload.address), writer.data.eq(write.payload.data)]
        p.step()
        p.step(data=reader.data)

        if isinstance(shape, data.Layout):
            result = unpacked(shape(p.data))
        else:
            result = p.data.as_signed() if Shape.cast(shape).signed else p.data
        super().__init__(p, data=result)


def slice_depth(depth: int) -> int:
    """Return the entries per slice of a `DeepRam` that has `depth` entries in all.

    That is 2048, the greatest depth at which a block RAM is densest, unless it would take more than
    16 slices.
    """
    return max(2048, 1 << (-(-depth // 16) - 1).bit_length())


class DeepRam(Stage):
    """A deep RAM, `data = memory[address]`, built as up to 16 `Ram` slices and a multiplexer.

    Each slice has its own output register. Synthesis alone would put the multiplexer in the same
    cycle as the block RAMs' slow read.

    In: `address`, below `depth`; the flow `write`, which is stored a cycle later than by a `Ram`.
    Out: `data`, of the given layout.
    Latency: `Ram` + `ceil(log2(len(parts)) / 2)`. The parts are the slices, and each cycle chooses
    one of four.
    """

    def __init__(self, shape: data.Layout, depth: int) -> None:
        size = slice_depth(depth)
        bits = (size - 1).bit_length()
        p = Pipeline(address=range(depth))
        write = p.accept("write", address=range(depth), data=shape)
        slices = []
        for index, start in enumerate(range(0, depth, size)):
            ram = Ram(shape, min(size, depth - start))
            where = write.payload.address
            here = write.valid & (where[bits:] == index)
            p.m.d.sync += put(ram.write, here, address=where[:bits], data=write.payload.data)
            slices.append(p.start(f"slice{index}", ram, address=p.address[:bits]))
        p.let(chosen=p.address[bits:])
        p.wait(*slices)
        p.let(found=[Cat(part.data) for part in slices])
        while len(found := p.found) > 1:
            groups = [Array(found[at : at + 4]) for at in range(0, len(found), 4)]
            p.step(found=[Value.cast(x[p.chosen[:2]]) for x in groups], chosen=p.chosen[2:])
        super().__init__(p, data=unpacked(shape(p.found[0])))


class Queue(Stage):
    """A FIFO without full or empty flags: each beat at `i` pops `data = the oldest entry pushed`.

    It carries data past a long stretch of pipeline in a RAM, instead of in registers. An entry may
    be popped from the cycle after its push. At a push, fewer than `capacity` may be waiting.

    In: no fields; the flow `push`, with data of the given shape.
    Out: `data`, of that shape.
    Latency: 2.
    """

    def __init__(self, shape: Any, capacity: int, style: str | None = None) -> None:
        bits = (capacity - 1).bit_length()
        p = Pipeline()
        push = p.accept("push", data=shape)
        head = Signal(bits)
        tail = Signal(bits)
        p.m.d.sync += [head.eq(head + push.valid), tail.eq(tail + p.valid)]
        ram = Ram(shape, 1 << bits, style)
        p.m.d.comb += put(ram.write, push.valid, address=head, data=push.payload.data)
        super().__init__(p, data=p.run("ram", ram, address=tail).data)


def _entry(column: Ints) -> Shape:
    return Shape.cast(range(min(int(column.min()), 0), max(int(column.max()), 1) + 1))


class Rom(Stage):
    """Look up constants: `column = table[address]`, for each column that is given as a keyword.

    A column is an array `[address]`, or `[axis, address]` for complex entries.

    In: `address`, below the columns' length.
    Out: each column, as wide as its entries need.
    Latency: 2.
    """

    def __init__(self, style: str | None = None, **columns: Ints) -> None:
        fields = {}
        for name, column in columns.items():
            shape = _entry(column)
            fields[name] = shape if column.ndim == 1 else data.ArrayLayout(shape, len(column))
        entries = [np.moveaxis(column, -1, 0).tolist() for column in columns.values()]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*entries, strict=True)]

        p = Pipeline(address=range(len(rows)))
        p.m.submodules.entries = table = memory.Memory(
            shape=data.StructLayout(fields),
            depth=len(rows),
            init=rows,
            attrs={"rom_style": style} if style else {},
        )
        reader = table.read_port()
        p.m.d.comb += reader.addr.eq(p.address)
        p.step()
        p.step(**{name: unpacked(reader.data[name]) for name in columns})
        super().__init__(p, **p.carried(*columns))


class LogicRom(Stage):
    """Look up `value = table[address]` in a ROM made of LUTs.

    The table is cut into pages of 32 entries. The first cycle reads every page with the address's
    low bits, and the second selects a page with its high bits.

    In: `address`, below the table's length. The table is `[address]`, or `[element, address]`.
    Out: `value`, as wide as its entries need.
    Latency: 2.
    """

    def __init__(self, table: Ints) -> None:
        length = table.shape[-1]
        p = Pipeline(address=range(length))
        size = min(length, _PAGE)
        shape = _entry(table)
        elements = table.reshape(-1, length)
        pages = np.pad(elements, ((0, 0), (0, -length % size))).reshape(len(elements), -1, size)
        layout = data.ArrayLayout(data.ArrayLayout(shape, pages.shape[1]), len(elements))
        rows = np.moveaxis(pages, -1, 0).tolist()
        p.m.submodules.entries = entries = memory.Memory(
            shape=layout, depth=size, init=rows, attrs={"rom_style": "logic"}
        )
        reader = entries.read_port()
        p.m.d.comb += reader.addr.eq(p.address)
        p.step(page=p.address[len(reader.addr) :])
        value = [truncate(Value.cast(Array(x)[p.page]), shape) for x in unpacked(reader.data)]
        p.step(value=value if table.ndim > 1 else value[0])
        super().__init__(p, value=p.value)


class DeepRom(Stage):
    """Look up `value = table[address]` in a deep ROM: `Rom` slices of 2048, then a multiplexer.

    In: `address`, below the table's length.
    Out: `value`, an array of the given shape: the table is `[element, address]`.
    Latency: 1 + `Rom`.
    """

    def __init__(self, table: Ints, shape: Shape) -> None:
        size = slice_depth(0)
        bits = (size - 1).bit_length()
        length = table.shape[1]
        p = Pipeline(address=range(length))
        roms = [Rom(value=table[:, at : at + size]) for at in range(0, length, size)]
        p.wait(found := p.start_each("slice", roms, address=[p.address[:bits]] * len(roms)))
        options = (Array(elements)[p.address[bits:]] for elements in zip(*found.value, strict=True))
        p.step(value=[truncate(Value.cast(option), shape) for option in options])
        super().__init__(p, value=p.value)


def quick_ram(shape: Any, depth: int) -> Ram | DeepRam:
    """Return a RAM of at least `depth` entries whose block RAMs feed registers directly.

    Synthesis would save a block by stacking three shallow ones behind a slow multiplexer. To
    prevent that, a depth above 512 is rounded up to a power of two, and a deep RAM of structs or
    arrays is a `DeepRam`.
    """
    if depth > slice_depth(depth) and isinstance(shape, data.Layout):
        return DeepRam(shape, depth)
    return Ram(shape, 1 << (depth - 1).bit_length() if depth > _SHALLOWEST_BLOCK else depth)


def look_up(p: Pipeline, name: str, ram: Stage, address: Value) -> Outputs:
    """Add `ram` to the pipeline `p`, and read `address`. The stage gains a write port, `name`."""
    p.expose(name, ram.write)
    return p.start(name, ram, address=address)


def look_up_banks(
    p: Pipeline, name: str, rams: Sequence[Stage], addresses: Any, apart: bool = False
) -> Outputs:
    """Add several RAM banks to the pipeline `p`, and read each at its own one of `addresses`.

    The stage gains the write port `name`, which has one address for all banks and data for each.
    With `apart`, it has an address for each bank too.
    """
    one = rams[0].write.payload.shape().members
    where = data.ArrayLayout(one["address"], len(rams)) if apart else one["address"]
    write = p.accept(name, address=where, data=data.ArrayLayout(one["data"], len(rams)))
    places = unpacked(write.payload.address) if apart else [write.payload.address] * len(rams)
    for ram, place, entry in zip(rams, places, unpacked(write.payload.data), strict=True):
        p.m.d.comb += put(ram.write, write.valid, address=place, data=entry)
    return p.start_each(name, rams, address=addresses)
