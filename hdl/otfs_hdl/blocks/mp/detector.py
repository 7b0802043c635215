"""The top level of the message-passing detector: it connects the parts and sequences them.

    load -> prior -> refresh -> pass -> rule -> send
                        ^                |
                        +----------------+

    pass:     EdgeScan -> Lookup -> EdgeGather -> VariableSum -> EdgeScatter -> Observations
    refresh:  Observations -> the totals in EdgeGather

"prior" sums each column's initial interference. In each iteration, "refresh" turns the
observations' sums into totals, "pass" updates every edge, and "rule" decides whether to stop.
Nothing stalls inside an iteration. The next frame loads while this one's results go out.
"""

from amaranth import Cat, Module, Mux, Signal

from otfs_hdl.lib.memory import Ram, look_up
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields_of, forward, put, raised
from otfs_model import Design
from otfs_model.blocks.mp.ports import detector_interface

from ..pmf.iterative import IterativeDatapath
from .edges import EdgeGather, EdgeScatter
from .observations import Observations, Prior
from .results import ResultBuffer
from .schedule import EdgeScan, Lookup
from .shapes import MpShapes
from .stopping import Stopping
from .sums import VariableSum


def _prior_store(design: Design) -> Stage:
    """Build a stage that outputs each `node` address with its column's initial interference."""
    shapes = MpShapes(design)
    p = Pipeline(node=range(shapes.nodes))
    ram = Ram(shapes.share_sum["interference"].shape, design.delay_bins)
    p.wait(prior := look_up(p, "columns", ram, p.node[shapes.block_bits :]))
    return Stage(p, node=p.node, prior=prior.data)


