"""Memories as stages. A read takes two clocks, because a block RAM's output is slow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from amaranth import Array, Cat, Shape, Signal, Value
from amaranth.lib import data, memory

from otfs_model.numeric.arrays import Ints

from .arithmetic import truncate
from .pipeline import Outputs, Pipeline, Stage, put, unpacked

UNDEFINED_COLLISION = "no_rw_check"
"""The attribute that marks a `Ram`. It spares the logic that would order a read and a write."""

_PAGE, _SHALLOWEST_BLOCK = 32, 512


class Ram(Stage):
    """`data = memory[address]`, with one port that reads and one that writes.

    A word is undefined until it is written, and so is a read on the clock of a write to the same
    address. `style` is "block" or "distributed"; by default synthesis chooses.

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
    """Words in each slice of a `DeepRam`. A block RAM is densest at 2048 words or fewer."""
    return max(2048, 1 << (-(-depth // 16) - 1).bit_length())


class DeepRam(Stage):
    """`data = memory[address]`: a `Ram` in up to 16 slices, each with its own output register.

    Left to itself, synthesis puts the choice between blocks on the same clock as their slow read.

    In: `address`, below `depth`; the flow `write`, which is stored a clock later than by a `Ram`.
    Out: `data`, of the given layout.
    Latency: a `Ram`'s, and ceil(log4(slices)) more.
    """

    def __init__(self, shape: data.Layout, depth: int) -> None:
        size = slice_depth(depth)
        bits = (size - 1).bit_length()
        p = Pipeline(address=range(depth))
        write = p.accept("write", address=range(depth), data=shape)
        slices = []
        for index, start in enumerate(range(0, depth, size)):
            ram, where = Ram(shape, min(size, depth - start)), write.payload.address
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
    """`data = oldest word pushed`, taken out for each word at `i`. It checks no level.

    It lets data skip a long stretch of pipeline in a RAM, instead of in registers. A word may be
    called for from the clock after its push, and fewer than `capacity` may be waiting at a push.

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
    """`column = table[address]`, for one or more named columns.

    A column is `[address]`, or `[axis, address]` for complex entries.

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
    """`value = table[address]`, from LUTs. One clock looks in every page, and the next picks one.

    In: `address`, below the table's length. The table is `[address]`, or `[element, address]`.
    Out: `value`, as wide as its entries need.
    Latency: 2.
    """

    def __init__(self, table: Ints) -> None:
        length = table.shape[-1]
        p, size = Pipeline(address=range(length)), min(length, _PAGE)
        shape, elements = _entry(table), table.reshape(-1, length)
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
    """`value = table[address]`: a `Rom` in slices that each suit block RAMs, and a choice of them.

    In: `address`, below the table's length.
    Out: `value`, an array of the given shape: the table is `[element, address]`.
    Latency: 1 + `Rom`.
    """

    def __init__(self, table: Ints, shape: Shape) -> None:
        size = slice_depth(0)
        bits, length = (size - 1).bit_length(), table.shape[1]
        p = Pipeline(address=range(length))
        roms = [Rom(value=table[:, at : at + size]) for at in range(0, length, size)]
        p.wait(found := p.start_each("slice", roms, address=[p.address[:bits]] * len(roms)))
        options = (Array(elements)[p.address[bits:]] for elements in zip(*found.value, strict=True))
        p.step(value=[truncate(Value.cast(option), shape) for option in options])
        super().__init__(p, value=p.value)


def quick_ram(shape: Any, depth: int) -> Ram | DeepRam:
    """A memory whose block RAMs go straight to registers, with no choice between them first.

    Synthesis would save a block by stacking three shallow ones, so the depth is rounded up.
    """
    if depth > slice_depth(depth) and isinstance(shape, data.Layout):
        return DeepRam(shape, depth)
    return Ram(shape, 1 << (depth - 1).bit_length() if depth > _SHALLOWEST_BLOCK else depth)


def look_up(p: Pipeline, name: str, ram: Stage, address: Value) -> Outputs:
    """Start a read. The stage gains the port `name`, which writes the memory."""
    p.expose(name, ram.write)
    return p.start(name, ram, address=address)


def look_up_banks(p: Pipeline, name: str, rams: Sequence[Stage], addresses: Any) -> Outputs:
    """Start a read in each bank. The port `name` writes all banks at one address, each its word."""
    one = rams[0].write.payload.shape().members
    write = p.accept(name, address=one["address"], data=data.ArrayLayout(one["data"], len(rams)))
    for ram, word in zip(rams, unpacked(write.payload.data), strict=True):
        p.m.d.comb += put(ram.write, write.valid, address=write.payload.address, data=word)
    return p.start_each(name, rams, address=addresses)
