"""The position of a number's leading one, and its base-2 logarithm, in hardware."""

from amaranth import Cat, Const, Mux

from otfs_model.numeric.logarithm import LOG_FRACTION, logarithm_table

from .memory import Rom
from .pipeline import Pipeline, Stage


class LeadingOne(Stage):
    """Normalise an integer as a float does, so that `x = 2^octave (1 + fraction)`.

    The fraction is truncated to `bits` bits. An input of 0 is treated as 1.

    In: `x`, unsigned, of `width` bits.
    Out: `octave`, the position of the leading one; `fraction`, the bits that follow it.
    Latency: `ceil(log2(width))` + 1. The binary search takes all but the last cycle.
    """

    def __init__(self, width: int, bits: int) -> None:
        p = Pipeline(x=width)
        top = width - 1
        p.let(normal=p.x, zeros=Const(0, 0))
        for bit in reversed(range(top.bit_length())):
            blank = ~p.normal[-(1 << bit) :].any()
            # Bits that no later shift can bring to the top are dropped.
            moved = Mux(blank, p.normal.shift_left(1 << bit)[: len(p.normal)], p.normal)
            p.step(normal=moved[-min((1 << bit) + bits, len(moved)) :], zeros=Cat(blank, p.zeros))
        p.step(octave=Mux(p.normal[-1], top - p.zeros, 0)[: top.bit_length()])
        super().__init__(p, octave=p.octave, fraction=p.normal.shift_left(bits)[-1 - bits : -1])


class Logarithm(Stage):
    """Compute `value = log2(x)` in units of 1/32, from x's leading one and a table.

    In: `x`, unsigned.
    Out: `value`, unsigned.
    Latency: 1 + `LeadingOne` + `Rom`.
    """

    def __init__(self, width: int) -> None:
        p = Pipeline(x=width)
        found = p.run("leading_one", LeadingOne(width, LOG_FRACTION))
        table = p.run("table", Rom("logic", value=logarithm_table()), address=found.fraction)
        p.step(value=found.octave.shift_left(LOG_FRACTION) + table.value)
        super().__init__(p, value=p.value)
