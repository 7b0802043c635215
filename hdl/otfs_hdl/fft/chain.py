"""Stages in a row, and the FFT as one such row."""

from collections.abc import Mapping

from amaranth import Module, Shape
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from otfs_model.fft.plan import ButterflyPlan, FftPlan, bit_reversal

from ..arithmetic import narrow, pair
from ..pipeline import Pipeline, Stage, flow, put
from .reorder import Reorder
from .stages import Butterfly, Twiddle


class Chain(wiring.Component):
    """Joins parts that have the flows `i` and `o`. Each takes the fields that it names."""

    def __init__(self, parts: Mapping[str, wiring.Component]) -> None:
        self._parts = parts
        first, *_, last = parts.values()
        self.latency: int = sum(part.latency for part in parts.values())
        ends = {"i": In(flow(first.i.payload.shape())), "o": Out(flow(last.o.payload.shape()))}
        super().__init__(ends)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, part in self._parts.items():
            m.submodules[name] = part
        sources = [self.i, *(part.o for part in self._parts.values())]
        sinks = [*(part.i for part in self._parts.values()), self.o]
        for source, sink in zip(sources, sinks, strict=True):
            fields = {name: source.payload[name] for name, _ in sink.payload.shape()}
            m.d.comb += put(sink, source.valid, **fields)
        return m


def _exchange(shape: data.ArrayLayout) -> Stage:
    """Exchanging I and Q before and after a forward transform makes it the inverse."""
    p = Pipeline(value=shape)
    return Stage(p, value=p.value[::-1])


def _scale(plan: FftPlan) -> Stage:
    p = Pipeline(value=pair(plan.stages[-1].source.grown(1)))
    p.wait(result := narrow(p, "narrow", p.value, plan.fraction, plan.result))
    return Stage(p, value=result.value, saturated=result.saturated)


class Fft(Chain):
    """`otfs_model.fft.golden.fft`: `value` in; `value`, `saturated` and `last` out.

    Blocks leave in natural order with no gaps. If `scrambled`, they leave in bit-reversed order,
    with gaps and without `last`, which saves a buffer where another follows anyway.
    """

    def __init__(self, plan: FftPlan, scrambled: bool = False) -> None:
        parts: dict[str, wiring.Component] = {}
        if plan.inverse:
            parts["exchange_in"] = _exchange(pair(plan.source))
        for stage in plan.stages:
            if isinstance(stage, ButterflyPlan):
                parts[f"butterfly{stage.span}"] = Butterfly(stage)
            else:
                parts[f"twiddle{stage.block}"] = Twiddle(stage)
        if plan.inverse:
            parts["exchange_out"] = _exchange(pair(plan.stages[-1].source.grown(1)))
        parts["scale"] = _scale(plan)
        if not scrambled:
            fields = {"value": pair(plan.result), "saturated": Shape(1)}
            parts["reorder"] = Reorder(fields, bit_reversal(plan.points))
        super().__init__(parts)
