"""The AXI signatures, and an AXI4-Lite slave."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

OKAY, SLVERR = 0, 2


def axi_stream(data_bits: int, user_bits: int = 0, can_wait: bool = True) -> wiring.Signature:
    """Return the signature of an AXI4-Stream, seen from its source.

    A source that cannot wait, such as an ADC, has only `tvalid` and `tdata`.
    """
    if not can_wait:
        return wiring.Signature({"tvalid": Out(1), "tdata": Out(data_bits)})
    user = {"tuser": Out(user_bits)} if user_bits else {}
    return wiring.Signature(
        {"tvalid": Out(1), "tready": In(1), "tdata": Out(data_bits), "tlast": Out(1), **user}
    )


def axi_lite(address_bits: int) -> wiring.Signature:
    """Return the signature of AXI4-Lite with 32-bit data, seen from its master."""
    channels = {
        "aw": (Out, {"addr": address_bits}),
        "w": (Out, {"data": 32, "strb": 4}),
        "b": (In, {"resp": 2}),
        "ar": (Out, {"addr": address_bits}),
        "r": (In, {"data": 32, "resp": 2}),
    }
    members = {}
    for channel, (direction, fields) in channels.items():
        members[f"{channel}valid"] = direction(1)
        members[f"{channel}ready"] = direction(1).flip()
        members |= {channel + name: direction(bits) for name, bits in fields.items()}
    return wiring.Signature(members)


class AxiLiteSlave(wiring.Component):
    """Turn AXI4-Lite into simple register accesses: `rdata = read_data` and `write_data = wdata`.

    It accepts one read and one write every two cycles, and its outputs are registered. `write` is
    high for one cycle, in which the register file must answer with `write_ok`. `read_data` and
    `read_ok` must follow `read_address` combinationally. An access that is not ok, is not aligned,
    or writes only some bytes, gets SLVERR and has no effect.

    In: `bus` (AXI4-Lite); `write_ok`, `read_ok` (1 bit); `read_data` (32 bits).
    Out: `write` (1 bit); `write_address`, `read_address` (in bytes); `write_data` (32 bits).
    Latency: the handshake is on the cycle after a request, and the response on the next.
    """

    def __init__(self, address_bits: int) -> None:
        super().__init__(
            {
                "bus": In(axi_lite(address_bits)),
                "write": Out(1),
                "write_address": Out(address_bits),
                "write_data": Out(32),
                "write_ok": In(1),
                "read_address": Out(address_bits),
                "read_data": In(32),
                "read_ok": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus = self.bus

        # A request is sampled on the cycle before its handshake, when it must already be stable.
        accept = bus.awvalid & bus.wvalid & ~bus.awready & (~bus.bvalid | bus.bready)
        m.d.comb += bus.wready.eq(bus.awready)
        m.d.sync += [
            bus.awready.eq(accept),
            self.write.eq(accept & bus.wstrb.all() & (bus.awaddr[:2] == 0)),
            self.write_address.eq(bus.awaddr),
            self.write_data.eq(bus.wdata),
        ]
        with m.If(bus.awready):
            response = Mux(self.write & self.write_ok, OKAY, SLVERR)
            m.d.sync += [bus.bvalid.eq(1), bus.bresp.eq(response)]
        with m.Elif(bus.bready):
            m.d.sync += bus.bvalid.eq(0)

        m.d.sync += [
            bus.arready.eq(bus.arvalid & ~bus.arready & (~bus.rvalid | bus.rready)),
            self.read_address.eq(bus.araddr),
        ]
        with m.If(bus.arready):
            m.d.sync += [
                bus.rvalid.eq(1),
                bus.rdata.eq(self.read_data),
                bus.rresp.eq(Mux(self.read_ok & (self.read_address[:2] == 0), OKAY, SLVERR)),
            ]
        with m.Elif(bus.rready):
            m.d.sync += bus.rvalid.eq(0)
        return m
