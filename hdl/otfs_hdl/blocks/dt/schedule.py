"""The order of work: sort the paths by delay, then scan the columns, blocks and paths."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.bus.fields import struct
from otfs_hdl.lib.arithmetic import rescale, times, word
from otfs_hdl.lib.memory import Ram, look_up
from otfs_hdl.lib.pipeline import Outputs, Pipeline, Stage, flow, forward, put
from otfs_model import Design
from otfs_model.blocks.dt.ports import detector_interface
from otfs_model.blocks.dt.schedule import reach, stride
from otfs_model.blocks.dt.stages import prior_variance

from .shapes import DtShapes


def slot_layout(design: Design) -> data.StructLayout:
    """Return the layout of one entry (a slot) of the list of paths sorted by delay.

    `closes` marks the last path of its delay to be processed, whose `power` is used for the lag.
    """
    where = {"path": DtShapes(design).path, "delay": range(reach(design) + 1)}
    return data.StructLayout({**where, "power": word(design.formats.lag_power), "closes": 1})


def look_up_path(p: Pipeline, design: Design, name: str) -> Outputs:
    """Start reading the entry for `p.path` from the host's table `name`."""
    table = detector_interface(design).registers[name]
    address = p.path | p.bank.shift_left(table.index_bits)
    return look_up(p, name, Ram(struct(table.layout), 2 << table.index_bits), address)


class Sorter(wiring.Component):
    """Sort the paths after `start`, `slots = paths sorted by delay`, by searching for each delay.

    `ColumnScan` processes the slots from the last to the first. So the first path found at a delay
    is the one that `closes` its lag.

    In: `start`, `bank` (1 bit); `path_count`; `sigma_2` (noise); the flow `delays`, which writes
    the host's table.
    Out: the flow `slots`, with a `slot_layout` and its address. From `done` (1 bit), `lag_count` is
    the number of distinct delays, and `total` the exact initial variance of a received sample.
    Latency: depends on `path_count`, as each path is tested at each delay; see `cycles`.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        shapes = DtShapes(design)
        p = Pipeline(delay=range(reach(design) + 1), path=shapes.path, bank=1, final=1)
        p.wait(entry := look_up_path(p, design, "delays"))
        prior = times(entry.data.power, prior_variance(design))
        p.step(found=entry.data.delay == p.delay, power=entry.data.power, prior=prior)
        p.step(prior=rescale(p.prior, design.formats.lag_power.fraction))
        self._search = Stage(p, **p.carried("delay", "path", "final", "found", "power", "prior"))
        super().__init__(
            {
                "delays": In(flow(self._search.delays.payload.shape())),
                "bank": In(1),
                "path_count": In(shapes.count),
                "sigma_2": In(word(design.formats.noise)),
                "start": In(1),
                "slots": Out(flow({"address": shapes.path, "data": slot_layout(design)})),
                "lag_count": Out(shapes.count),
                "total": Out(shapes.total),
                "done": Out(1),
            }
        )

    def cycles(self, paths: int) -> int:
        """Return the clock cycles from `start` to `done`."""
        return (reach(self._design) + 1) * paths + self._search.latency + 1

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.search = search = self._search
        m.d.comb += forward(self.delays, search.delays)

        wanted = Signal.like(search.i.payload.delay)
        path = Signal.like(search.i.payload.path)
        searching = Signal()
        last_path = path == self.path_count - 1
        final = last_path & (wanted == reach(self._design))
        m.d.comb += put(search.i, searching, delay=wanted, path=path, bank=self.bank, final=final)
        with m.If(searching):
            m.d.sync += [path.eq(Mux(last_path, 0, path + 1)), wanted.eq(wanted + last_path)]
            m.d.sync += searching.eq(~final)

        seen = search.o.payload
        slot = self.slots.payload
        found = search.o.valid & seen.found
        previous = Signal.like(wanted)
        m.d.comb += [
            self.slots.valid.eq(found),
            *(slot.data[name].eq(seen[name]) for name in ("path", "delay", "power")),
            slot.data.closes.eq((self.lag_count == 0) | (seen.delay != previous)),
        ]
        with m.If(found):
            m.d.sync += [slot.address.eq(slot.address + 1), previous.eq(seen.delay)]
            with m.If(slot.data.closes):
                m.d.sync += self.lag_count.eq(self.lag_count + 1)
                m.d.sync += self.total.eq(self.total + seen.prior)
        m.d.sync += self.done.eq(search.o.valid & seen.final)

        with m.If(self.start):
            m.d.sync += [searching.eq(1), wanted.eq(0), slot.address.eq(0)]
            m.d.sync += [self.lag_count.eq(0), self.total.eq(self.sigma_2)]
        return m


class ColumnScan(wiring.Component):
    """Count through an iteration's columns, `column = (column + stride) mod M`, after `start`.

    Each column has blocks of `lanes` rows, and each block has one slot per path. A block takes one
    cycle per path, or per lane if that is more. A column begins only while fewer than `in_flight`
    have begun and not `retired`. That many share no received sample, so no read can overtake a
    write.

    In: `start`, `retired` (1 bit); `path_count`, from 1 to the design's `paths`.
    Out: the counters `slot`, `block` and `column`; `idle` (1 bit), once all have retired.
    Latency: a `start` pulse reaches the output through the registers `waiting`, `running` and `o`.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        shapes = DtShapes(design)
        place = {"slot": shapes.path, "block": shapes.block_bits, "column": shapes.column_bits}
        controls = {"path_count": In(shapes.count), "start": In(1), "retired": In(1)}
        super().__init__({**controls, "idle": Out(1), "o": Out(flow(place))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        shapes = DtShapes(self._design)
        top = Signal(range(max(design.paths, design.lanes)))
        slot = Signal.like(top)
        block = Signal(shapes.block_bits)
        column = Signal(shapes.column_bits)
        # `Serialiser` needs a cycle per lane, so a block with fewer paths is padded with idle
        # slots.
        m.d.sync += top.eq(Mux(self.path_count > design.lanes, self.path_count, design.lanes) - 1)

        running = Signal()
        waiting = Signal()
        begin = Signal()
        begun = Signal(shapes.column_bits)
        in_flight = Signal(range(shapes.in_flight + 1))
        ends = running & (slot == 0) & block.all()
        m.d.comb += begin.eq(waiting & (in_flight < shapes.in_flight) & (~running | ends))
        m.d.comb += self.idle.eq(~self.start & ~waiting & (in_flight == 0))
        m.d.sync += in_flight.eq(in_flight + begin - self.retired)
        m.d.sync += put(
            self.o, running & (slot < self.path_count), slot=slot, block=block, column=column
        )

        with m.If(running & (slot != 0)):
            m.d.sync += slot.eq(slot - 1)
        with m.Else():
            m.d.sync += [slot.eq(top), block.eq(block + running)]
        with m.If(ends):
            m.d.sync += [running.eq(0), column.eq(column + stride(design))]
        with m.If(begin):
            m.d.sync += [running.eq(1), begun.eq(begun + 1), waiting.eq(~begun.all())]
        with m.If(self.start):
            m.d.sync += waiting.eq(1)
        return m
