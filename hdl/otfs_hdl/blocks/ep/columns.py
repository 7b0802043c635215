"""The column pass. All its symbols have one noise, so each axis's result is a function of its word.

The PMF unit therefore only fills a table, once an iteration, and needs just one axis to do so.
"""

import operator
from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import aligned, pair, saturate, truncate, word
from otfs_hdl.lib.counting import Sweep, chosen, position
from otfs_hdl.lib.delays import Delay
from otfs_hdl.lib.memory import Ram
from otfs_hdl.lib.pipeline import Outputs, Pipeline, Stage, flow, lift, pass_on, ports_of, put
from otfs_hdl.lib.products import multiply
from otfs_model import Design
from otfs_model.blocks.ep.plans import FEEDBACK, kept_format, plans, symbol_format
from otfs_model.blocks.ep.stages import ROOT_FRACTION
from otfs_model.blocks.fft.plan import log2

from ..fft.chain import BareFft
from ..pmf.stages import axis_pmf
from .scales import scale_shapes
from .stages import narrowed


def cell_count(design: Design) -> int:
    """The cells of the grid that no word takes."""
    return design.doppler_bins * (design.delay_bins - 2 * design.guard)


class Evidence(Stage):
    """`value = seen z`: one axis of a symbol, in QAM levels, times w.

    In: `seen`, in `symbol_format`; `z`, from `ColumnScales`.
    Out: `value` (evidence).
    Latency: that of a product and a `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        form, symbol = design.formats.evidence, symbol_format(design)
        p = Pipeline(seen=word(symbol), z=scale_shapes(design)["z"])
        p.wait(exact := multiply(p, "product", p.seen, p.z))
        fraction = symbol.fraction + form.fraction + ROOT_FRACTION
        super().__init__(p, value=narrowed(p, exact.value, fraction, form)["value"])


class Extrinsic(Stage):
    """`value = a mean - b seen`, on one axis.

    In: `a` and `b`, in the format `FEEDBACK`; `mean` (mean); `seen`, in `symbol_format`.
    Out: `value`, in `symbol_format`; `saturated`.
    Latency: 1 + `Product` + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        mean, symbol = design.formats.mean, symbol_format(design)
        p = Pipeline(a=word(FEEDBACK), b=word(FEEDBACK), mean=word(mean), seen=word(symbol))
        added = multiply(p, "added", p.mean, p.a)
        p.wait(added, own := multiply(p, "own", p.seen, p.b))
        exact, fraction = aligned(
            operator.sub, added.value, mean.fraction, own.value, symbol.fraction
        )
        p.step(exact=exact)
        super().__init__(p, **narrowed(p, p.exact, FEEDBACK.fraction + fraction, symbol))


class SymbolTable(Stage):
    """`value = extrinsic(seen)`, and the decision on `seen`, for one axis of any of the `designs`.

    In: `seen`, in `symbol_format`; the standing input `scales`.
    Out: `seen`; `value` and `saturated`, from `Extrinsic`; `tail`; and for each of `axes` its
    `code` and its `llr`, which starts with the most significant bit.
    Latency: that of an `Evidence`, the slowest PMF and an `Extrinsic`, and two clocks.
    """

    def __init__(self, designs: Sequence[Design], axes: int) -> None:
        top = designs[-1]
        f, bits, p = (
            top.formats,
            top.constellation.axis_bits,
            Pipeline(seen=word(symbol_format(top))),
        )
        scales = p.given("scales", **scale_shapes(top), order=range(len(designs)))
        z = p.run("evidence", Evidence(top), z=scales.z).value
        p.step(**{f"z{x.qam}": saturate(z, x.formats.evidence) for x in designs})
        units = [
            [
                p.start(
                    f"pmf{x.qam}_{'iq'[axis]}",
                    axis_pmf(x, axis),
                    z=getattr(p, f"z{x.qam}"),
                    w=scales.w,
                )
                for x in designs
            ]
            for axis in range(axes)
        ]
        p.wait(*units[0])

        def llr(unit: Outputs, bit: int) -> Value:
            return [*unit.llr, *[Const(0, word(f.llr))] * bits][bit]

        p.step(
            mean=truncate(chosen([unit.mean for unit in units[0]], scales.order), word(f.mean)),
            tail=chosen([unit.tail for unit in units[0]], scales.order),
            code=[chosen([unit.code for unit in axis], scales.order) for axis in units],
            llr=[
                [chosen([llr(unit, bit) for unit in axis], scales.order) for bit in range(bits)]
                for axis in units
            ],
        )
        p.recall("seen", Delay)
        result = p.run("extrinsic", Extrinsic(top), a=scales.a, b=scales.b)
        decision = p.carried("seen", "tail", "code", "llr")
        super().__init__(p, **decision, value=result.value, saturated=result.saturated)


