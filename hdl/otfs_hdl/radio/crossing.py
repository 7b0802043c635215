"""The crossing between a converter's clock and `aclk`."""

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, Mux, Signal
from amaranth.lib import memory, stream, wiring
from amaranth.lib.cdc import FFSynchronizer, ResetSynchronizer
from amaranth.lib.wiring import In, Out

from otfs_model.radio.ports import CLOCKS_A_SAMPLE

from ..bus.axi import axi_stream

_WORD, _DEPTH = 32, 8


class GrayQueue(wiring.Component):
    """`o = i`, from the domain `write` to the domain `read`. Only Gray-coded counts cross.

    Amaranth's own queue takes a reset from its writing side alone. Here both sides are reset at
    once, whichever clock is running.

    In: a stream of words, in the domain `write`.
    Out: the same, in the domain `read`.
    Latency: a clock of `write`, and two or three of `read`.
    """

    def __init__(self, width: int, depth: int) -> None:
        self._depth = depth
        super().__init__({"i": In(stream.Signature(width)), "o": Out(stream.Signature(width))})

    def elaborate(self, platform: object) -> Module:
        m, bits, ends = Module(), self._depth.bit_length(), {"write": self.i, "read": self.o}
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
        writer, reader = words.write_port(domain="write"), words.read_port(domain="comb")
        m.d.comb += [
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
    """Add the domains `core` and `converter`, which a reset reaches at once, and a queue."""
    # A register keeps any glitch of the synchronous reset from those that act at once.
    reset = Signal(init=1)
    m.d.sync += reset.eq(0)
    for name, source in (("core", ClockSignal()), ("converter", clock)):
        m.domains += ClockDomain(name, async_reset=True, local=True)
        m.d.comb += ClockSignal(name).eq(source)
        m.submodules[f"{name}_reset"] = ResetSynchronizer(reset, domain=name)
    queue = GrayQueue(_WORD, _DEPTH)
    m.submodules.queue = DomainRenamer({"write": write, "read": read})(queue)
    return queue


class FromConverter(wiring.Component):
    """`m_axis = adc_data`, for each edge of `adc_clk` on which `adc_valid` is high.

    In: `adc_clk`, `adc_valid` and `adc_data`, which come at most once in a clock of `aclk`.
    Out: `m_axis`, for the `s_axis` of `radio-rx`.
    Latency: that of a `GrayQueue`, and a clock.
    """

    def __init__(self) -> None:
        converter = {"adc_clk": In(1), "adc_valid": In(1), "adc_data": In(_WORD)}
        super().__init__({**converter, "m_axis": Out(axi_stream(_WORD, can_wait=False))})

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
    """`dac_data = s_axis`, or zeros between bursts, after each edge on which `dac_valid` is high.

    The queue is kept full, and the core is asked no faster than it can answer.

    In: `s_axis`, from the `m_axis` of `radio-tx`; `dac_clk` and `dac_valid`.
    Out: `dac_data`.
    Latency: the samples of a full queue.
    """

    def __init__(self) -> None:
        converter = {"dac_clk": In(1), "dac_valid": In(1), "dac_data": Out(_WORD)}
        super().__init__({"s_axis": In(axi_stream(_WORD)), **converter})

    def elaborate(self, platform: object) -> Module:
        m, source = Module(), self.s_axis
        queue, rest = _queue(m, self.dac_clk, "core", "converter"), Signal(range(CLOCKS_A_SAMPLE))
        m.d.core += [source.tready.eq(0), rest.eq(rest - rest.any())]
        with m.If(queue.i.ready & ~rest.any()):
            m.d.core += [source.tready.eq(1), rest.eq(CLOCKS_A_SAMPLE - 1)]
        m.d.comb += [queue.i.valid.eq(source.tready), queue.o.ready.eq(self.dac_valid)]
        m.d.comb += queue.i.payload.eq(Mux(source.tvalid, source.tdata, 0))
        with m.If(self.dac_valid):
            m.d.converter += self.dac_data.eq(Mux(queue.o.valid, queue.o.payload, 0))
        return m


CROSSINGS = {"radio-tx": ToConverter, "radio-rx": FromConverter}
