"""The top level of the layered message-passing detector, which works on three frames at once.

    next frame:      load -> Preparation -> first totals
    this frame:      LayerScan -> LayerLookup -> EdgeGather -> VariableSum -> EdgeScatter
                                                     ^                            |
                                                     +------- Observations <------+
    previous frame:  LayerResults -> out

Frames take the two halves of each memory in turn. Only the edge memory is single, because a
frame's first iteration does not read it. The next frame's first totals go through `Observations`
in the `decide` slots, which have no share to add, so they cost this frame no cycle.
"""

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring

from otfs_hdl.bus.shell import datapath_ports
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields, fields_of, forward, pass_on, put, raised
from otfs_model import Design
from otfs_model.blocks.mp.ports import detector_interface

from ...pmf.iterative import read_out
from ..edges import EdgeGather, EdgeScatter
from ..observations import Observations
from ..results import LayerResults
from ..schedule import EdgeScan
from ..shapes import MpShapes
from ..sums import VariableSum
from .rulings import FlagCount, IterationRuling
from .scan import LayerScan
from .tables import LayerLookup, Preparation, prior_store

_SETTINGS = ("sigma_2", "damping", "iteration_limit", "tap_count")

# From a pulse on `written` to the next turn's first read of the totals, besides `LayerLookup`: the
# scan's count of turns, its output register, and the register of the read address.
_WRITTEN_TO_READ = 3


def _later(m: Module, name: str, pulse: Value, cycles: int) -> Signal:
    """Return a one-bit signal delayed by `cycles`, in registers that a reset clears."""
    p = Pipeline()
    p.depth += cycles
    m.submodules[f"{name}_delay"] = stage = Stage(p)
    delayed = Signal(name=name)
    m.d.comb += [stage.i.valid.eq(pulse), delayed.eq(stage.o.valid)]
    return delayed


