"""One buffer for every change of order: bit reversal, corner turn, and the cyclic prefix."""

from typing import Any

from amaranth import Cat, Signal, Value
from amaranth.lib import data

from otfs_hdl.lib.counting import count
from otfs_hdl.lib.memory import DeepRam, Ram, slice_depth
from otfs_hdl.lib.pipeline import Pipeline, Stage, put
from otfs_model.blocks.fft.plan import Order


def old_place(order: Order, place: Value) -> Value:
    """Return the input index of the value at index `place` of a block permuted by `order`."""
    return Cat(place[order.index(bit)] for bit in range(len(order)))


class Reorder(Stage):
    """Permute each block through a double buffer: `o[place] = i[old_place(place)]`.

    One bank stores a block while the previous block leaves from the other. A block leaves at one
    value per cycle, after a cyclic prefix of `prefix` values. The ends of two input blocks must
    therefore be at least the block's length plus `prefix` cycles apart.

    In: the `fields`, of any shapes; if `numbered`, also each value's `index`, and `last`.
    Out: the `fields`; `last` (1 bit).
    Latency: `2 ** len(order)` + `prefix` + `sum(parts)` + 1, from the last value in to the last
    value out. Its one part is the RAM.
    """

    def __init__(
        self, fields: dict[str, Any], order: Order, numbered: bool = False, prefix: int = 0
    ) -> None:
        bits = len(order)
        size = 1 << len(order)
        layout = data.StructLayout(fields)
        p = Pipeline(**fields, **({"index": bits, "last": 1} if numbered else {}))
        if not numbered:
            place = count(p, bits)
            p.let(index=place, last=place.all())
        ram = (DeepRam if 2 * size > slice_depth(2 * size) else Ram)(layout, 2 * size)
        bank = Signal()
        complete = Signal()
        stored = layout(Cat(p.carried(*fields).values()))
        p.m.d.sync += put(ram.write, p.valid, address=Cat(p.index, bank), data=stored)
        p.m.d.sync += [complete.eq(p.valid & p.last), bank.eq(bank ^ (p.valid & p.last))]

        # The place counts up from -prefix, and its low bits wrap as a cyclic prefix does.
        reading = Signal()
        full_bank = Signal()
        ending = Signal()
        place = Signal(range(-prefix, size), name="place")
        with p.m.If(reading):
            p.m.d.sync += [place.eq(place + 1), ending.eq(place == size - 2), reading.eq(~ending)]
        with p.m.If(complete):
            p.m.d.sync += [place.eq(-prefix), reading.eq(1), full_bank.eq(~bank)]
        p.let(valid=reading, last=ending)
        found = p.run("ram", ram, address=Cat(old_place(order, place), full_bank)).data
        super().__init__(p, **{name: found[name] for name in fields}, last=p.last)
        self.latency += size + prefix + 1
