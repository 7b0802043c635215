"""A UART with 8 data bits, no parity and one stop bit. A bit lasts `divisor` clock cycles."""

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.pipeline import flow

LEAST_DIVISOR = 4


class UartReceiver(wiring.Component):
    """Receive bytes from `rx`, which may be asynchronous. A byte with no stop bit is dropped."""

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__({"rx": In(1, init=1), "o": Out(flow(8))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line = Signal(init=1)
        timer = Signal(range(self._divisor))
        left = Signal(range(11))
        m.submodules.synchroniser = FFSynchronizer(self.rx, line, init=1)
        m.d.sync += self.o.valid.eq(0)
        with m.If(left == 0):
            # Waiting half a bit first puts every sample in the middle of its bit.
            m.d.sync += timer.eq(self._divisor // 2 - 1)
            with m.If(~line):
                m.d.sync += left.eq(10)
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(self._divisor - 1), left.eq(left - 1)]
            with m.If(left == 1):
                m.d.sync += self.o.valid.eq(line)
            with m.Elif((left == 10) & line):
                # A glitch, not a start bit.
                m.d.sync += left.eq(0)
            with m.Else():
                m.d.sync += self.o.payload.eq(Cat(self.o.payload[1:], line))
        return m


class UartTransmitter(wiring.Component):
    """Send each byte of the stream `i` on the wire `tx`."""

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__({"i": In(stream.Signature(8)), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = Signal(9)
        timer = Signal(range(self._divisor))
        left = Signal(range(10))
        busy = Signal()
        m.d.comb += self.i.ready.eq(~busy)
        m.d.sync += timer.eq(self._divisor - 1)
        with m.If(~busy):
            m.d.sync += [bits.eq(Cat(self.i.payload, Const(1))), left.eq(9)]
            m.d.sync += [busy.eq(self.i.valid), self.tx.eq(~self.i.valid)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Elif(left != 0):
            m.d.sync += [Cat(self.tx, bits).eq(bits), left.eq(left - 1)]
        with m.Else():
            m.d.sync += busy.eq(0)
        return m