class MpDetector(IterativeDatapath):
    """Detect a frame by message passing: `x = argmax p(x | y, H)`, approximately, per symbol.

    This is the datapath of the core `detector`. y is the received grid, H the channel matrix, given
    as taps, and x the sent symbols.

    In: the grid y, complex in the format `sample`, each value with its index, in any order;
    `settings`, with the channel's taps.
    Out: each symbol's label and LLRs, in the grid's order, with the frame's status.
    Latency: depends on the numbers of taps and iterations; `cycles` computes it.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(detector_interface(design), design.lanes, 4 * design.lanes)
        self._design = design
        self._shapes = MpShapes(design)
        self._scan = EdgeScan(design)
        self._lookup = Lookup(design)
        self._prior = Prior(design)
        self._priors = _prior_store(design)
        self._gather = EdgeGather(design, self._lookup.o.payload.shape())
        self._variable_sum = VariableSum(design)
        # An edge waits in `VariableSum` until all the slots of its symbol have been summed.
        ahead = self._gather.latency + design.taps + 1 + self._variable_sum.latency
        self._scatter = EdgeScatter(design, self._variable_sum.o.payload.shape(), ahead)
        self._observations = Observations(design)
        self._stopping = Stopping(design)
        self._results = ResultBuffer(design)
        # Cycles to wait after a pass's last slot, until its sums and counts have been written.
        self._drain = max(self._observations.latency, self._saturations.latency)

    def cycles(self, taps: int, iterations: int) -> int:
        """Return the clock cycles from the last beat of the grid to the start of the results."""
        slots = taps + 1
        prior = self._design.delay_bins * slots + self._lookup.latency + self._prior.latency + 1
        refresh = self._shapes.nodes + self._priors.latency + self._observations.latency
        parts = (self._lookup, self._gather, self._variable_sum, self._scatter)
        sweep = self._shapes.nodes * slots + taps + sum(part.latency for part in parts) + 1
        rule = self._drain + self._stopping.latency + 1
        return 2 + prior + iterations * (refresh + sweep + rule)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        priming = Signal()
        refreshing = Signal()
        first = Signal()
        self._load(m)
        self._pass(m, priming, first)
        self._refresh(m, refreshing, first)
        self._count(m, priming)
        self._read_out(m, self._results.i, self._results.o, self._results.latency)
        self._sequence(m, priming, refreshing, first)
        return m

    def _load(self, m: Module) -> None:
        """Write the received grid and the host's channel tables into their memories."""
        taken = self.i.valid & self.i.ready
        beat = self.i.payload
        m.d.comb += put(self._observations.load, taken, index=beat.index, data=beat.data.as_value())
        m.d.comb += forward(self.settings.taps, self._lookup.taps)
        m.d.comb += forward(self.settings.coefficients, self._lookup.coefficients)

    def _pass(self, m: Module, priming: Signal, first: Signal) -> None:
        """Connect the edge pipeline. While `priming`, its slots go to `Prior` instead."""
        scan = self._scan
        lookup = self._lookup
        gather = self._gather
        scatter = self._scatter
        settings = self.settings
        slot = fields_of(lookup.o)
        m.d.comb += [scan.by_column.eq(priming), scan.tap_count.eq(settings.tap_count)]
        m.d.comb += put(
            lookup.i, scan.o.valid, **fields_of(scan.o), bank=settings.bank, in_place=priming
        )

        prior = self._prior
        needed = {name: slot[name] for name, _ in prior.i.payload.shape()}
        m.d.comb += put(prior.i, lookup.o.valid & priming, **needed)
        done = prior.o.payload
        m.d.comb += put(
            self._priors.columns, prior.o.valid & done.decide, address=done.column, data=done.total
        )

        m.d.comb += put(gather.i, lookup.o.valid & ~priming, **slot, first=first)
        summed = self._variable_sum.o
        m.d.comb += put(scatter.i, summed.valid, **fields_of(summed), factor=settings.damping)
        m.d.comb += forward(gather.o, self._variable_sum.i)
        m.d.comb += forward(gather.messages, scatter.messages)
        m.d.comb += forward(gather.contexts, scatter.contexts)
        m.d.comb += forward(scatter.edges, gather.edges)
        m.d.comb += put(
            self._results.write, scatter.results.valid, data=scatter.results.payload.data
        )

    def _refresh(self, m: Module, refreshing: Signal, first: Signal) -> None:
        """Feed `Observations` with a pass's shares, or with each node to refresh its totals."""
        priors = self._priors
        shares = self._scatter.o
        observations = self._observations
        node = Signal(range(self._shapes.nodes))
        with m.If(refreshing):
            m.d.sync += [node.eq(node + 1), refreshing.eq(~node.all())]
        m.d.comb += put(priors.i, refreshing, node=node)
        m.d.comb += put(
            observations.i,
            # A refresh and a pass never overlap, so they share the accumulators' one port.
            priors.o.valid | shares.valid & ~shares.payload.decide,
            **fields_of(priors.o),
            shares=shares.payload.shares,
            addresses=shares.payload.addresses,
            refresh=priors.o.valid,
            first=first,
            sigma_2=self.settings.sigma_2,
        )
        made = observations.o.payload
        refreshed = observations.o.valid & made.refresh
        m.d.comb += put(self._gather.totals, refreshed, address=made.node, data=made.totals)

    def _count(self, m: Module, priming: Signal) -> None:
        """Count the settled symbols of each iteration, and the saturations of the frame."""
        made = self._observations.o
        in_totals = Mux(made.payload.refresh, raised(made, "saturated"), 0)
        on_edges = (raised(part.saturated) for part in (self._gather, self._scatter))
        m.d.comb += [
            self._settled.flags.eq(raised(self._scatter.results, "settled")),
            self._settled.clear.eq(self._scan.start),
            self._saturations.flags.eq(Cat(in_totals, *on_edges)),
            self._saturations.clear.eq(priming),
        ]

    def _sequence(self, m: Module, priming: Signal, refreshing: Signal, first: Signal) -> None:
        """Build the state machine that steps through the phases of a frame."""
        scan = self._scan
        stopping = self._stopping
        made = self._observations.o
        iteration = self._iteration
        keep = self._results.keep.valid
        draining = Signal(range(self._drain))
        progress = {"settled": self._settled.count, "iteration": iteration}
        m.d.comb += put(stopping.i, self._iterated, **progress, limit=self.settings.iteration_limit)

        with self._phases(m, scan.start, keep, self._send):
            with m.State("start"):
                m.d.sync += [scan.start.eq(1), priming.eq(1), first.eq(1), iteration.eq(1)]
                m.next = "prior"
            with m.State("prior"), m.If(self._prior.o.valid & self._prior.o.payload.final):
                m.d.sync += [priming.eq(0), refreshing.eq(1)]
                m.next = "refresh"
            with m.State("refresh"):
                with m.If(made.valid & made.payload.refresh & made.payload.node.all()):
                    m.d.sync += scan.start.eq(1)
                    m.next = "pass"
            with m.State("pass"), m.If(self._scatter.o.valid & self._scatter.o.payload.final):
                m.d.sync += draining.eq(self._drain - 1)
                m.next = "drain"
            with m.State("drain"):
                m.d.sync += draining.eq(draining - 1)
                with m.If(draining == 0):
                    m.d.sync += self._iterated.eq(1)
                    m.next = "rule"
            with m.State("rule"), m.If(stopping.o.valid):
                m.d.sync += keep.eq(stopping.o.payload.take)
                with m.If(stopping.o.payload.stop):
                    m.d.sync += self._send.eq(1)
                    m.next = "load"
                with m.Else():
                    m.d.sync += [refreshing.eq(1), first.eq(0), iteration.eq(iteration + 1)]
                    m.next = "refresh"
