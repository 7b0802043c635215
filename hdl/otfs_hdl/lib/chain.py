"""Pipeline stages connected in series."""

from collections.abc import Mapping

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.data import StructLayout
from amaranth.lib.wiring import In, Out

from .pipeline import check_alike, flow, forward, put


class Chain(wiring.Component):
    """Connect parts in series, each by its flows `i` and `o`: `o = last(...(first(i)))`.

    A part's input fields are taken by name from the output of the part before it, which must give
    them in the same shapes.

    In: the first part's input fields.
    Out: the last part's output fields.
    Latency: `sum(parts)`.
    """

    def __init__(self, parts: Mapping[str, wiring.Component]) -> None:
        self._parts = parts
        first, *_, last = parts.values()
        self.latency: int = sum(part.latency for part in parts.values())
        ends = {"i": In(flow(first.i.payload.shape())), "o": Out(flow(last.o.payload.shape()))}
        super().__init__(ends)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        source = self.i
        for name, part in self._parts.items():
            m.submodules[name] = part
            given = source.payload.shape().members
            wanted = part.i.payload.shape()
            check_alike(name, wanted, StructLayout({x: given[x] for x, _ in wanted if x in given}))
            m.d.comb += put(part.i, source.valid, **{x: source.payload[x] for x, _ in wanted})
            source = part.o
        m.d.comb += forward(source, self.o)
        return m
