"""Back-pressure for a chain of stages that have no `ready` signals."""

from amaranth import EnableInserter, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .buffers import Skid
from .chain import Chain
from .pipeline import fields_of, forward, put


class Stallable(wiring.Component):
    """Give a chain `ready` at both ends, `o = chain(i)`, by a clock enable on all its registers.

    The whole chain freezes while the output's skid buffer is full. After each input beat that has
    `last` set, `i` is not ready for `rest` enabled cycles.

    In: the chain's input fields.
    Out: the chain's output fields.
    Latency: `chain.latency` + 1, while `o` is ready.
    """

    def __init__(self, chain: Chain, rest: int = 0) -> None:
        self._chain = chain
        self._rest = rest
        self.latency = chain.latency + 1
        i, o = (stream.Signature(port.payload.shape()) for port in (chain.i, chain.o))
        super().__init__({"i": In(i), "o": Out(o)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chain = self._chain
        m.submodules.skid = skid = Skid(self.o.payload.shape())
        # The skid buffer registers its `ready`, so this high-fan-out enable has a whole cycle.
        running = skid.i.ready
        resting = Signal()
        m.submodules.chain = EnableInserter(running)(chain)
        m.d.comb += [
            self.i.ready.eq(running & ~resting),
            *put(chain.i, self.i.valid & ~resting, **fields_of(self.i)),
            *forward(chain.o, skid.i),
        ]
        wiring.connect(m, skid.o, wiring.flipped(self.o))

        if self._rest:
            remaining = Signal(range(self._rest))
            with m.If(running & resting):
                m.d.sync += [remaining.eq(remaining - 1), resting.eq(remaining.any())]
            with m.Elif(running & self.i.valid & self.i.payload.last):
                m.d.sync += [remaining.eq(self._rest - 1), resting.eq(1)]
        return m
