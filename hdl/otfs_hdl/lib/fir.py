"""A symmetric FIR filter that shares its multipliers over several clock cycles per output."""

from collections.abc import Sequence

from amaranth import Array, Const, Module, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_model.numeric.arrays import Ints
from otfs_model.numeric.format import Format

from .arithmetic import each, narrow, pair, product, rescale, truncate, word
from .counting import Total
from .pipeline import Pipeline, Stage, flow, forward, put, shape_of, unpacked

_PAIRS_PER_CYCLE = 2


def _folded(taps: Ints) -> list[tuple[int, int | None, int]]:
    """Fold symmetric taps into (index, mirrored index, coefficient). The centre has no mirror."""
    assert (taps == taps[::-1]).all()
    ends = ((n, len(taps) - 1 - n) for n in range((len(taps) + 1) // 2))
    return [(a, b if b > a else None, int(taps[a])) for a, b in ends]


class Fir(wiring.Component):
    """Filter complex samples with symmetric real taps: `value = sum(taps[n] line[n])`.

    `line` is the delay line, which starts as zeros. After the first input sample, and then after
    every `takes` more, one output is computed for each set of taps in `phases`. So the filter
    decimates by `takes`, and interpolates by the number of phases. Each such round lasts at least
    `period` cycles. The two samples that share a coefficient are added first, so four multipliers
    do the work of eight. The taps have `fraction` fraction bits.

    In: `value`, complex in the format `source`.
    Out: `value`, complex in the format `result`.
    Latency: `sum(ceil(len(_folded(taps)) / _PAIRS_PER_CYCLE) for taps in phases)` + `Stage`. That
    is a cycle for each pair of distinct coefficients, plus the multiply-accumulate pipeline.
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
        self._takes = takes
        self._steps = []
        for taps in phases:
            pairs = _folded(taps)
            pairs += [(0, None, 0)] * (-len(pairs) % _PAIRS_PER_CYCLE)
            starts = range(0, len(pairs), _PAIRS_PER_CYCLE)
            self._steps += [(pairs[n : n + _PAIRS_PER_CYCLE], n == starts[-1]) for n in starts]
        self.period = max(period, takes + len(self._steps))
        self._line = Signal(data.ArrayLayout(pair(source), max(map(len, phases))), name="line")
        self._sum = self._summing(max(int(abs(x).sum()) for x in phases), fraction, source, result)
        self.latency: int = len(self._steps) + self._sum.latency
        words = stream.Signature(data.StructLayout({"value": pair(source)}))
        super().__init__({"i": In(words), "o": Out(flow({"value": pair(result)}))})

    def _summing(self, peak_gain: int, fraction: int, source: Format, result: Format) -> Stage:
        """Build the multiply-accumulate pipeline, which handles two coefficients per cycle.

        `peak_gain` is the largest sum of a phase's absolute taps. Saturation logic is built only if
        that gain can overflow the format `result`.
        """
        p = Pipeline(turn=range(len(self._steps)))
        line = unpacked(p.given("line", words=self._line.shape()).words)
        shape = Shape(source.width, True)

        def pick(options: list[Value]) -> Value:
            return Value.cast(Array(options)[p.turn])

        def samples(slot: int, end: int, axis: int) -> Value:
            places = (pairs[slot][end] for pairs, _ in self._steps)
            options = [Const(0, shape) if n is None else line[n][axis] for n in places]
            return truncate(pick(options), shape)

        lanes = [(slot, axis) for axis in range(2) for slot in range(_PAIRS_PER_CYCLE)]
        p.step(
            near=[samples(slot, 0, axis) for slot, axis in lanes],
            far=[samples(slot, 1, axis) for slot, axis in lanes],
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
        if peak_gain * -source.low >> drop >= result.high:
            p.wait(narrowed := narrow(p, "narrow", total.value, result.fraction + drop, result))
            return Stage(p, value=narrowed.value)
        p.step(value=[truncate(rescale(x, drop), word(result)) for x in total.value])
        return Stage(p, value=p.value)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.sum = summing = self._sum
        line = self._line
        steps = len(self._steps)
        taken = Signal(range(self._takes), init=self._takes - 1)
        turn = Signal(range(self.period))
        busy = Signal()
        is_summing = Signal()
        # The delay line must not shift while the sums read it, so the input waits during a round.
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
