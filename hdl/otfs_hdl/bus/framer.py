"""The framer, which turns input packets of any length into frames of the right length."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out


def numbered(shape: Any, words: int) -> stream.Signature:
    """Return the signature of a stream whose beats carry their `index` in a frame of `words` beats.

    `index` may fall back to 0 before `last`, which cancels the beats so far. So the consumer must
    store beats by `index`, and act on a frame only at `last`.
    """
    return stream.Signature(data.StructLayout({"data": shape, "index": range(words), "last": 1}))


class Framer(wiring.Component):
    """Number the beats of each frame, `index = 0 ... words - 1`, and correct a misplaced `last`.

    If `last` comes early, `early` pulses and zeros fill the frame. If it is missing, `missing`
    pulses and the frame ends at its length anyway. If `last` then comes before another frame is
    complete, those beats were the tail of the long packet, and are cancelled. So every packet
    shorter than two frames gives exactly one frame.

    In: `data`, of any shape; `last` (1 bit); if `varying`, `length`, which is at most `words`.
    Out: `data`, `index` and `last`, as in `numbered`; `early`, `missing` (1 bit).
    Latency: 0, because no register lies between `i` and `o`.
    """

    def __init__(self, shape: Any, words: int, varying: bool = False) -> None:
        self._words = words
        self._varying = varying
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout({"data": shape, "last": 1}))),
                "o": Out(numbered(shape, words)),
                "early": Out(1),
                "missing": Out(1),
                **({"length": In(range(words + 1))} if varying else {}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        beat = self.i.payload
        out = self.o.payload
        filling = Signal()
        overrun = Signal()
        m.d.comb += [
            self.o.valid.eq(self.i.valid | filling),
            self.i.ready.eq(self.o.ready & ~filling),
            out.data.eq(Mux(filling, 0, Value.cast(beat.data))),
        ]
        index = Signal(range(self._words))
        at_end = Signal()
        m.d.comb += [out.index.eq(index), out.last.eq(at_end)]

        # `at_end` is computed a beat ahead. The test is `>=` so that the frame still ends if
        # `length` is lowered in mid-frame.
        ending = (index + 2 >= self.length) & ~at_end if self._varying else index == self._words - 2

        m.d.sync += [self.early.eq(0), self.missing.eq(0)]
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += [index.eq(index + 1), at_end.eq(ending)]
            with m.If(at_end):
                unmarked = ~filling & ~beat.last
                m.d.sync += [index.eq(0), filling.eq(0)]
                m.d.sync += [overrun.eq(unmarked), self.missing.eq(unmarked)]
            with m.Elif(beat.last & ~filling):
                with m.If(overrun):
                    m.d.sync += [index.eq(0), at_end.eq(0), overrun.eq(0)]
                with m.Else():
                    m.d.sync += [filling.eq(1), self.early.eq(1)]
        return m
