"""Proofs of the stream handshakes and the buffers, for any traffic and any resets."""

from amaranth import Array, Assert, Assume, Cover, Mux, Signal, Value

from otfs_hdl.bus.framer import Framer
from otfs_hdl.lib.buffers import Elastic, Skid


def holds(harness, stream, check):
    """Assert or assume, by `check`, that an offered beat does not change until it is taken."""
    payload = Value.cast(stream.payload)
    waiting, before = harness.past(stream.valid & ~stream.ready), harness.past(payload)
    harness.m.d.comb += check(~waiting | stream.valid & (payload == before))


def skid_harness(harness, depth):
    m = harness.m
    skid = Skid(4)
    inner = harness.add(skid)
    harness.free(skid.i.valid, skid.i.payload, skid.o.ready)
    holds(harness, skid.o, Assert)

    queue = Array(Signal(4) for _ in range(3))
    count = Signal(2)
    push, pop = skid.i.valid & skid.i.ready, skid.o.valid & skid.o.ready
    with m.If(pop):
        m.d.sync += queue[0].eq(queue[1])
    with m.If(push):
        m.d.sync += queue[(count - pop)[:2]].eq(skid.i.payload)
    m.d.sync += count.eq(count + push - pop)
    m.d.comb += [
        Assert(count <= depth),
        Assert(skid.o.valid == (count > 0)),
        Assert(skid.i.ready == (count < 2)),
        Assert((count < 1) | (skid.o.payload == queue[0])),
        Assert((count < 2) | (inner("spare") == queue[1])),
        Cover((count == 2) & pop),
        Cover(push & pop & harness.past(push & pop)),
    ]


def test_a_skid_buffer_is_a_queue_of_two(harness):
    skid_harness(harness, depth=2)
    harness.prove()


def test_a_false_claim_is_refuted(harness):
    skid_harness(harness, depth=1)
    assert harness.run("prove", 4)[0] == "FAIL"


def test_an_elastic_buffer_never_overflows_and_keeps_order(harness):
    m = harness.m
    latency = 2
    elastic = Elastic(4, latency)
    inner = harness.add(elastic)
    depth = latency + 5
    harness.free(elastic.claim, elastic.o.ready)
    m.d.comb += Assume(elastic.room | ~elastic.claim)
    holds(harness, elastic.o, Assert)

    # Each payload is its beat's number. The buffer ignores payloads, so the proof stays general.
    first = harness.past(elastic.claim)
    second = harness.past(first)
    arrived, left = Signal(4), Signal(4)
    pop = elastic.o.valid & elastic.o.ready
    m.d.comb += [elastic.i.valid.eq(second), elastic.i.payload.eq(arrived)]
    m.d.sync += [arrived.eq(arrived + second), left.eq(left + pop)]

    stored = (arrived - left)[:4]
    claimed = inner("claimed")
    level, head, tail = (inner(name, "queue") for name in ("inner_level", "produce", "consume"))
    slots = depth - 1
    m.d.comb += [
        Assert(~second | inner("w_rdy", "queue")),
        Assert(~elastic.o.valid | (elastic.o.payload == left)),
        Assert(claimed == stored + first + second),
        Assert(claimed + elastic.room <= depth),
        Assert(stored == level + elastic.o.valid),
        Assert(level <= slots - ~elastic.o.valid * (slots - 1)),
        Assert((head < slots) & (tail < slots)),
        Assert(head == Mux(tail + level >= slots, tail + level - slots, tail + level)),
        Cover(stored == depth),
        Cover(pop & (left == 3) & elastic.room),
    ]
    for place, entry in enumerate(inner.memory("queue", "storage")):
        age = Mux(place >= tail, place - tail, place + slots - tail)
        m.d.comb += Assert((age >= level) | (entry == (left + elastic.o.valid + age)[:4]))
    harness.prove(cover_depth=14)


def test_the_framer_gives_only_whole_numbered_frames(harness):
    m = harness.m
    beats = 5
    framer = Framer(3, beats)
    inner = harness.add(framer)
    harness.free(framer.i.valid, framer.i.payload, framer.o.ready)
    holds(harness, framer.i, Assume)
    holds(harness, framer.o, Assert)

    out = framer.o.payload
    filling = inner("filling")
    passed = framer.o.valid & framer.o.ready
    taken_last = framer.i.valid & framer.i.ready & framer.i.payload.last
    index = harness.past(out.index)
    started = harness.past(passed)
    withdrawn = harness.past(taken_last & inner("overrun") & ~out.last)
    following = Mux(withdrawn | (index == beats - 1), 0, index + 1)
    m.d.comb += [
        Assert(out.index < beats),
        Assert(out.last == (out.index == beats - 1)),
        Assert(out.index == Mux(started, following, index)),
        # No beat is lost, and the framer waits for nothing but its two neighbours.
        Assert(Mux(filling, out.data == 0, out.data == framer.i.payload.data)),
        Assert(framer.i.ready == framer.o.ready & ~filling),
        Assert(framer.o.valid == framer.i.valid | filling),
        Assert(framer.missing == harness.past(passed & out.last & ~filling & ~taken_last)),
        Assert(framer.early == filling & ~harness.past(filling)),
        Cover(framer.early),
        Cover(framer.missing),
        Cover(withdrawn),
        Cover(passed & out.last & filling),
    ]
    harness.prove()
