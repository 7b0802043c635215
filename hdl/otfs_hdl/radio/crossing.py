"""The clock-domain crossings between a converter's clock and `aclk`."""

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, Mux, Signal
from amaranth.lib import memory, stream, wiring
from amaranth.lib.cdc import FFSynchronizer, ResetSynchronizer
from amaranth.lib.wiring import In, Out

from otfs_model.radio.ports import CLOCKS_A_SAMPLE

from ..bus.axi import axi_stream

_SAMPLE_BITS = 32
_DEPTH = 8


class GrayQueue(wiring.Component):
    """An asynchronous FIFO, `o = i`, whose pointers cross between its clocks in Gray code.

    Amaranth's own takes a reset only from its writing side. Here both sides are reset together,
    whichever clock is running.

    In: a stream of `width` bits, in the clock domain `write`.
    Out: the same stream, in the clock domain `read`.
    Latency: a cycle of `write`, and then the time to pass a two-stage synchroniser in `read`.
    """

    def __init__(self, width: int, depth: int) -> None:
        self._depth = depth
        super().__init__({"i": In(stream.Signature(width)), "o": Out(stream.Signature(width))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = self._depth.bit_length()
        ends = {"write": self.i, "read": self.o}
        counts, codes, seen = (
            {side: Signal(bits, name=f"{side}_{what}") for side in ends}
            for what in ("count", "gray", "seen")
        )
        for side, other in (("write", "read"), ("read", "write")):
            following = (counts[side] + 1)[:bits]
            with m.If(ends[side].valid & ends[side].ready):
                m.d[side] += [counts[side].eq(following), codes[side].eq(following ^ following[1:])]
            m.submodules[f"{side}_synchroniser"] = FFSynchronizer(
                codes[side], seen[side], o_domain=other, reset_less=False
            )
        m.submodules.words = words = memory.Memory(
            shape=len(self.i.payload), depth=self._depth, init=[]
        )
        writer = words.write_port(domain="write")
        reader = words.read_port(domain="comb")
        m.d.comb += [
            # The queue is full when the Gray codes differ in just their top two bits.
            self.i.ready.eq(codes["write"] != seen["read"] ^ 0b11 << bits - 2),
            self.o.valid.eq(codes["read"] != seen["write"]),
            writer.en.eq(self.i.valid & self.i.ready),
            writer.addr.eq(counts["write"]),
            writer.data.eq(self.i.payload),
            reader.addr.eq(counts["read"]),
            self.o.payload.eq(reader.data),
        ]
        return m


def _queue(m: Module, clock: Signal, write: str, read: str) -> GrayQueue:
    """Add the clock domains `core` and `converter`, with asynchronous resets, and a FIFO."""
    # The synchronous reset may glitch, so it is registered before it drives asynchronous resets.
    reset = Signal(init=1)
    m.d.sync += reset.eq(0)
    for name, source in (("core", ClockSignal()), ("converter", clock)):
        m.domains += ClockDomain(name, async_reset=True, local=True)
        m.d.comb += ClockSignal(name).eq(source)
        m.submodules[f"{name}_reset"] = ResetSynchronizer(reset, domain=name)
    queue = GrayQueue(_SAMPLE_BITS, _DEPTH)
    m.submodules.queue = DomainRenamer({"write": write, "read": read})(queue)
    return queue


class FromConverter(wiring.Component):
    """Bring an ADC's samples into the domain of `aclk`: `m_axis = adc_data`.

    In: `adc_data`, sampled on each edge of `adc_clk` with `adc_valid` high, at most once per cycle
    of `aclk`.
    Out: `m_axis`, for the `s_axis` of `radio-rx`.
    Latency: that of a `GrayQueue` and an output register.
    """

    def __init__(self) -> None:
        converter = {"adc_clk": In(1), "adc_valid": In(1), "adc_data": In(_SAMPLE_BITS)}
        super().__init__({**converter, "m_axis": Out(axi_stream(_SAMPLE_BITS, can_wait=False))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        queue = _queue(m, self.adc_clk, "converter", "core")
        m.d.comb += [queue.i.valid.eq(self.adc_valid), queue.i.payload.eq(self.adc_data)]
        m.d.comb += queue.o.ready.eq(1)
        m.d.core += self.m_axis.tvalid.eq(queue.o.valid)
        with m.If(queue.o.valid):
            m.d.core += self.m_axis.tdata.eq(queue.o.payload)
        return m


class ToConverter(wiring.Component):
    """Bring samples into a DAC's clock domain: `dac_data = s_axis`, or zeros between bursts.

    The FIFO is kept full, but the core is never asked for samples faster than it can make them.

    In: `s_axis`, from the `m_axis` of `radio-tx`; `dac_clk`; `dac_valid`, the DAC's strobe.
    Out: `dac_data`, which changes after each edge of `dac_clk` with `dac_valid` high.
    Latency: the time that the DAC takes to empty a full FIFO.
    """

    def __init__(self) -> None:
        converter = {"dac_clk": In(1), "dac_valid": In(1), "dac_data": Out(_SAMPLE_BITS)}
        super().__init__({"s_axis": In(axi_stream(_SAMPLE_BITS)), **converter})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        source = self.s_axis
        queue = _queue(m, self.dac_clk, "core", "converter")
        holdoff = Signal(range(CLOCKS_A_SAMPLE))
        m.d.core += [source.tready.eq(0), holdoff.eq(holdoff - holdoff.any())]
        with m.If(queue.i.ready & ~holdoff.any()):
            m.d.core += [source.tready.eq(1), holdoff.eq(CLOCKS_A_SAMPLE - 1)]
        m.d.comb += [queue.i.valid.eq(source.tready), queue.o.ready.eq(self.dac_valid)]
        m.d.comb += queue.i.payload.eq(Mux(source.tvalid, source.tdata, 0))
        with m.If(self.dac_valid):
            m.d.converter += self.dac_data.eq(Mux(queue.o.valid, queue.o.payload, 0))
        return m
