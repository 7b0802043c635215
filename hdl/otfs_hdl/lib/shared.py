"""A memory that several stages take turns to use."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data

from .memory import quick_ram
from .pipeline import put


def one_of(flows: list[tuple[Value, Any]]) -> Any:
    """Multiplex (valid, value) pairs, of which at most one may be valid, with AND and OR gates."""
    if len(flows) == 1:
        return Value.cast(flows[0][1])
    return reduce(or_, (Mux(valid, Value.cast(value).as_unsigned(), 0) for valid, value in flows))


class SharedRam:
    """A RAM that several stages share, without an arbiter.

    No two of them may read on the same cycle, and no two may write on the same cycle. Register the
    users with `serve`, `write` and `take`, and then call `build`. A read takes `latency` cycles,
    and a write is stored within two.
    """

    def __init__(self, shape: data.Layout, depth: int) -> None:
        self._shape = shape
        self._ram = quick_ram(shape, depth)
        self.latency: int = 1 + self._ram.latency
        self._answers: list[Any] = []
        self._reads: list[tuple[Value, Value]] = []
        self._writes: list[tuple[Value, Value, Any]] = []

    def serve(self, part: Any, name: str, address: Value | None = None) -> None:
        """Add a reader: the ports that `part` made with `Pipeline.fetch(name, ...)`.

        `address` defaults to the field `address` of the request.
        """
        request = getattr(part, name)
        answer = getattr(part, f"{name}_data")
        self._reads.append((request.valid, request.payload.address if address is None else address))
        self._answers += put(answer, 1, data=self._ram.o.payload.data)

    def write(self, valid: Value, address: Value, value: Any) -> None:
        """Add a writer, which stores `value` at `address` whenever `valid` is high."""
        self._writes.append((valid, address, value))

    def take(self, port: Any) -> None:
        """Add a writer that is a flow with the fields `address` and `data`."""
        self.write(port.valid, port.payload.address, port.payload.data)

    def build(self, m: Module, name: str) -> None:
        """Add the RAM to `m` as `name`, and connect its users through registered multiplexers."""
        m.submodules[name] = ram = self._ram
        valids, addresses, values = zip(*self._writes, strict=True)
        bits = Signal(self._shape.size, name=f"{name}_written")
        m.d.comb += bits.eq(one_of(list(zip(valids, values, strict=True))))
        address = one_of(list(zip(valids, addresses, strict=True)))
        m.d.comb += self._answers
        m.d.sync += put(ram.i, 1, address=one_of(self._reads))
        m.d.sync += put(ram.write, Cat(valids).any(), address=address, data=bits)
