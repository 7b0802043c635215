"""The top level of the delay-time detector: it connects the parts and sequences them.

    load -> sort -> prime -> sweep -> count -> send
                               ^        |
                               +--------+

    sweep:  ColumnScan -> ColumnGather -> Serialiser -> Refine -> ColumnScatter -> the memories

"sort" orders the paths by delay, and "prime" sets the initial variances. A "sweep" is one iteration
over all columns, after which "count" waits for the status counters. Nothing stalls after
`ColumnScan`. The next frame loads while this one's results go out.
"""

from amaranth import Cat, Module, Signal

from otfs_hdl.lib.pipeline import fields_of, forward, put, raised
from otfs_model import Design
from otfs_model.blocks.dt.ports import detector_interface
from otfs_model.blocks.dt.stages import prior_variance
from otfs_model.bus.interface import prefix_words

from ..pmf.iterative import IterativeDatapath
from .gather import ColumnGather, Serialiser
from .refine import Refine
from .scatter import ColumnScatter
from .schedule import ColumnScan, Sorter
from .shapes import DtShapes


class DtDetector(IterativeDatapath):
    """Detect a frame one delay column at a time: `x = argmax p(x | r, paths)`, approximately.

    r is the received samples and x the sent symbols. This is the datapath of the core `detector`,
    and also of `receiver`, which first drops the cyclic prefix.

    In: the samples r, complex in the format `time_sample`, each with its index; `settings`, with
    the paths.
    Out: each symbol's label and LLRs, in the grid's order, with the frame's status.
    Latency: depends on the numbers of paths, lags and iterations; `cycles` computes it.
    """

    def __init__(self, design: Design, core: str = "detector") -> None:
        self._refine = Refine(design)
        self._scatter = ColumnScatter(design)
        flags = 2 * design.lanes + len(self._refine.saturated)
        super().__init__(detector_interface(design, core), 1, flags)
        self._design = design
        self._prefix = prefix_words(design, core)
        self._sorter = Sorter(design)
        self._scan = ColumnScan(design)
        self._gather = ColumnGather(design)
        self._serialiser = Serialiser(design, self._gather.o.payload.shape())

    def cycles(self, paths: int, lags: int, iterations: int) -> int:
        """Return the clock cycles from a frame's last sample to the read of its first result."""
        design = self._design
        shapes = DtShapes(self._design)
        # A column can start every `period` cycles, and takes `trip` cycles to its last write. Only
        # `in_flight` columns overlap, so that many take at least one `trip`.
        period = shapes.blocks * max(paths, design.lanes)
        inward = period + 2 + self._gather.latency + design.lanes - 1
        trip = inward + self._refine.latency + self._scatter.cycles(lags) + 1
        groups, rest = divmod(design.delay_bins - 1, shapes.in_flight)
        sweep = groups * max(trip, shapes.in_flight * period) + rest * period + trip
        per_iteration = sweep + self._saturations.latency + 2
        setting_up = 3 + self._sorter.cycles(paths) + design.delay_bins
        return setting_up + iterations * per_iteration + self._refine.read_latency

    def elaborate(self, platform: object) -> Module:
        m = Module()
        refine = self._refine
        priming = Signal(name="priming")
        self._load(m)
        self._sweep(m)
        self._prime(m, priming)
        self._read_out(m, refine.readout, refine.results, refine.read_latency)
        self._sequence(m, priming)
        return m

    def _load(self, m: Module) -> None:
        """Write the samples, less the prefix, and the host's path tables into their memories."""
        settings = self.settings
        beat = self.i.payload
        taken = self.i.valid & self.i.ready & (beat.index >= self._prefix)
        index = beat.index - self._prefix
        m.d.sync += put(self._gather.load, taken, index=index, sample=beat.data.as_value())
        m.d.comb += forward(settings.gains, self._gather.gains)
        m.d.comb += forward(settings.dopplers, self._gather.dopplers)
        m.d.comb += forward(settings.delays, self._sorter.delays)
        m.d.comb += forward(self._sorter.slots, self._gather.slots)
        m.d.comb += [
            getattr(self._sorter, name).eq(getattr(settings, name))
            for name in ("bank", "path_count", "sigma_2")
        ]

    def _sweep(self, m: Module) -> None:
        """Connect the parts that a column passes through, and the status counters."""
        scan = self._scan
        gather = self._gather
        refine = self._refine
        scatter = self._scatter
        m.d.comb += put(gather.i, scan.o.valid, **fields_of(scan.o), bank=self.settings.bank)
        m.d.comb += forward(gather.o, self._serialiser.i)
        m.d.comb += forward(self._serialiser.o, refine.i)
        m.d.comb += forward(refine.changes, scatter.changes)
        m.d.comb += forward(gather.lags, scatter.lags)
        m.d.comb += forward(scatter.write, gather.write)
        m.d.sync += forward(scatter.totals, gather.totals)
        m.d.sync += forward(refine.variance, gather.variances)
        flags = Cat(raised(gather.saturated), refine.saturated, raised(scatter.saturated))
        m.d.comb += [
            scan.path_count.eq(self.settings.path_count),
            scan.retired.eq(scatter.retired),
            scatter.lag_count.eq(self._sorter.lag_count),
            *put(scatter.variance, refine.variance.valid, data=refine.variance.payload.data),
            self._settled.flags.eq(refine.settled),
            self._saturations.flags.eq(flags),
        ]

    def _prime(self, m: Module, priming: Signal) -> None:
        """While `priming`, write each column's initial symbol variance and total variance."""
        column = Signal(range(self._design.delay_bins))
        prior = prior_variance(self._design)
        with m.If(priming):
            m.d.sync += put(self._gather.variances, 1, address=column, data=prior)
            m.d.sync += put(self._gather.totals, 1, address=column, data=self._sorter.total)
            m.d.sync += [column.eq(column + 1), priming.eq(~column.all())]

    def _sequence(self, m: Module, priming: Signal) -> None:
        """Build the state machine that steps through the phases of a frame."""
        scan = self._scan
        refine = self._refine
        iteration = self._iteration
        draining = Signal(range(self._saturations.latency))
        m.d.comb += [self._settled.clear.eq(scan.start), self._saturations.clear.eq(priming)]

        def begin_iteration(first: bool) -> None:
            number = 1 if first else iteration + 1
            all_settled = 0 if first else self._settled.count == self._design.symbols
            m.d.sync += [scan.start.eq(1), iteration.eq(number), refine.first.eq(first)]
            # The last iteration overwrites the soft symbols, so it must be known at its start.
            m.d.sync += refine.final.eq((self.settings.iteration_limit == number) | all_settled)
            m.next = "sweep"

        with self._phases(m, scan.start, self._sorter.start):
            with m.State("start"):
                m.d.sync += self._sorter.start.eq(1)
                m.next = "sort"
            with m.State("sort"), m.If(self._sorter.done):
                m.d.sync += priming.eq(1)
                m.next = "prime"
            with m.State("prime"), m.If(~priming):
                begin_iteration(first=True)
            with m.State("sweep"), m.If(scan.idle):
                m.d.sync += draining.eq(self._saturations.latency - 1)
                m.next = "count"
            with m.State("count"):
                m.d.sync += [draining.eq(draining - 1), self._iterated.eq(draining == 0)]
                with m.If((draining == 0) & refine.final):
                    m.d.comb += self._send.eq(1)
                    m.next = "load"
                with m.Elif(draining == 0):
                    begin_iteration(first=False)
