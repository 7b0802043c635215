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
    """`label, llr = table[kept[index]]`, and zeros in the columns of the words.

    In: `index`, row by row; answers to the fetch `symbol`; the flows `decisions`, which fills the
    table, and `kept`, whose symbols are looked up as they are stored.
    Out: `data` and `last`, as the core sends them; `settled`, a flow of the kept symbols that are.
    Latency: that of its fetch and a `Ram`, and three clocks.
    """

    def __init__(self, design: Design, entry: data.StructLayout, latency: int) -> None:
        form, bits, p = (
            kept_format(design),
            log2(design.delay_bins),
            Pipeline(index=range(design.symbols)),
        )
        column = p.index[:bits]
        p.step(
            address=Cat(p.index[bits:], (column - design.guard)[:bits]),
            is_data=(column >= design.guard) & (column < design.delay_bins - design.guard),
            last=p.index.all(),
        )
        p.wait(stored := p.fetch("symbol", pair(form), latency, address=p.address))
        kept, write = p.accept("kept", value=pair(form)), p.accept("decisions", **entry.members)
        words = zip(unpacked(kept.payload.value), stored.data, strict=True)
        p.step(words=[Mux(kept.valid, new, old) for new, old in words], is_new=kept.valid)

        members, tables = entry.members, []
        own = {name: members[name].elem_shape for name in ("code", "llr")}
        for axis in range(2):
            tables.append(
                table := Ram(data.StructLayout({"tail": members["tail"], **own}), 1 << form.width)
            )
            p.m.d.comb += put(table.write, write.valid, address=write.payload.address)
            p.m.d.comb += table.write.payload.data.tail.eq(write.payload.tail)
            p.m.d.comb += [table.write.payload.data[x].eq(write.payload[x][axis]) for x in own]
        p.wait(found := p.start_each("table", tables, address=p.words))
        i, q = found.data
        result = Cat(q.code, i.code, i.llr, q.llr)
        p.step(bits=Mux(p.is_data, result, 0), tail=i.tail + q.tail)
        p.emit("settled", p.is_new & (p.tail <= settled_tail(design)))
        super().__init__(p, data=struct(result_layout(design))(p.bits), last=p.last)


class EpDetector(IterativeDatapath):
    """`results = ep(samples)`. The `detector` is told its channel, and the `receiver` estimates it.

    In: a frame of samples and its `settings`, as in `datapath_ports`.
    Out: a result for each cell, with the frame's status.
    Latency: what `cycles` adds up.
    """

    def __init__(self, design: Design, core: str = "detector") -> None:
        interface, self._design, self._is_told = (
            ep_interface(design, core),
            design,
            core == "detector",
        )
        self._prefix = interface.input_words - design.symbols
        self._samples = SharedRam(pair(design.formats.stored_sample), design.symbols)
        self._kept = SharedRam(pair(kept_format(design)), cell_count(design))
        looks = None if self._is_told else design.doppler_bins
        self._iterations = Iterations([design], self._samples.latency, looks, axes=2)
        entry = self._iterations.decisions.payload.shape()
        self._decisions = Decisions(design, entry, self._kept.latency)
        super().__init__(interface, 1, len(self._iterations.saturated))
        self._counted = Later(self._decisions.latency + self._saturations.latency)

    def cycles(self, iterations: int, renewals: int) -> int:
        """The most clocks from a frame's last word in to its last word out."""
        passes = self._iterations.cycles(iterations, renewals)
        reading = self._counted.latency + self._decisions.latency + self._design.symbols
        return int(sum(passes) + reading + 8)

    def elaborate(self, platform: object) -> Module:
        m, design, settings = Module(), self._design, self.settings
        iterations, decisions, given = self._iterations, self._decisions, self.i.payload
        place = Signal(range(-self._prefix, design.symbols))
        is_stored, value = Signal(), Signal(given.data.shape())
        m.d.sync += [place.eq(given.index - self._prefix), value.eq(given.data)]
        m.d.sync += is_stored.eq(self.i.valid & self.i.ready & (given.index >= self._prefix))
        self._samples.write(is_stored, place[: log2(design.symbols)], value)
        asked, kept = iterations.sample.payload, iterations.kept
        self._samples.serve(iterations, "sample", Cat(asked.column, asked.row[:-1]))
        self._samples.build(m, "samples")
        self._kept.write(kept.valid, Cat(kept.payload.row, kept.payload.column), kept.payload.value)
        self._kept.serve(decisions, "symbol")
        self._kept.build(m, "symbols")

        frame = iterations.i.payload
        if self._is_told:
            m.d.comb += [frame.floor.eq(settings.sigma_2), frame.bank.eq(settings.bank)]
            for name in ("mean", "slope"):
                table = getattr(settings, name)
                entry = [table.payload.data[axis] for axis in "iq"]
                m.d.comb += pass_on(table, getattr(iterations, name), data=entry)
        else:
            m.d.comb += frame.renewals.eq(settings.reestimates)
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
