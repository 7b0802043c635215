"""A proof of the AXI4-Lite slave, for any master that obeys the protocol."""

from amaranth import Assert, Assume, Cat, Cover, Mux, Signal

from otfs_hdl.bus.axi import OKAY, SLVERR, AxiLiteSlave


def test_each_request_gets_one_right_answer(harness):
    m = harness.m
    slave = AxiLiteSlave(6)
    harness.add(slave)
    bus = slave.bus
    past = harness.past
    channels = {
        "aw": (Assume, [bus.awaddr]),
        "w": (Assume, [bus.wdata, bus.wstrb]),
        "ar": (Assume, [bus.araddr]),
        "b": (Assert, [bus.bresp]),
        "r": (Assert, [bus.rdata, bus.rresp]),
    }
    passed = {}
    for name, (check, fields) in channels.items():
        valid, ready = getattr(bus, f"{name}valid"), getattr(bus, f"{name}ready")
        harness.free(*([valid, *fields] if check is Assume else [ready]))
        m.d.comb += check(~past(valid & ~ready) | valid & (Cat(fields) == past(Cat(fields))))
        passed[name] = valid & ready
    harness.free(slave.write_ok, slave.read_ok, slave.read_data)

    writes, reads = Signal(2), Signal(2)
    m.d.sync += [
        writes.eq(writes + passed["aw"] - passed["b"]),
        reads.eq(reads + passed["ar"] - passed["r"]),
    ]
    whole = (bus.wstrb == 15) & (bus.awaddr[:2] == 0)
    read_ok = slave.read_ok & (bus.araddr[:2] == 0)
    can_write = bus.awvalid & bus.wvalid & (~bus.bvalid | bus.bready)
    m.d.comb += [
        Assert(passed["aw"] == passed["w"]),
        Assert(writes == bus.bvalid),
        Assert(reads == bus.rvalid),
        Assert(slave.write == passed["aw"] & whole),
        Assert(~slave.write | (slave.write_address == bus.awaddr)),
        Assert(~slave.write | (slave.write_data == bus.wdata)),
        Assert(~passed["ar"] | (slave.read_address == bus.araddr)),
        Assert(
            ~past(passed["aw"]) | (bus.bresp == past(Mux(whole & slave.write_ok, OKAY, SLVERR)))
        ),
        Assert(~past(passed["ar"]) | (bus.rresp == past(Mux(read_ok, OKAY, SLVERR)))),
        Assert(~past(passed["ar"]) | (bus.rdata == past(slave.read_data))),
        # A request is taken within a cycle, unless the master stalls the previous response.
        Assert(~past(can_write & ~passed["aw"]) | passed["aw"]),
        Assert(~past(bus.arvalid & ~bus.arready & (~bus.rvalid | bus.rready)) | passed["ar"]),
        Cover(passed["b"] & (bus.bresp == OKAY) & past(passed["b"], 2)),
        Cover(passed["b"] & (bus.bresp == SLVERR) & past(bus.bvalid)),
        Cover(passed["r"] & (bus.rresp == OKAY) & passed["b"]),
        Cover(passed["r"] & (bus.rresp == SLVERR)),
    ]
    harness.prove()
