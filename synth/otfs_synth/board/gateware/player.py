"""The byte stream that carries a message, and a component that reads one out of a memory."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.pipeline import Stage, put

MESSAGE = stream.Signature(data.StructLayout({"data": 8, "last": 1}))


class Player(wiring.Component):
    """After a pulse on `start`, send the entries `first` to `final` of a memory to `o`.

    Each entry is fetched only when the one before has been taken, so no FIFO is needed. `last`
    marks the final entry, and any entry whose own field `last` is set.
    """

    def __init__(self, memory: Stage, first: int = 0) -> None:
        self._memory = memory
        self._first = first
        self._address = memory.i.payload.address.shape()
        super().__init__(
            {"start": In(1), "final": In(self._address), "o": Out(MESSAGE), "busy": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.memory = memory = self._memory
        address = Signal(self._address)
        fetch = Signal()
        at_end = Signal()
        m.d.comb += put(memory.i, fetch, address=address)
        m.d.sync += [fetch.eq(0), at_end.eq(address == self.final)]
        with m.If(self.start):
            m.d.sync += [address.eq(self._first), fetch.eq(1), self.busy.eq(1)]
        with m.If(memory.o.valid):
            entry = memory.o.payload
            marked = entry.last if "last" in entry.shape().members else 0
            m.d.sync += put(self.o, 1, data=entry.data, last=at_end | marked)
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += [self.o.valid.eq(0), address.eq(address + 1)]
            m.d.sync += [fetch.eq(~at_end), self.busy.eq(~at_end)]
        return m
