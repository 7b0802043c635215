"""The column pass of `ep`, which applies the QAM constellation to each equalised symbol.

All symbols of a pass have the same noise variance, so the result for I or Q depends on that one
value alone. The PMF unit therefore only fills a lookup table, once per iteration, and one axis of
the unit is enough for that.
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
    """Return the number of data cells in the grid, which excludes the unique words' columns."""
    return design.doppler_bins * (design.delay_bins - 2 * design.guard)


class Evidence(Stage):
    """Scale a symbol's I or Q to the PMF unit's input: `value = seen z`.

    `seen` is the equalised symbol. The factor z converts it to QAM levels, and divides it by its
    noise variance.

    In: `seen`, in `symbol_format`; `z`, from `ColumnScales`.
    Out: `value` (evidence).
    Latency: `WideProduct` + `Narrow`, at the default word lengths.
    """

    def __init__(self, design: Design) -> None:
        form = design.formats.evidence
        symbol = symbol_format(design)
        p = Pipeline(seen=word(symbol), z=scale_shapes(design)["z"])
        p.wait(exact := multiply(p, "product", p.seen, p.z))
        fraction = symbol.fraction + form.fraction + ROOT_FRACTION
        super().__init__(p, value=narrowed(p, exact.value, fraction, form)["value"])


