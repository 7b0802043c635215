"""Products of fixed real matrices with complex vectors: nearly all of the estimator's work."""

from collections.abc import Sequence

import numpy as np
from amaranth import Shape, Signal
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import product
from otfs_hdl.lib.counting import chosen
from otfs_hdl.lib.memory import DeepRom
from otfs_hdl.lib.pipeline import Pipeline, Stage, assign, unpacked
from otfs_model.numeric.arrays import Ints

LANES = 8
"""The number of matrix rows that are computed in parallel. Each takes two multipliers."""


def groups(table: Ints) -> int:
    """Return how many groups of `LANES` rows a table has. A vector passes once per group."""
    return -(-len(table) // LANES)


def terms(table: Ints) -> int:
    """Return the cycles per pass: the table's columns, but at least `LANES`.

    The previous pass's sums leave at one per cycle, and must be gone before this pass ends.
    """
    return int(max(table.shape[1], LANES))


def _by_lane(table: Ints) -> Ints:
    rows, columns = groups(table) * LANES, terms(table)
    padded = np.pad(table, ((0, rows - len(table)), (0, columns - table.shape[1])))
    return padded.reshape(-1, LANES, columns).swapaxes(0, 1).reshape(LANES, -1)


class MatrixProduct(Stage):
    """Multiply a complex vector by a fixed real table.

    It computes `value[index] = sum(table[index, term] value[term])` for `LANES` indices at once, so
    the vector's elements must be sent once for each of the table's `groups`. `job` selects one of
    the `tables`.

    In: `value`, a complex element with parts of the given shape; `term_ends`, `group_ends` and
    `vector_ends`, as a `Sweep` gives them; the `vector`'s number; `job`, held constant.
    Out: `value` (complex, exact) with its `index` and `vector`; `last`, on the last vector's last
    result.
    Latency: 3 + `DeepRom` + `Product`, from a pass's last element to its first result.
    """

    def __init__(self, tables: Sequence[Ints], shape: Shape, vectors: int) -> None:
        ends = dict.fromkeys(("term_ends", "group_ends", "vector_ends"), 1)
        p = Pipeline(value=data.ArrayLayout(shape, 2), vector=range(vectors), **ends)
        job = p.given("job", number=range(len(tables))).number
        m = p.m
        by_lane = [_by_lane(table) for table in tables]
        starts = np.cumsum([0, *(x.shape[1] for x in by_lane)]).tolist()
        offset = Signal(range(max(x.shape[1] for x in by_lane)))
        with m.If(p.valid & p.group_ends):
            m.d.sync += offset.eq(0)
        with m.Elif(p.valid):
            m.d.sync += offset.eq(offset + 1)
        start = Signal(range(starts[-1]))
        final = Signal(range(max(map(len, tables))))
        m.d.sync += start.eq(chosen(starts[:-1], job))
        m.d.sync += final.eq(chosen([len(table) - 1 for table in tables], job))
        p.step(address=(start + offset)[: len(start)])
        every = np.hstack(by_lane)
        entry = Shape.cast(range(min(int(every.min()), -1), int(every.max()) + 1))
        entries = p.run("table", DeepRom(every, entry)).value
        factors = [factor for factor in entries for _ in range(2)]
        products = product(p, "product", factors, p.value * LANES)
        p.depth = products.ready_at - 1
        # Each of these drives hundreds of bits, so it comes straight from its own register.
        # `clears` starts at 1, which zeroes the sums after a reset.
        closes = Signal()
        clears = Signal(init=1)
        m.d.sync += [flag.eq(p.valid & p.term_ends) for flag in (closes, clears)]
        p.wait(products)

        most = max(int(np.abs(table).sum(1).max()) for table in tables) << shape.width - 1
        lanes = data.ArrayLayout(Shape.cast(range(-most, most + 1)), 2 * LANES)
        sums, leaving = (Signal(lanes, name=x, reset_less=True) for x in ("sums", "leaving"))
        added = [a + b for a, b in zip(unpacked(sums), products.value, strict=True)]
        remaining = Signal(range(LANES + 1))
        index = Signal(range(max(map(groups, tables)) * LANES))
        vector = Signal(range(vectors))
        is_final = Signal()
        is_open = Signal()
        is_past = Signal()
        # Finished sums move to this shift register, and leave while the next pass accumulates.
        m.d.sync += leaving.eq(leaving.as_value()[2 * lanes.elem_shape.width :])
        with m.If(clears):
            m.d.sync += sums.eq(0)
        with m.Elif(p.valid):
            m.d.sync += assign(sums, added)
        with m.If(remaining.any()):
            m.d.sync += [
                remaining.eq(remaining - 1),
                index.eq(index + 1),
                is_past.eq(is_past | (index == final)),
            ]
        with m.If(closes):
            m.d.sync += [*assign(leaving, added), remaining.eq(LANES)]
            m.d.sync += [vector.eq(p.vector), is_final.eq(p.vector_ends), is_open.eq(~p.group_ends)]
            with m.If(~is_open):
                m.d.sync += [index.eq(0), is_past.eq(0)]
        p.depth += 1
        p.let(valid=remaining.any() & ~is_past, index=index, vector=vector)
        p.step(value=unpacked(leaving)[:2], last=is_final & (index == final))
        super().__init__(p, **p.carried("value", "index", "vector", "last"))
