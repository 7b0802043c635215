"""The observation nodes: the received grid, and the sums that give each residual and variance."""

from itertools import cycle

from amaranth import Cat, Mux, Signal
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import narrow, pair, times, word
from otfs_hdl.lib.memory import Ram
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields, put
from otfs_model import Design
from otfs_model.blocks.mp.stages import prior_spread

from ..pmf.iterative import per_lane
from .shapes import MpShapes, for_lanes
from .stages import Totals
from .sums import Accumulator


class Prior(Stage):
    """Compute a column's initial interference, `total = sum(power * Es)` over its taps.

    Before the first iteration every symbol has the mean 0 and the variance Es, the symbol energy.
    The sum is the same in every row, so computing it once per column saves a pass over the edges.
    It is complete in the column's `decide` slot.

    In: `power` (power); `node`; `decide`, `final` (1 bit).
    Out: `total`, an exact sum of values in the format `variance`; its `column`; `decide`, `final`.
    Latency: 2 + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        shapes = MpShapes(design)
        p = Pipeline(power=word(formats.power), node=range(shapes.nodes), decide=1, final=1)
        p.step(exact=times(p.power, prior_spread(design)))
        fraction = formats.power.fraction + formats.spread.fraction
        p.wait(term := narrow(p, "term", p.exact, fraction, formats.variance))
        total = Signal(shapes.share_sum["interference"].shape)
        with p.m.If(p.valid):
            p.m.d.sync += total.eq(Mux(p.decide, 0, total + term.value))
        p.step(total=total)
        column = p.node[shapes.block_bits :]
        super().__init__(p, column=column, total=p.total, decide=p.decide, final=p.final)


class Observations(Stage):
    """Accumulate the edges' shares, `sum[address] += share`, and turn the sums into totals.

    With `refresh` set, the stage instead outputs the residual and variance of the observations at
    `node`, from their sums and the received grid y, and clears those sums. The `first` refresh of a
    frame uses the column's `prior` in place of the sums.

    In the layered schedule a frame has only that first refresh, which clears nothing. Every beat
    then gives new totals, and the stage outputs the `addresses` at which to store them.

    In: for each bank, `shares` (an `MpShapes.term`) and `addresses`; `refresh`, `first` (1 bit),
    with the `node`, its `prior` from `Prior` and `sigma_2` (variance). The flow `load` stores one
    value of y.
    Out: `refresh` and its `node`; for each bank, `totals` (an `MpShapes.stored`) and a bit of
    `saturated`.
    Latency: 1 + `Accumulator` + `Totals`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        shapes = MpShapes(design)
        priors = shapes.per_column("prior")
        p = Pipeline(
            shares=data.ArrayLayout(shapes.term, design.lanes),
            addresses=data.ArrayLayout(range(shapes.totals_depth), design.lanes),
            **dict.fromkeys(priors, shapes.share_sum["interference"].shape),
            refresh=1,
            first=1,
            node=range(shapes.sums_depth),
            sigma_2=word(formats.variance),
        )
        # A refresh reads a sum by adding zero to it, so it gets the accumulator's forwarding too.
        terms = [Signal(shapes.share_sum, name=f"term{bank}") for bank in range(design.lanes)]
        for term, share, prior in zip(terms, p.shares, cycle(priors)):
            with p.m.If(~p.refresh):
                p.m.d.comb += [term.signal[axis].eq(share.signal[axis]) for axis in range(2)]
                p.m.d.comb += term.interference.eq(share.interference)
            with p.m.Elif(p.first):
                p.m.d.comb += term.interference.eq(getattr(p, prior))
        p.step(
            terms=terms,
            addresses=[Mux(p.refresh, p.node, address) for address in p.addresses],
            fresh=p.refresh & p.first,
        )
        inputs = {
            "address": p.addresses,
            "share": p.terms,
            "clear": [0] * design.lanes if design.is_layered else for_lanes(design, p, "refresh"),
        }
        sums = p.start_each("accumulator", per_lane(Accumulator, design), **inputs)

        sample = pair(formats.sample)
        load = p.accept("load", index=range(shapes.halves * design.symbols), data=sample)
        bank, address = shapes.locate(load.payload.index)
        rams = [Ram(sample, shapes.sums_depth, shapes.ram_style) for _ in range(design.lanes)]
        for j, ram in enumerate(rams):
            here = load.valid & (bank == j)
            p.m.d.sync += put(ram.write, here, address=address, data=load.payload.data)
        # Start reading y late, so that it arrives with the sums and needs no delay registers.
        p.depth = sums.ready_at - rams[0].latency
        addresses = p.addresses if design.is_layered else [p.node] * design.lanes
        p.wait(sums, samples := p.start_each("samples", rams, address=addresses))

        inputs = {"sample": samples.data, **fields(sums.sum)}
        p.wait(made := p.start_each("totals", per_lane(Totals, design), **inputs))
        parts = (getattr(made, name) for name, _ in shapes.stored)
        totals = [shapes.stored(x) for x in map(Cat, *parts)]
        rest = p.carried("addresses") if design.is_layered else {"saturated": Cat(made.saturated)}
        super().__init__(p, refresh=p.refresh, node=p.node, totals=totals, **rest)
