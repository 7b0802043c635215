"""The cores `detector` and `receiver` of an `ep` design."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from otfs_hdl.bus.fields import struct
from otfs_hdl.lib.arithmetic import pair
from otfs_hdl.lib.delays import Later
from otfs_hdl.lib.memory import Ram
from otfs_hdl.lib.pipeline import Pipeline, Stage, forward, pass_on, put, unpacked
from otfs_hdl.lib.shared import SharedRam
from otfs_model import Design
from otfs_model.blocks.ep.plans import kept_format
from otfs_model.blocks.ep.ports import ep_interface
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.pmf.golden import settled_tail
from otfs_model.bus.results import result_layout

from ..pmf.iterative import IterativeDatapath
from .columns import cell_count
from .iterations import Iterations


class Decisions(Stage):
    """Read out a frame's decisions: `label, llr = table[kept[index]]`.

    `kept` is the memory of equalised symbols, and the table holds the label bits and LLRs for every
    value of I or Q. Cells in the unique words' columns give zeros.

    In: `index`, the cell's number, row by row; data from the read port `symbol`; the stream
    `decisions`, which fills the table; the stream `kept`, the symbols as they are stored.
    Out: `data` and `last`, as the core sends them; `settled`, a pulse for each symbol on `kept`
    that is settled.
    Latency: `latency` + `Ram` + 3. `latency` is that of the memory that it reads.
    """

    def __init__(self, design: Design, entry: data.StructLayout, latency: int) -> None:
        form = kept_format(design)
        bits = log2(design.delay_bins)
        p = Pipeline(index=range(design.symbols))
        column = p.index[:bits]
        p.step(
            address=Cat(p.index[bits:], (column - design.guard)[:bits]),
            is_data=(column >= design.guard) & (column < design.delay_bins - design.guard),
            last=p.index.all(),
        )
        p.wait(stored := p.fetch("symbol", pair(form), latency, address=p.address))
        kept = p.accept("kept", value=pair(form))
        write = p.accept("decisions", **entry.members)
        # The status needs the settled count before the first result leaves. So each symbol also
        # goes through the table as it is stored, when the read-out is not using it.
        sources = zip(unpacked(kept.payload.value), stored.data, strict=True)
        p.step(symbol_axes=[Mux(kept.valid, new, old) for new, old in sources], is_new=kept.valid)

        members = entry.members
        tables = []
        own = {name: members[name].elem_shape for name in ("code", "llr")}
        for axis in range(2):
            tables.append(
                table := Ram(data.StructLayout({"tail": members["tail"], **own}), 1 << form.width)
            )
            p.m.d.comb += put(table.write, write.valid, address=write.payload.address)
            p.m.d.comb += table.write.payload.data.tail.eq(write.payload.tail)
            p.m.d.comb += [table.write.payload.data[x].eq(write.payload[x][axis]) for x in own]
        p.wait(found := p.start_each("table", tables, address=p.symbol_axes))
        i, q = found.data
        result = Cat(q.code, i.code, i.llr, q.llr)
        p.step(bits=Mux(p.is_data, result, 0), tail=i.tail + q.tail)
        p.emit("settled", p.is_new & (p.tail <= settled_tail(design)))
        super().__init__(p, data=struct(result_layout(design))(p.bits), last=p.last)


class EpDetector(IterativeDatapath):
    """The datapath of the `ep` cores, which detects a frame: `results = ep(samples)`.

    The core `detector` is given the channel in its settings, and the core `receiver` estimates it.

    In: a frame of samples and its `settings`, as in `datapath_ports`.
    Out: a label and LLRs for each cell, with the frame's status.
    Latency: depends on the numbers of iterations and re-estimations; `cycles` gives it.
    """

    def __init__(self, design: Design, core: str = "detector") -> None:
        interface = ep_interface(design, core)
        self._design = design
        self._has_known_csi = core == "detector"
        self._prefix = interface.input_words - design.symbols
        self._samples = SharedRam(pair(design.formats.stored_sample), design.symbols)
        self._kept = SharedRam(pair(kept_format(design)), cell_count(design))
        snapshot_count = None if self._has_known_csi else design.doppler_bins
        self._iterations = Iterations([design], self._samples.latency, snapshot_count, axes=2)
        entry = self._iterations.decisions.payload.shape()
        self._decisions = Decisions(design, entry, self._kept.latency)
        super().__init__(interface, 1, len(self._iterations.saturated))
        # The read-out waits this long after the last symbol, until the status counts are complete.
        self._counted = Later(self._decisions.latency + self._saturations.latency)

    def cycles(self, iterations: int, reestimates: int) -> int:
        """Return the most cycles from a frame's last input beat to its last output beat."""
        passes = self._iterations.cycles(iterations, reestimates)
        reading = self._counted.latency + self._decisions.latency + self._design.symbols
        return int(sum(passes) + reading + 8)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        settings = self.settings
        iterations = self._iterations
        decisions = self._decisions
        given = self.i.payload
        place = Signal(range(-self._prefix, design.symbols))
        is_stored = Signal()
        value = Signal(given.data.shape())
        m.d.sync += [place.eq(given.index - self._prefix), value.eq(given.data)]
        m.d.sync += is_stored.eq(self.i.valid & self.i.ready & (given.index >= self._prefix))
        self._samples.write(is_stored, place[: log2(design.symbols)], value)
        asked = iterations.sample.payload
        kept = iterations.kept
        self._samples.serve(iterations, "sample", Cat(asked.column, asked.row[:-1]))
        self._samples.build(m, "samples")
        self._kept.write(kept.valid, Cat(kept.payload.row, kept.payload.column), kept.payload.value)
        self._kept.serve(decisions, "symbol")
        self._kept.build(m, "symbols")

        frame = iterations.i.payload
        if self._has_known_csi:
            m.d.comb += [frame.floor.eq(settings.sigma_2), frame.bank.eq(settings.bank)]
            for name in ("mean", "slope"):
                table = getattr(settings, name)
                entry = [table.payload.data[axis] for axis in "iq"]
                m.d.comb += pass_on(table, getattr(iterations, name), data=entry)
        else:
            m.d.comb += frame.reestimates.eq(settings.reestimates)
        m.d.comb += [
            frame.limit.eq(settings.iteration_limit),
            iterations.may_end.eq(1),
            *forward(iterations.decisions, decisions.decisions),
            *pass_on(kept, decisions.kept),
            *put(self._counted.i, kept.valid & kept.payload.last),
        ]
        m.d.comb += self._saturations.flags.eq(iterations.saturated)
        m.d.sync += self._settled.flags.eq(decisions.settled.valid)
        self._read_out(m, decisions.i, decisions.o, decisions.latency)

        with self._phases(m, self._send):
            with m.State("start"):
                m.d.comb += [self._settled.clear.eq(1), self._saturations.clear.eq(1)]
                m.d.sync += iterations.i.valid.eq(1)
                m.next = "iterate"
            with m.State("iterate"), m.If(iterations.i.ready):
                m.d.sync += [
                    iterations.i.valid.eq(0),
                    self._iteration.eq(iterations.o.payload.iterations),
                ]
                m.next = "decide"
            with m.State("decide"), m.If(self._counted.o.valid):
                m.d.sync += self._send.eq(1)
                m.next = "load"
        return m