class Extrinsic(Stage):
    """Compute the extrinsic estimate of a symbol's I or Q: `value = a mean - b seen`.

    `seen` is the equalised symbol, `mean` is its posterior mean, and a and b come from
    `ColumnScales`.

    In: `a` and `b`, in the format `FEEDBACK`; `mean` (mean); `seen`, in `symbol_format`.
    Out: `value`, in `symbol_format`; `saturated`.
    Latency: 1 + `Product` + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        mean = design.formats.mean
        symbol = symbol_format(design)
        p = Pipeline(a=word(FEEDBACK), b=word(FEEDBACK), mean=word(mean), seen=word(symbol))
        added = multiply(p, "added", p.mean, p.a)
        p.wait(added, own := multiply(p, "own", p.seen, p.b))
        exact, fraction = aligned(
            operator.sub, added.value, mean.fraction, own.value, symbol.fraction
        )
        p.step(exact=exact)
        super().__init__(p, **narrowed(p, p.exact, FEEDBACK.fraction + fraction, symbol))


class SymbolTable(Stage):
    """Compute one entry of the column pass's tables: `value = extrinsic(seen)`, and a decision.

    `seen` is one possible I or Q value of an equalised symbol. There is a PMF unit for each of the
    `designs`, and `scales.order` selects one. The decision is given for I alone if `axes` is 1, and
    for I and Q if it is 2.

    In: `seen`, in `symbol_format`; `scales`, held constant during the pass.
    Out: `seen`; `value` and `saturated`, from `Extrinsic`; `tail`, the PMF's weight outside its
    best level; and for each axis the label bits `code` and their `llr`, most significant bit first.
    Latency: `Evidence` + `max(_TwoLevels, _ManyLevels)` + `Extrinsic` + 2, or `Evidence` +
    `_TwoLevels` + `Extrinsic` + 2 if it is built for 4-QAM alone.
    """

    def __init__(self, designs: Sequence[Design], axes: int) -> None:
        top = designs[-1]
        formats = top.formats
        bits = top.constellation.axis_bits
        p = Pipeline(seen=word(symbol_format(top)))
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
            # A lower QAM order has fewer bits, so its missing LLRs are zeros.
            return [*unit.llr, *[Const(0, word(formats.llr))] * bits][bit]

        p.step(
            mean=truncate(
                chosen([unit.mean for unit in units[0]], scales.order), word(formats.mean)
            ),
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
    """Update the working values of each column: `working = ifft(table[fft(working)])`.

    The table holds the extrinsic estimate for every value of I or Q. The `final` pass stops after
    the FFT, and puts out the equalised symbols.

    In: a run of `cell` addresses, column by column; `kind`, held constant; data from the read port
    `working`; the stream `entry`, which fills the table.
    Out: the streams `new_working`, `saturated` and `kept`. `kept` has a symbol in `kept_format`,
    its `row`, its `column` among the data columns, and `last`.
    Latency: `latency` + `BareFft` + `Ram` + `BareFft` + 1. `latency` is that of the memory that it
    reads.
    """

    def __init__(self, design: Design, latency: int) -> None:
        plan = plans(design, design.delay_bins, design.guard)
        cells = cell_count(design)
        symbol = symbol_format(design)
        bits = log2(design.doppler_bins)
        p = Pipeline(cell=range(cells))
        final = p.given("kind", final=1).final
        p.wait(stored := p.fetch("working", pair(design.formats.working), latency, address=p.cell))
        seen = p.follow("symbols", BareFft(plan.symbols), value=stored.data)
        flags = [p.untimed(p.valid & seen.saturated)]
        place = position(p, cells)
        p.step(
            kept=[saturate(x, kept_format(design)) for x in seen.value],
            where=place,
            last=place == cells - 1,
        )
        # The FFT gives the Doppler bins in bit-reversed order.
        where = {"row": p.where[:bits][::-1], "column": p.where[bits:]}
        p.emit("kept", p.valid & final, value=p.kept, **where, last=p.last)

        self.kept_latency = p.depth
        p.let(valid=p.valid & ~final)
        entry = data.StructLayout({"value": word(symbol), "saturated": 1})
        write = p.accept("entry", address=symbol.width, data=entry)
        # I and Q are looked up in the same cycle, so each has its own copy of the table.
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
    """Run one column pass, `working = column_pass(scales)`: fill the table, then run the chain.

    In: a beat on `i`, which starts the pass and says whether it is the `final` one; `scales`, held
    constant until the table is full; data from the read port `working`.
    Out: the streams of `ColumnChain`. The final pass first sends the stream `decisions`, which has
    the `SymbolTable` entry of every value in `kept_format`. `i` is ready again once all results are
    stored.
    Latency: depends on the table's size and the number of cells; `cycles` gives it.
    """

    def __init__(self, designs: Sequence[Design], axes: int, latency: int) -> None:
        self._design = top = designs[-1]
        self._table = SymbolTable(designs, axes)
        self._chain = ColumnChain(top, latency)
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
        """Return the cycles from the beat on `i` until `i` is ready again."""
        design = self._design
        chain = self._chain
        entries = 1 << (kept_format if final else symbol_format)(design).width
        passing = chain.kept_latency if final else chain.latency
        return int(entries + self._table.latency + cell_count(design) + passing + 6)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        symbol = symbol_format(design)
        kept = kept_format(design)
        m.submodules.table = table = self._table
        m.submodules.chain = chain = self._chain
        m.submodules.addresses = addresses = Sweep(seen=(1 << symbol.width, 1 << kept.width))
        m.submodules.cells = cells = Sweep(cell=cell_count(design))
        lift(m, self, table, "scales")
        lift(m, self, chain, "working", "working_data", "new_working", "kept", "saturated")
        final = chain.kind.payload.final
        index = addresses.o.payload.seen
        entry = table.o.payload
        seen = Mux(final, index[: kept.width].as_signed(), index.as_signed())
        m.d.sync += put(table.i, addresses.o.valid, seen=seen)
        m.d.comb += [
            addresses.choice.eq(final),
            *pass_on(cells.o, chain.i),
            *pass_on(table.o, self.decisions, table.o.valid & final, address=entry.seen),
            *put(chain.entry, table.o.valid, address=entry.seen),
            chain.entry.payload.data.value.eq(entry.value),
            chain.entry.payload.data.saturated.eq(entry.saturated),
        ]

        # Each phase gives one run without gaps, so a falling edge of valid marks its end.
        is_running = Signal()
        was_running = Signal()
        m.d.comb += is_running.eq(table.o.valid | chain.o.valid | chain.kept.valid)
        m.d.sync += [was_running.eq(is_running), addresses.start.eq(0)]
        with m.FSM(name="phase"):
            with m.State("idle"):
                m.d.comb += self.i.ready.eq(1)
                with m.If(self.i.valid):
                    m.d.sync += final.eq(self.i.payload.final)
                    m.next = "starting"
            # A Sweep needs its choice, here `final`, a cycle before it starts.
            with m.State("starting"):
                m.d.sync += addresses.start.eq(1)
                m.next = "filling"
            with m.State("filling"), m.If(was_running & ~is_running):
                m.d.comb += cells.start.eq(1)
                m.next = "passing"
            with m.State("passing"), m.If(was_running & ~is_running):
                m.next = "idle"
        return m
