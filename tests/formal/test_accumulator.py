"""A proof that the accumulator of `mp` loses no update, however many are in flight at once."""

from amaranth import Assert, Cover, Mux, Signal
from amaranth.lib import data

from otfs_hdl.blocks.mp import sums
from otfs_model import Design


class Narrow(sums.MpShapes):
    """Four addresses and sums of two bits. The forwarding is the same at every size."""

    def __init__(self, design):
        super().__init__(design)
        self.sums_depth = 4
        self.share_sum = data.StructLayout({"interference": 2})


def test_every_sum_holds_all_the_updates_of_its_address(harness, monkeypatch):
    """The reference adds each update at once. It follows one address, which may be any."""
    monkeypatch.setattr(sums, "MpShapes", Narrow)
    accumulator = sums.Accumulator(Design(schedule="layered"))
    inside = harness.add(accumulator)
    m = harness.m
    beat = accumulator.i.payload
    harness.free(accumulator.i.valid, beat)

    choice, watched = Signal(2), Signal(2)
    started = Signal()
    harness.free(choice)
    m.d.sync += [started.eq(1), watched.eq(Mux(started, watched, choice))]
    # An entry is undefined from a reset until a `fresh` beat starts its sum.
    known = Signal()
    hit = started & accumulator.i.valid & (beat.address == watched) & (known | beat.fresh)

    stored, wanted = Signal(2), Signal(2)
    m.d.comb += wanted.eq(Mux(beat.fresh, 0, stored) + beat.share.interference)
    with m.If(hit):
        m.d.sync += [stored.eq(Mux(beat.clear, 0, wanted)), known.eq(1)]

    latency = accumulator.latency
    was_hit, was_known, was_wanted, was_stored = (
        harness.past(x, latency) for x in (hit, known, wanted, stored)
    )
    with m.If(was_hit):
        m.d.comb += Assert(accumulator.o.valid)
        m.d.comb += Assert(accumulator.o.payload.sum.interference == was_wanted)
    # Induction needs to know what the memory holds: the reference, as it was before the updates
    # that are still in flight.
    for address, entry in enumerate(inside.memory("ram", "words")):
        with m.If(was_known & (watched == address)):
            m.d.comb += Assert(entry == was_stored)
    in_a_row = hit & harness.past(hit) & harness.past(hit, 2) & harness.past(hit, 4)
    m.d.comb += Cover(in_a_row & (stored == 3))
    harness.prove(depth=2 * latency + 3)