class LayeredDetector(wiring.Component):
    """Detect frames as `MpDetector` does, `x = argmax p(x | y, H)`, with the layered schedule.

    In: the grid y, complex in the format `sample`, each value with its index, in any order;
    `settings`, with the channel's taps.
    Out: each symbol's label and LLRs, in the grid's order, with the frame's status.
    Latency: depends on the numbers of taps and iterations; `cycles` computes it.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(datapath_ports(detector_interface(design)))
        self._design = design
        self._shapes = shapes = MpShapes(design)
        self._table_scan = EdgeScan(design)
        self._preparation = Preparation(design)
        self._priors = prior_store(design)
        self._lookup = LayerLookup(design)
        self._gather = EdgeGather(design, self._lookup.o.payload.shape())
        self._variable_sum = VariableSum(design)
        # An edge waits in `VariableSum` until all the slots of its symbol have been summed.
        ahead = self._gather.latency + design.taps + 1 + self._variable_sum.latency
        self._scatter = EdgeScatter(design, self._variable_sum.o.payload.shape(), ahead)
        self._observations = Observations(design)
        self._results = LayerResults(design)

        slots = shapes.edges + shapes.nodes
        self._settled = FlagCount(design.lanes, shapes.nodes)
        self._on_reading = FlagCount(2 * design.lanes, slots)
        self._on_writing = FlagCount(design.lanes, slots)
        self._ruling = IterationRuling(design, 2 * design.lanes * slots)
        # Decisions are `taps + 1` cycles apart, and the result buffers swap a cycle after a ruling.
        self._least_taps = self._settled.latency + self._ruling.latency
        self._scan = LayerScan(design, self._least_taps)
        self._to_totals = self._scatter.latency + self._observations.latency
        # A turn is reported early, by the time that the next one needs to reach its first read.
        self._to_written = self._to_totals - self._lookup.latency - _WRITTEN_TO_READ

    def cycles(self, taps: int, iterations: int) -> int:
        """Return the clock cycles from the last beat of the grid to the start of the results."""
        shapes = self._shapes
        layers = shapes.layers
        prior = layers.columns * (taps + 1) + self._preparation.latency + 1
        refresh = shapes.nodes + self._priors.latency + self._observations.latency
        turn = shapes.blocks * (taps + 1)
        parts = (self._lookup, self._gather, self._variable_sum)
        summed = turn + taps + sum(part.latency for part in parts)
        written = summed + self._to_written + 1
        ruled = summed + self._scatter.to_results + self._least_taps + 1

        starts = [0]
        for number in range(1, iterations * layers.columns):
            earliest = [starts[-1] + turn]
            if number > layers.lateness:
                earliest.append(starts[number - layers.lateness - 1] + written)
            place = number % layers.columns
            if number > place and (taps < self._least_taps or place == layers.columns - 1):
                earliest.append(starts[number - place - 1] + ruled)
            starts.append(max(earliest))
        return 3 + prior + refresh + starts[-1] + ruled

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, part in vars(self).items():
            if isinstance(part, wiring.Component):
                m.submodules[name.lstrip("_")] = part
        layout = data.StructLayout({x: getattr(self.settings, x).shape() for x in _SETTINGS})
        settings = Array(Signal(layout, name=f"settings{half}") for half in range(2))
        # Each of these has a bit for each half.
        prepared = Signal(2)
        has_results = Signal(2)

        self._prepare(m, settings, prepared)
        self._begin(m, settings, prepared, has_results)
        self._pass(m, settings)
        self._observe(m, settings)
        self._rule(m)
        self._send(m, has_results)
        return m

    def _prepare(self, m: Module, settings: Array, prepared: Signal) -> None:
        """Load a frame into a free half, copy its settings, and make its first totals."""
        scan = self._table_scan
        preparation = self._preparation
        priors = self._priors
        given = self.settings
        half = Signal(name="loading_half")
        beat = self.i.payload
        sample = {"index": Cat(beat.index, half), "data": beat.data.as_value()}
        m.d.comb += put(self._observations.load, self.i.valid & self.i.ready, **sample)
        m.d.comb += forward(given.taps, preparation.taps)
        m.d.comb += forward(given.coefficients, preparation.coefficients)
        m.d.comb += [scan.by_column.eq(1), scan.tap_count.eq(given.tap_count)]
        m.d.comb += pass_on(scan.o, preparation.i, bank=given.bank, half=half)
        m.d.comb += forward(preparation.tap_copy, self._lookup.taps)
        m.d.comb += forward(preparation.gain_copy, self._lookup.gains)
        prior = preparation.o.payload
        column_ends = preparation.o.valid & prior.decide
        m.d.comb += put(priors.columns, column_ends, address=prior.column, data=prior.total)

        summed = self._variable_sum.o
        lead = self._scatter.latency - priors.latency
        is_taken = _later(m, "slot_is_taken", summed.valid & ~summed.payload.last, lead)
        refreshing = Signal()
        node = Signal(range(self._shapes.nodes))
        m.d.comb += put(priors.i, refreshing & ~is_taken, node=Cat(node, half))
        with m.If(priors.i.valid):
            m.d.sync += [node.eq(node + 1), refreshing.eq(~node.all())]

        # A half is free once the last slot of its frame has left the pipeline.
        marks = summed.payload.marks
        retired = _later(m, "retired", summed.valid & marks.final & marks.closes, self._to_totals)
        occupied = Signal(range(3))
        m.d.sync += occupied.eq(occupied + given.take - retired)
        m.d.sync += [given.take.eq(0), scan.start.eq(0)]
        made = self._observations.o
        with m.FSM(name="phase"):
            with m.State("load"):
                m.d.comb += self.i.ready.eq(occupied < 2)
                with m.If(self.i.valid & self.i.ready & beat.last):
                    m.next = "wait"
            with m.State("wait"), m.If(given.given):
                m.d.sync += given.take.eq(1)
                m.next = "start"
            with m.State("start"):
                m.d.sync += scan.start.eq(1)
                m.next = "prior"
            with m.State("prior"), m.If(preparation.o.valid & prior.final):
                m.d.sync += [settings[half][name].eq(getattr(given, name)) for name in _SETTINGS]
                m.d.sync += refreshing.eq(1)
                m.next = "refresh"
            with m.State("refresh"):
                with m.If(made.valid & made.payload.refresh & made.payload.node[:-1].all()):
                    m.d.sync += [prepared.bit_select(half, 1).eq(1), half.eq(~half)]
                    m.next = "load"

    def _begin(self, m: Module, settings: Array, prepared: Signal, has_results: Signal) -> None:
        """Offer the scan a prepared frame, once the last results in its half have been sent."""
        frames = self._scan.frames
        half = Signal(name="beginning_half")
        # The offer follows a change of `half` late, but no frame is over as soon as that.
        m.d.sync += put(
            frames,
            (prepared & ~has_results).bit_select(half, 1),
            tap_count=settings[half].tap_count,
            limit=settings[half].iteration_limit,
        )
        with m.If(frames.valid & frames.ready):
            m.d.sync += [prepared.bit_select(half, 1).eq(0), has_results.bit_select(half, 1).eq(1)]
            m.d.sync += half.eq(~half)

    def _pass(self, m: Module, settings: Array) -> None:
        """Connect the edge pipeline, and tell the scan when each turn has left it."""
        gather = self._gather
        scatter = self._scatter
        summed = self._variable_sum.o
        marks = summed.payload.marks
        m.d.comb += forward(self._scan.o, self._lookup.i)
        m.d.comb += pass_on(self._lookup.o, gather.i, first=self._lookup.o.payload.marks.first)
        m.d.comb += forward(gather.o, self._variable_sum.i)
        m.d.comb += pass_on(summed, scatter.i, factor=settings[marks.half].damping)
        m.d.comb += forward(gather.messages, scatter.messages)
        m.d.comb += forward(gather.contexts, scatter.contexts)
        m.d.comb += forward(scatter.edges, gather.edges)
        m.d.comb += pass_on(scatter.results, self._results.write)

        written = _later(m, "written", summed.valid & marks.turn_ends, self._to_written)
        m.d.comb += self._scan.written.eq(written)
        # Only a waveform or a testbench needs this: an iteration's totals are all in memory.
        _later(m, "iterated", summed.valid & marks.final & ~marks.cut, self._to_totals + 1)

    def _observe(self, m: Module, settings: Array) -> None:
        """Feed `Observations` with the changes of the shares, or with the next frame's nodes."""
        priors = self._priors.o
        shares = self._scatter.o
        half = Mux(priors.valid, priors.payload.node[-1], shares.payload.marks.half)
        m.d.comb += put(
            self._observations.i,
            priors.valid | shares.valid & ~shares.payload.decide,
            **fields_of(priors),
            shares=shares.payload.shares,
            addresses=shares.payload.addresses,
            refresh=priors.valid,
            first=1,
            sigma_2=settings[half].sigma_2,
        )
        made = self._observations.o
        new = {"address": made.payload.addresses, "data": made.payload.totals}
        m.d.comb += put(self._gather.totals, made.valid, **new)

    def _rule(self, m: Module) -> None:
        """Count each iteration's settled symbols and saturations, and rule on it."""
        results = self._scatter.results
        marks = results.payload.marks
        m.d.comb += pass_on(
            results, self._settled.i, flags=results.payload.settled, final=marks.final
        )
        for part, counter in ((self._gather, self._on_reading), (self._scatter, self._on_writing)):
            m.d.comb += pass_on(part.saturated, counter.i, 1, flags=raised(part.saturated))

        counts = results.valid & marks.final & ~marks.cut
        ruling = self._ruling
        m.d.comb += put(
            ruling.i,
            _later(m, "counted", counts, self._settled.latency),
            settled=self._settled.o.payload.count,
            on_reading=self._on_reading.o.payload.count,
            on_writing=self._on_writing.o.payload.count,
            **fields(self._scan.awaited),
        )
        m.d.comb += pass_on(ruling.o, self._scan.ruling)
        m.d.comb += pass_on(ruling.o, self._results.keep, ruling.o.valid & ruling.o.payload.take)

    def _send(self, m: Module, has_results: Signal) -> None:
        """Keep the status of each frame that has stopped, and send the frames out in order."""
        ruled = self._ruling.o
        shape = self.o.payload.status.shape()
        statuses = Array(Signal(shape, name=f"status{half}") for half in range(2))
        has_stopped = Signal(2)
        with m.If(ruled.valid & ruled.payload.stop):
            status = statuses[ruled.payload.half]
            m.d.sync += [status[name].eq(ruled.payload[name]) for name, _ in shape]
            m.d.sync += has_stopped.bit_select(ruled.payload.half, 1).eq(1)

        half = Signal(name="sending_half")
        send = Signal()
        busy = Signal()
        m.d.comb += send.eq(has_stopped.bit_select(half, 1) & ~busy)
        m.d.comb += [self.o.payload.status[name].eq(statuses[half][name]) for name, _ in shape]
        results = self._results
        symbols = self._design.symbols
        read_out(m, results.i, results.o, results.latency, self.o, symbols, send, busy, half)
        with m.If(self.o.valid & self.o.ready & self.o.payload.last):
            m.d.sync += [x.bit_select(half, 1).eq(0) for x in (has_stopped, has_results)]
            m.d.sync += half.eq(~half)
