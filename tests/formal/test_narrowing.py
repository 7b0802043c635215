"""A proof, for all inputs, that `Narrow` rounds to nearest with ties to even, and saturates."""

from amaranth import Assert, Cover, Fragment, Shape, signed, unsigned

from otfs_hdl import make_core
from otfs_hdl.lib import arithmetic
from otfs_model import Design
from otfs_model.numeric.format import Format

CORNERS = {
    (signed(3), 5, Format(4, 1)),
    (signed(6), 1, Format(6, 3)),
    (signed(8), 3, Format(4, 2, signed=False)),
    (unsigned(8), 1, Format(5, 0)),
    (unsigned(4), 2, Format(8, 2)),
}


def narrowings(monkeypatch, *cores):
    """Return the parameters of every `Narrow` in the given cores."""
    found = set()
    build = arithmetic.Narrow.__init__

    def record(self, shape, fraction, form, shallow=False):
        number = shape
        while not isinstance(number, Shape):
            number = number.elem_shape
        found.add((number, fraction, form, shallow))
        build(self, shape, fraction, form, shallow)

    with monkeypatch.context() as patch:
        patch.setattr(arithmetic.Narrow, "__init__", record)
        for design, core in cores:
            Fragment.get(make_core(design, core), None)
    return found


def test_every_narrowing_of_the_receivers(harness, monkeypatch):
    small = Design(lanes=1)
    cores = [(small, "receiver"), (small.replace(detector="dt", qam=16), "receiver")]
    used = narrowings(monkeypatch, *cores, (Design("fast", lanes=1), "detector"))
    assert len(used) > 15
    corners = {(*corner, False) for corner in CORNERS}
    for shape, fraction, form, shallow in sorted(used | corners, key=repr):
        stage = arithmetic.Narrow(shape, fraction, form, shallow)
        harness.add(stage)
        harness.free(stage.i.valid, stage.i.payload)
        value, saturated = stage.o.payload.value, stage.o.payload.saturated

        # Both sides in units of half the finer step, so that a tie is a whole number.
        finest = max(fraction, form.fraction) + 1
        exact = harness.past(stage.i.payload.exact, stage.latency).shift_left(finest - fraction)
        step = 1 << finest - form.fraction
        error = exact - value.shift_left(finest - form.fraction)
        half = step // 2
        tie = (error == half) | (error == -half)
        nearest = (error < half) & (error > -half) | tie & ~value[0]
        # The largest value is odd and the smallest even, which settles the ties at the ends.
        above, below = exact >= form.high * step + half, exact < form.low * step - half
        with harness.m.If(stage.o.valid):
            harness.m.d.comb += [
                Assert(saturated == above | below),
                Assert(above & (value == form.high) | below & (value == form.low) | nearest),
                Assert(~above | (value == form.high)),
                Assert(~below | (value == form.low)),
            ]
            if (shape, fraction, form) == (signed(8), 3, Format(4, 2, signed=False)):
                harness.m.d.comb += [Cover(above), Cover(below), Cover(tie & (error > 0))]
                harness.m.d.comb += Cover(tie & (error < 0))
        outputs = harness.past(stage.i.valid, stage.latency)
        harness.m.d.comb += Assert(stage.o.valid == outputs)
    harness.prove(depth=3, cover_depth=4)
