"""The second of three steps in a column's update: equalise, FFT, PMF update and inverse FFT."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, fifo, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.bus.fields import struct
from otfs_hdl.lib.arithmetic import pair, word
from otfs_hdl.lib.memory import DeepRam
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields, fields_of, flow, forward, put, raised
from otfs_model import Design
from otfs_model.blocks.dt.plans import to_doppler, to_time
from otfs_model.blocks.dt.schedule import stride
from otfs_model.bus.results import result_layout

from ..fft.chain import Fft
from ..pmf.stages import PmfUpdate
from .shapes import DtShapes
from .stages import ColumnGains, ColumnVariance, Equaliser, Evidence


def _equalise(design: Design) -> Stage:
    """Build the stage that equalises a column's samples and computes its `gains`.

    The samples are delayed so that the gains leave no later than the column's last sample.
    """
    p = Pipeline(**DtShapes(design).sums, last=1)
    sample = p.run("equaliser", Equaliser(design))
    gains = p.run("column_gains", ColumnGains(design), mmse=sample.mmse, passed=sample.passed)
    p.emit("gains", p.valid & p.last, scale=gains.scale, w=gains.w)
    return Stage(p, value=sample.value, saturated=sample.saturated)


def _decide(design: Design) -> tuple[Stage, int]:
    """Build the stage that updates the soft symbols, and return it with its read-out latency.

    It outputs the change in each soft symbol, and the column's `variance` no later than the last
    change. The `final` iteration stores labels and LLRs in place of the soft symbols. An input with
    `readout` set only reads that memory, and the entry leaves on `results`.
    """
    formats = design.formats
    shapes = DtShapes(design)
    result = struct(result_layout(design))
    p = Pipeline(
        spectrum=pair(formats.equalised),
        scale=word(formats.scale),
        w=word(formats.evidence),
        address=shapes.row_bits + shapes.column_bits,
        first=1,
        final=1,
        readout=1,
    )
    memory = DeepRam(
        data.UnionLayout({"soft": pair(formats.mean), "result": result}), design.symbols
    )
    p.step()
    stored = p.run("symbols", memory).data
    p.emit("results", p.valid & p.readout, data=stored.result, last=p.address.all())
    read_latency = p.depth
    p.let(valid=p.valid & ~p.readout)
    # The first iteration takes the soft symbols as zero, so the memory needs no clearing.
    soft = [Mux(p.first, 0, x) for x in stored.soft]
    p.step(soft=soft, last=p.address[shapes.column_bits :].all())

    z = p.run("evidence", Evidence(design))
    p.emit("saturated", p.valid, flags=z.saturated)
    new = p.run("pmf_update", PmfUpdate(design), z=z.value)
    p.emit("settled", p.valid, flags=new.settled)
    kept = Mux(p.final, Cat(new.label, *new.llr), Cat(new.mean))
    p.m.d.sync += put(memory.write, p.valid, address=p.address, data=kept)

    variance = p.start("column_variance", ColumnVariance(design), spread=new.spread)
    p.step(change=[after - before for after, before in zip(new.mean, p.soft, strict=True)])
    p.wait(variance)
    column = p.address[: shapes.column_bits]
    p.emit("variance", p.valid & p.last, address=column, data=variance.value)
    return Stage(p, change=p.change), read_latency


class Refine(wiring.Component):
    """Update a column's soft symbols, and output `changes = IFFT(new soft - old soft)`.

    The combined samples are equalised, transformed to Doppler bins, and passed through the PMF
    update, whose means are the new soft symbols. `first` and `final` stay constant for a whole
    iteration. Between frames, an index on `readout` gives that symbol's label and LLRs on
    `results`, `read_latency` cycles later.

    In: `combined` and `strength` (exact) and `variance` (noise), one row per cycle; `first`,
    `final` (1 bit); the flow `readout`.
    Out: the flows `changes`, complex in the format `time_sample`, `variance`, a column's new one,
    and `results`. Each bit of `saturated` and `settled` is an event to count.
    Latency: `sum(parts)` - `design.doppler_bins` + 1, from a column's last sample in to its first
    change out. The parts are the equaliser, both FFTs and the PMF stage.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        formats = design.formats
        self._equalise = _equalise(design)
        self._decide, self.read_latency = _decide(design)
        self._to_doppler = Fft(to_doppler(design))
        self._to_time = Fft(to_time(design))
        parts = (self._equalise, self._to_doppler, self._decide, self._to_time)
        self.latency: int = sum(part.latency for part in parts) - (design.doppler_bins - 1)
        super().__init__(
            {
                "i": In(flow(DtShapes(design).sums)),
                "first": In(1),
                "final": In(1),
                "changes": Out(flow({"value": pair(formats.time_sample)})),
                "variance": Out(flow(self._decide.variance.payload.shape())),
                "readout": In(flow({"index": range(design.symbols)})),
                "results": Out(flow(self._decide.results.payload.shape())),
                "saturated": Out(4),
                "settled": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        shapes = DtShapes(self._design)
        m.submodules.equalise = equalise = self._equalise
        m.submodules.to_doppler = fft = self._to_doppler
        m.submodules.decide = decide = self._decide
        m.submodules.to_time = ifft = self._to_time
        # Each column's gains wait in a FIFO while its samples pass through the FFT.
        layout = equalise.gains.payload.shape()
        m.submodules.gains = gains = fifo.SyncFIFO(width=layout.size, depth=shapes.in_flight)

        row = Signal(shapes.row_bits)
        doppler_bin = Signal(shapes.row_bits)
        column = Signal(shapes.column_bits)
        m.d.sync += [row.eq(row + self.i.valid), doppler_bin.eq(doppler_bin + fft.o.valid)]
        # Columns arrive in the scan's order, so a counter saves carrying their numbers along.
        with m.If(gains.r_en):
            m.d.sync += column.eq(column + stride(self._design))

        m.d.comb += put(equalise.i, self.i.valid, **fields_of(self.i), last=row.all())
        m.d.comb += put(fft.i, equalise.o.valid, value=equalise.o.payload.value)
        m.d.comb += [
            gains.w_en.eq(equalise.gains.valid),
            gains.w_data.eq(equalise.gains.payload),
            gains.r_en.eq(fft.o.valid & fft.o.payload.last),
        ]
        m.d.comb += put(
            decide.i,
            fft.o.valid | self.readout.valid,
            spectrum=fft.o.payload.value,
            **fields(layout(gains.r_data)),
            address=Mux(self.readout.valid, self.readout.payload.index, Cat(column, doppler_bin)),
            first=self.first,
            final=self.final,
            readout=self.readout.valid,
        )
        m.d.comb += put(ifft.i, decide.o.valid, value=decide.o.payload.change)
        m.d.comb += put(self.changes, ifft.o.valid, value=ifft.o.payload.value)
        m.d.comb += forward(decide.variance, self.variance)
        m.d.comb += forward(decide.results, self.results)

        overflows = [x.o.valid & x.o.payload.saturated for x in (equalise, fft, ifft)]
        m.d.comb += self.saturated.eq(Cat(*overflows, raised(decide.saturated)))
        m.d.comb += self.settled.eq(raised(decide.settled))
        return m