class ColumnChain(Stage):
    """`working = ifft(table[fft(working)])`, down each column. The `final` pass gives the symbols.

    In: a run of `cell`, column by column; the standing input `kind`; answers to the fetch
    `working`; the flow `entry`, which fills the table.
    Out: the flows `new_working`, `saturated`, and `kept`: a symbol in `kept_format`, with its `row`
    and its `column` among those of data, and `last`.
    Latency: that of its fetch, two FFTs and a `Ram`.
    """

    def __init__(self, design: Design, latency: int) -> None:
        plan, cells = plans(design, design.delay_bins, design.guard), cell_count(design)
        symbol, bits, p = (
            symbol_format(design),
            log2(design.doppler_bins),
            Pipeline(cell=range(cells)),
        )
        final = p.given("kind", final=1).final
        p.wait(stored := p.fetch("working", pair(design.formats.working), latency, address=p.cell))
        seen = p.follow("symbols", BareFft(plan.symbols), value=stored.data)
        flags, place = [p.untimed(p.valid & seen.saturated)], position(p, cells)
        p.step(
            kept=[saturate(x, kept_format(design)) for x in seen.value],
            where=place,
            last=place == cells - 1,
        )
        where = {"row": p.where[:bits][::-1], "column": p.where[bits:]}
        p.emit("kept", p.valid & final, value=p.kept, **where, last=p.last)

        self.kept_latency = p.depth
        p.let(valid=p.valid & ~final)
        entry = data.StructLayout({"value": word(symbol), "saturated": 1})
        write = p.accept("entry", address=symbol.width, data=entry)
        tables = [Ram(entry, 1 << symbol.width) for _ in range(2)]
        for table in tables:
            p.m.d.comb += pass_on(write, table.write)
        p.wait(found := p.start_each("table", tables, address=seen.value))
        flags.append(p.untimed(p.valid & (found.data[0].saturated | found.data[1].saturated)))
        new = p.follow("samples", BareFft(plan.working), value=[x.value for x in found.data])
        flags.append(p.untimed(p.valid & new.saturated))
        p.emit("new_working", p.valid, address=position(p, cells), data=new.value)
        p.emit("saturated", 1, flags=Cat(flags))
        super().__init__(p)


class ColumnPass(wiring.Component):
    """`working = column_pass(scales)`: it fills the table, and then runs the chain.

    In: a word that starts it, and says if it is the `final` one; `scales`, which stand until the
    table is full; answers to the fetch `working`.
    Out: the chain's flows; in the final pass, before its symbols, the flow `decisions`: the
    `SymbolTable` of every word in `kept_format`. `i` is ready again when all is stored.
    Latency: what `cycles` adds up.
    """

    def __init__(self, designs: Sequence[Design], axes: int, latency: int) -> None:
        self._design = top = designs[-1]
        self._table, self._chain = SymbolTable(designs, axes), ColumnChain(top, latency)
        entry = self._table.o.payload.shape().members
        decision = {name: entry[name] for name in ("tail", "code", "llr")}
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout({"final": 1}))),
                "decisions": Out(flow({"address": kept_format(top).width, **decision})),
                **ports_of(self._table, "scales"),
                **ports_of(
                    self._chain, "working", "working_data", "new_working", "kept", "saturated"
                ),
            }
        )

    def cycles(self, final: bool) -> int:
        """From `i` until it is ready again."""
        design, chain = self._design, self._chain
        entries = 1 << (kept_format if final else symbol_format)(design).width
        passing = chain.kept_latency if final else chain.latency
        return int(entries + self._table.latency + cell_count(design) + passing + 6)

    def elaborate(self, platform: object) -> Module:
        m, design = Module(), self._design
        symbol, kept = symbol_format(design), kept_format(design)
        m.submodules.table = table = self._table
        m.submodules.chain = chain = self._chain
        m.submodules.words = words = Sweep(seen=(1 << symbol.width, 1 << kept.width))
        m.submodules.cells = cells = Sweep(cell=cell_count(design))
        lift(m, self, table, "scales")
        lift(m, self, chain, "working", "working_data", "new_working", "kept", "saturated")
        final, index, entry = chain.kind.payload.final, words.o.payload.seen, table.o.payload
        seen = Mux(final, index[: kept.width].as_signed(), index.as_signed())
        m.d.sync += put(table.i, words.o.valid, seen=seen)
        m.d.comb += [
            words.choice.eq(final),
            *pass_on(cells.o, chain.i),
            *pass_on(table.o, self.decisions, table.o.valid & final, address=entry.seen),
            *put(chain.entry, table.o.valid, address=entry.seen),
            chain.entry.payload.data.value.eq(entry.value),
            chain.entry.payload.data.saturated.eq(entry.saturated),
        ]

        is_running, was_running = Signal(), Signal()
        m.d.comb += is_running.eq(table.o.valid | chain.o.valid | chain.kept.valid)
        m.d.sync += [was_running.eq(is_running), words.start.eq(0)]
        with m.FSM(name="phase"):
            with m.State("idle"):
                m.d.comb += self.i.ready.eq(1)
                with m.If(self.i.valid):
                    m.d.sync += final.eq(self.i.payload.final)
                    m.next = "starting"
            with m.State("starting"):
                m.d.sync += words.start.eq(1)
                m.next = "filling"
            with m.State("filling"), m.If(was_running & ~is_running):
                m.d.comb += cells.start.eq(1)
                m.next = "passing"
            with m.State("passing"), m.If(was_running & ~is_running):
                m.next = "idle"
        return m
