"""What `mp` and `dt` share: the banked layout of a grid, and loading and reading out frames."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring

from otfs_hdl.bus.shell import datapath_ports
from otfs_hdl.lib.buffers import Elastic
from otfs_hdl.lib.lanes import EventCounter
from otfs_hdl.lib.pipeline import Stage, fields_of, forward, put
from otfs_model import Design
from otfs_model.bus.interface import Interface


class BankedGrid:
    """The layout of an N x M grid in memory, with one bank per lane.

    Lane j works on the rows `block * lanes + j`. The entry `[row, column]` is in bank `row %
    lanes`, at the address `column * blocks + row // lanes`.
    """

    def __init__(self, design: Design) -> None:
        self.blocks = design.doppler_bins // design.lanes
        self.lane_bits = (design.lanes - 1).bit_length()
        self.block_bits = (self.blocks - 1).bit_length()
        self.column_bits = (design.delay_bins - 1).bit_length()

    def locate(self, index: Value) -> tuple[Value, Value]:
        """Return the bank and the address of the entry `index = row * M + column`."""
        column, row = index[: self.column_bits], index[self.column_bits :]
        return row[: self.lane_bits], Cat(row[self.lane_bits :], column)


def per_lane(make: Callable[[Design], Stage], design: Design) -> list[Stage]:
    """Build one copy of a stage for each of the design's lanes."""
    return [make(design) for _ in range(design.lanes)]


def read_out(
    m: Module,
    requests: Any,
    results: Any,
    latency: int,
    sink: Any,
    symbols: int,
    send: Value,
    busy: Signal,
    *above: Value,
) -> None:
    """After a pulse on `send`, request each symbol's result by `index`, and stream it to `sink`.

    A result comes `latency` cycles after its request. `busy` is high until the last one has left.
    The bits `above` are appended to each index.
    """
    m.submodules.elastic = elastic = Elastic(results.payload.shape(), latency)
    reading = Signal()
    index = Signal(range(symbols))
    # The read pipeline cannot stall, so a read starts only when the buffer has room for it.
    m.d.comb += [elastic.claim.eq(reading & elastic.room), elastic.o.ready.eq(sink.ready)]
    m.d.comb += put(requests, elastic.claim, index=Cat(index, above) if above else index)
    m.d.comb += forward(results, elastic.i)
    m.d.comb += put(sink, elastic.o.valid, **fields_of(elastic.o))
    with m.If(elastic.claim):
        m.d.sync += [index.eq(index + 1), reading.eq(~index.all())]
    with m.If(sink.valid & sink.ready & sink.payload.last):
        m.d.sync += busy.eq(0)
    with m.If(send):
        m.d.sync += [reading.eq(1), busy.eq(1)]


class IterativeDatapath(wiring.Component):
    """The base class of an iterative detector: `results = detect(frame, settings)`.

    It loads a frame, waits for its settings, and reads the results out. A subclass keeps its parts
    as attributes, and adds its own states inside `_phases`. It counts iterations in `_iteration`,
    pulses `_iterated` after each, and raises `_send` as it returns to the state "load".

    In: a frame and its `settings`, as in `datapath_ports`.
    Out: a result for each symbol, with the frame's status.
    Latency: depends on the channel and the iterations; the subclass's `cycles` computes it.
    """

    def __init__(self, interface: Interface, settled_flags: int, saturation_flags: int) -> None:
        super().__init__(datapath_ports(interface))
        status = self.o.payload.status
        self._symbols = interface.output_words
        self._settled = EventCounter(settled_flags, len(status.settled))
        self._saturations = EventCounter(saturation_flags, len(status.saturations))
        self._iteration = Signal.like(status.iterations, name="iteration")
        self._iterated, self._send, self._busy = (
            Signal(name=name) for name in ("iterated", "send", "busy")
        )

    def _read_out(self, m: Module, requests: Any, results: Any, latency: int) -> None:
        """After `_send`, request each symbol's result by `index`, and stream it to `o`."""
        read_out(m, requests, results, latency, self.o, self._symbols, self._send, self._busy)

    @contextmanager
    def _phases(self, m: Module, *pulses: Signal) -> Iterator[None]:
        """Add the parts as submodules, and open the state machine for the subclass's states.

        Once a frame and its settings have arrived, the machine enters the subclass's state "start".
        Each of the `pulses` is low unless a state raises it.
        """
        for name, part in vars(self).items():
            if isinstance(part, wiring.Component):
                m.submodules[name.lstrip("_")] = part
        m.d.comb += [
            self.o.payload.status.iterations.eq(self._iteration),
            self.o.payload.status.settled.eq(self._settled.count),
            self.o.payload.status.saturations.eq(self._saturations.count),
        ]
        m.d.sync += [pulse.eq(0) for pulse in (self.settings.take, self._iterated, *pulses)]
        with m.FSM(name="phase"):
            with m.State("load"):
                m.d.comb += self.i.ready.eq(1)
                with m.If(self.i.valid & self.i.payload.last):
                    m.next = "wait"
            # Iterating overwrites the results and status, so wait until the last frame's are out.
            with m.State("wait"), m.If(self.settings.given & ~self._busy):
                m.d.sync += self.settings.take.eq(1)
                m.next = "start"
            yield
