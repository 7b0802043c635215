"""Execute the commands of `protocol` on the buses of the cores."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Cat, ClockDomain, ClockSignal, Const, DomainRenamer, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.bus.shell import Core
from otfs_hdl.lib.pipeline import put

from ..protocol import HEADER, MOST_DATA, VERSION, Operation, Status, Verdict
from .player import MESSAGE

_HEADER = data.StructLayout({"operation": 8, "unit": 8, "argument": 32})


class _Ports(wiring.Component):
    """Make one bus access at a time to one of the cores, with registers on both sides.

    Hold the inputs steady from a pulse on `start` until a pulse on `done`. `cancel` abandons the
    access, and `clear` resets the cores.
    """

    def __init__(self, cores: Sequence[Core], word_bits: int) -> None:
        self._cores = cores
        super().__init__(
            {
                "clear": In(1),
                "start": In(1),
                "cancel": In(1),
                "header": In(_HEADER),
                "word": In(word_bits),
                "last": In(1),
                "done": Out(1),
                "result": Out(word_bits),
                "status": Out(Status),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The cores' reset reaches all over the chip, so it comes straight from a register of its
        # own, with no gate to combine `clear` with the board's reset.
        m.domains.cores = domain = ClockDomain(local=True)
        held = Signal(init=1)
        m.d.sync += held.eq(self.clear)
        m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(held)]
        m.d.sync += self.done.eq(0)
        for unit, core in enumerate(self._cores):
            m.submodules[core.interface.core] = DomainRenamer("cores")(core)
            self._drive(m, unit, core)
        return m

    def _drive(self, m: Module, unit: int, core: Core) -> None:
        bus = core.s_axil
        source = core.s_axis
        sink = core.m_axis
        header = self.header

        def offer(operation: Operation, mine: Signal, theirs: Signal) -> None:
            with m.If(theirs | self.cancel):
                m.d.sync += mine.eq(0)
            with m.If(self.start & (header.unit[0] == unit) & (header.operation[:3] == operation)):
                m.d.sync += mine.eq(1)

        def finish(condition: Any, status: Any, result: Any = None) -> None:
            with m.If(condition):
                m.d.sync += [self.done.eq(1), self.status.eq(status)]
                if result is not None:
                    m.d.sync += self.result.eq(result)

        offer(Operation.WRITE, bus.awvalid, bus.awready)
        offer(Operation.WRITE, bus.wvalid, bus.wready)
        offer(Operation.READ, bus.arvalid, bus.arready)
        offer(Operation.PUSH, source.tvalid, source.tready)
        offer(Operation.PULL, sink.tready, sink.tvalid)
        m.d.comb += [bus.bready.eq(1), bus.rready.eq(1), bus.wstrb.eq(0xF)]
        m.d.comb += [bus.awaddr.eq(header.argument), bus.araddr.eq(header.argument)]
        m.d.comb += [
            bus.wdata.eq(self.word),
            source.tdata.eq(self.word),
            source.tlast.eq(self.last),
        ]
        finish(bus.bvalid, Mux(bus.bresp, Status.REFUSED, Status.DONE))
        finish(bus.rvalid, Mux(bus.rresp, Status.REFUSED, Status.DONE), bus.rdata)
        finish(source.tvalid & source.tready, Status.DONE)
        finish(sink.tvalid & sink.tready, Mux(sink.tlast, Status.LAST, Status.DONE), sink.tdata)


class Executor(wiring.Component):
    """Give exactly one answer on `o` for each command on `i`, even if it is bad or a core hangs.

    `cores` are in the order of `protocol.UNITS`. A bus access is abandoned after `timeout` clock
    cycles, rounded up to a power of two.
    """

    def __init__(self, cores: Sequence[Core], timeout: int) -> None:
        self._cores = cores
        self._timeout = timeout
        super().__init__({"i": In(MESSAGE), "o": Out(MESSAGE), "verdict": In(Verdict)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        interfaces = [core.interface for core in self._cores]
        longest = max(4, *(layout.size for f in interfaces for layout in (f.input, f.output)))
        m.submodules.ports = ports = _Ports(self._cores, 8 * longest)
        header = ports.header
        word = ports.word
        byte = self.i.payload

        # `index` counts the bytes of a header or a beat, and `final` is a beat's last index.
        index = Signal(range(max(longest, HEADER.size)))
        final = Signal.like(index)
        status = Signal(Status)
        ended = Signal()
        room = Signal(range(MOST_DATA + 1))
        writing = Signal()
        pulling = Signal()
        known = Signal()
        more = Signal()
        pushing = header.operation == Operation.PUSH
        sizes = [
            Array(Const(getattr(interface, side).size - 1) for interface in interfaces)[
                header.unit[0]
            ]
            for side in ("input", "output")
        ]
        m.d.sync += [
            # The header is decoded into registers, to keep the FSM's paths short. The state
            # "settle" waits one cycle for them.
            writing.eq(pushing | (header.operation == Operation.WRITE)),
            pulling.eq(header.operation == Operation.PULL),
            known.eq((header.operation <= max(Operation)) & (header.unit < len(interfaces))),
            final.eq(Mux(pushing, sizes[0], Mux(header.operation == Operation.PULL, sizes[1], 3))),
            more.eq((header.argument[:16] != 0) & (room != 0) & (status == Status.DONE)),
            ports.start.eq(0),
            ports.clear.eq(0),
        ]
        m.d.comb += ports.last.eq(ended & header.argument[0])

        waited = Signal(self._timeout.bit_length() + 1)
        m.d.sync += waited.eq(0)
        m.d.comb += ports.cancel.eq(waited[-1])
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def fail(reason: Status) -> None:
            m.d.sync += status.eq(reason)
            m.next = "drain"

        with m.FSM():
            with m.State("header"):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += [status.eq(Status.DONE), room.eq(MOST_DATA)]
                with m.If(self.i.valid):
                    m.d.sync += header.eq(Cat(header.as_value()[8:], byte.data))
                    m.d.sync += [index.eq(index + 1), ended.eq(byte.last)]
                    with m.If(index == HEADER.size - 1):
                        m.next = "settle"
                    with m.Elif(byte.last):
                        fail(Status.MALFORMED)
            with m.State("settle"):
                m.d.sync += index.eq(0)
                m.next = "choose"
            with m.State("choose"):
                with m.If(~known | ~writing & ~ended):
                    fail(Status.MALFORMED)
                with m.Elif(writing & (ended | (status != Status.DONE)) | pulling & ~more):
                    m.next = "drain"
                with m.Elif(writing):
                    m.next = "gather"
                with m.Else():
                    m.next = "start"
            with m.State("gather"):
                m.d.comb += self.i.ready.eq(1)
                with m.If(self.i.valid):
                    m.d.sync += word.word_select(index, 8).eq(byte.data)
                    m.d.sync += [index.eq(index + 1), ended.eq(byte.last)]
                    with m.If(index == final):
                        m.next = "start"
                    with m.Elif(byte.last):
                        fail(Status.MALFORMED)
            with m.State("start"):
                m.d.sync += index.eq(0)
                with m.If(header.operation[:3] == Operation.OPEN):
                    m.d.sync += [ports.clear.eq(1), word.eq(Cat(Const(VERSION, 8), self.verdict))]
                    m.next = "scatter"
                with m.Else():
                    m.d.sync += ports.start.eq(1)
                    m.next = "wait"
            with m.State("wait"):
                m.d.sync += waited.eq(waited + 1)
                with m.If(ports.done):
                    m.d.sync += [status.eq(ports.status), word.eq(ports.result)]
                    m.next = "advance"
                with m.Elif(ports.cancel):
                    fail(Status.STUCK)
            with m.State("advance"):
                with m.If(writing):
                    # Step a WRITE's address. Adding 4 keeps bit 0, a PUSH's `tlast` flag.
                    m.d.sync += header.argument.eq(header.argument + 4)
                    m.next = "settle"
                with m.Else():
                    m.d.sync += header.argument[:16].eq(header.argument[:16] - 1)
                    m.next = "scatter"
            with m.State("scatter"):
                with m.If(~self.o.valid):
                    m.d.sync += put(self.o, 1, data=word.word_select(index, 8), last=0)
                    m.d.sync += [index.eq(index + 1), room.eq(room - (room != 0))]
                    with m.If((index == final) & pulling):
                        m.next = "settle"
                    with m.Elif(index == final):
                        m.next = "drain"
            with m.State("drain"):
                m.d.comb += self.i.ready.eq(~ended)
                m.d.sync += index.eq(0)
                with m.If(~ended):
                    m.d.sync += ended.eq(self.i.valid & byte.last)
                with m.Elif(~self.o.valid):
                    m.d.sync += put(self.o, 1, data=status, last=1)
                    m.next = "header"
        return m
