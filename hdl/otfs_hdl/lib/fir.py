"""A symmetric FIR filter that has several clocks for each output."""

from collections.abc import Sequence

from amaranth import Array, Const, Module, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_model.numeric.arrays import Ints
from otfs_model.numeric.format import Format

from .arithmetic import each, narrow, pair, product, rescale, truncate, word
from .counting import Total
from .pipeline import Pipeline, Stage, flow, forward, put, shape_of, unpacked

_PAIRS_A_CLOCK = 2


def _folded(taps: Ints) -> list[tuple[int, int | None, int]]:
    """The one or two places of each distinct tap, with its value."""
    assert (taps == taps[::-1]).all()
    ends = ((n, len(taps) - 1 - n) for n in range((len(taps) + 1) // 2))
    return [(a, b if b > a else None, int(taps[a])) for a, b in ends]


class Fir(wiring.Component):
    """`value = sum(taps[n] line[n])` for each of the `phases` of taps, after every `takes` words.

    The line starts as zeros, and its first word starts a round. A round lasts `period` clocks at
    least. The two words of a tap are added first, so four multipliers do eight products a clock.

    In: `value`, complex in the format `source`.
    Out: `value`, complex in the format `result`. The taps have `fraction` fraction bits.
    Latency: the rest of its round, and that of the sum's pipeline.
    """

    def __init__(
        self,
        phases: Sequence[Ints],
        fraction: int,
        source: Format,
        result: Format,
        takes: int = 1,
        period: int = 0,
    ) -> None:
        self._takes, self._steps = takes, []
        for taps in phases:
            pairs = _folded(taps)
            pairs += [(0, None, 0)] * (-len(pairs) % _PAIRS_A_CLOCK)
            starts = range(0, len(pairs), _PAIRS_A_CLOCK)
            self._steps += [(pairs[n : n + _PAIRS_A_CLOCK], n == starts[-1]) for n in starts]
        self.period = max(period, takes + len(self._steps))
        self._line = Signal(data.ArrayLayout(pair(source), max(map(len, phases))), name="line")
        self._sum = self._summing(max(int(abs(x).sum()) for x in phases), fraction, source, result)
        self.latency: int = len(self._steps) + self._sum.latency
        words = stream.Signature(data.StructLayout({"value": pair(source)}))
        super().__init__({"i": In(words), "o": Out(flow({"value": pair(result)}))})

    def _summing(self, most: int, fraction: int, source: Format, result: Format) -> Stage:
        """It saturates only if the taps' sizes, which add up to `most`, can overflow the result."""
        p = Pipeline(turn=range(len(self._steps)))
        line = unpacked(p.given("line", words=self._line.shape()).words)
        shape = Shape(source.width, True)

        def pick(options: list[Value]) -> Value:
            return Value.cast(Array(options)[p.turn])

        def words(slot: int, end: int, axis: int) -> Value:
            places = (pairs[slot][end] for pairs, _ in self._steps)
            options = [Const(0, shape) if n is None else line[n][axis] for n in places]
            return truncate(pick(options), shape)

        lanes = [(slot, axis) for axis in range(2) for slot in range(_PAIRS_A_CLOCK)]
        p.step(
            near=[words(slot, 0, axis) for slot, axis in lanes],
            far=[words(slot, 1, axis) for slot, axis in lanes],
        )
        p.step(
            folded=each(lambda a, b: a + b, p.near, p.far),
            taps=[pick([Const(x[slot][2]) for x, _ in self._steps]) for slot, _ in lanes],
            last=pick([Const(last) for _, last in self._steps]),
        )
        p.wait(terms := product(p, "product", p.folded, p.taps))
        p.step(value=[a + b for a, b in zip(terms.value[::2], terms.value[1::2], strict=True)])
        total = p.follow("total", Total(shape_of(p.value), len(self._steps)))
        drop = source.fraction + fraction - result.fraction
        if most * -source.low >> drop >= result.high:
            p.wait(narrowed := narrow(p, "narrow", total.value, result.fraction + drop, result))
            return Stage(p, value=narrowed.value)
        p.step(value=[truncate(rescale(x, drop), word(result)) for x in total.value])
        return Stage(p, value=p.value)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.sum = summing = self._sum
        line, steps = self._line, len(self._steps)
        taken, turn = Signal(range(self._takes), init=self._takes - 1), Signal(range(self.period))
        busy, is_summing = Signal(), Signal()
        m.d.comb += [self.i.ready.eq(~busy), *put(summing.line, 1, words=line)]
        m.d.comb += [*put(summing.i, is_summing, turn=turn), *forward(summing.o, self.o)]
        with m.If(busy):
            m.d.sync += [turn.eq(turn + 1), is_summing.eq(is_summing & (turn != steps - 1))]
            with m.If(turn == self.period - self._takes - 1):
                m.d.sync += [turn.eq(0), busy.eq(0)]
        with m.Elif(self.i.valid):
            m.d.sync += [line[0].eq(self.i.payload.value), taken.eq(taken + 1)]
            m.d.sync += [line[n].eq(line[n - 1]) for n in range(1, len(line))]
            with m.If(taken == self._takes - 1):
                m.d.sync += [taken.eq(0), busy.eq(1), is_summing.eq(1)]
        return m
