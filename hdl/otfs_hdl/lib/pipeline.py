"""The one pipelining helper. It carries valid bits and side data, and derives every latency.

    p = Pipeline(a=signed(8), b=signed(8), c=signed(8))
    p.step(product=p.a * p.b)
    p.step(total=p.product + p.c)    # c arrives here a clock late, like the product

Reading `p.name` gives that value at the pipeline's present depth, adding registers as needed.
A value is an Amaranth value or a list of them; a complex one is the list [I, Q].

Two mistakes fail as the design is built, and each has a form for when it is meant:

- A value that was read at one depth and is used at another, also in a statement added to `p.m`,
  belongs to another word. `p.untimed(value)` may be used at any depth.
- A struct or an array connects only to one of the same layout. Its bits, from `as_value()`, connect
  to any of the same width. A plain number in `put` is extended or cut, as in Amaranth.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

PRIVATE = "private_copy"
"""The attribute of a register that synthesis must not merge with its twins."""


def flow(fields: Any) -> stream.Signature:
    """A stream that cannot be stalled: a word passes on each clock on which `valid` is high."""
    layout = data.StructLayout(fields) if isinstance(fields, Mapping) else fields
    return stream.Signature(layout, always_ready=True)


def unpacked(value: Any) -> Any:
    """Turn a view of an array into a list."""
    if isinstance(value, data.View) and isinstance(value.shape(), data.ArrayLayout):
        return [unpacked(value[index]) for index in range(value.shape().length)]
    return value


def leaves(value: Any) -> list[Any]:
    """The values in a nest of lists, in order."""
    if isinstance(value, list):
        return [leaf for item in value for leaf in leaves(item)]
    return [value]


def shape_of(value: Any) -> Any:
    """The shape that holds a value. A list becomes an array, wide enough for each element."""
    if not isinstance(value, list):
        return value.shape() if isinstance(value, data.View) else Value.cast(value).shape()
    shapes = [shape_of(item) for item in value]
    if not all(isinstance(shape, Shape) for shape in shapes):
        return data.ArrayLayout(max(shapes, key=lambda shape: shape.size), len(value))
    signed = any(shape.signed for shape in shapes)
    width = max(shape.width + (signed and not shape.signed) for shape in shapes)
    return data.ArrayLayout(Shape(width, signed), len(value))


def _spelled(shape: Any) -> str:
    """A shape in full. Amaranth's own comparison sees only the width of a nested layout."""
    if isinstance(shape, data.ArrayLayout):
        return f"{_spelled(shape.elem_shape)}[{shape.length}]"
    if isinstance(shape, data.Layout):
        return "{" + ", ".join(f"{name}: {_spelled(x.shape)}" for name, x in shape) + "}"
    return repr(Shape.cast(shape))


def check_alike(name: str, wanted: Any, given: Any) -> None:
    """Refuse two shapes that differ in any field's name, place, width or sign."""
    if _spelled(wanted) != _spelled(given):
        raise TypeError(f"{name} takes {_spelled(wanted)}, but is given {_spelled(given)}")


def assign(target: Any, value: Any, name: str = "the target") -> list[Any]:
    """Statements that set `target` to `value`, element by element where that is a list."""
    if isinstance(value, list):
        if not isinstance(parts := unpacked(target), list) or len(parts) != len(value):
            raise TypeError(f"{name} takes {_spelled(shape_of(target))}, not {len(value)} values")
        return leaves([assign(part, item, name) for part, item in zip(parts, value, strict=True)])
    other_width = isinstance(value, Value) and len(value) != len(Value.cast(target))
    if isinstance(value, data.View) or (isinstance(target, data.View) and other_width):
        check_alike(name, target.shape(), value.shape())
    return [target.eq(value)]


def put(port: Any, valid: Any, **fields: Any) -> list[Any]:
    """Statements that drive a stream's `valid` and the named fields of its payload."""
    parts = [assign(port.payload[name], value, name) for name, value in fields.items()]
    return [port.valid.eq(valid), *leaves(parts)]


def forward(source: Any, sink: Any) -> list[Any]:
    """Statements that drive one flow from another of the same layout."""
    check_alike(Value.cast(sink.payload).name, sink.payload.shape(), source.payload.shape())
    return [sink.valid.eq(source.valid), sink.payload.eq(source.payload)]


def ports_of(part: wiring.Component, *names: str) -> dict[str, Any]:
    """Some members of a part, for a parent that has them as its own, and will `lift` them."""
    return {name: part.signature.members[name] for name in names}


def lift(m: Module, parent: wiring.Component, part: wiring.Component, *names: str) -> None:
    """Join ports of a part to its parent's of the same names."""
    for name in names:
        wiring.connect(m, wiring.flipped(getattr(parent, name)), getattr(part, name))


def pass_on(source: Any, sink: Any, valid: Any = None, /, **others: Any) -> list[Any]:
    """Statements that drive each field of a flow from `others`, or else from the source's own."""
    given = {**fields_of(source), **others}
    wanted = {name: given[name] for name, _ in sink.payload.shape()}
    return put(sink, source.valid if valid is None else valid, **wanted)


def fields(struct: Any) -> dict[str, Any]:
    """The fields of a struct by name. A list of structs gives a list for each field."""
    if isinstance(items := unpacked(struct), list):
        return {name: [unpacked(x[name]) for x in items] for name, _ in items[0].shape()}
    return {name: unpacked(struct[name]) for name, _ in struct.shape()}


def fields_of(port: Any) -> dict[str, Any]:
    """The fields of a stream's payload, by name."""
    return fields(port.payload)


def raised(port: Any, field: str = "flags") -> Value:
    """A field of a flow, or zeros while the flow is not valid."""
    return Mux(port.valid, port.payload[field], 0)


class Outputs:
    """The fields that a stage gives, read at the pipeline's present depth."""

    def __init__(self, ready_at: int, read: Callable[[str], Any]) -> None:
        self.ready_at, self._read = ready_at, read

    def __getattr__(self, field: str) -> Any:
        return self._read(field)


class Pipeline:
    """Named values moving through registers, one step a clock. `inputs` are shapes.

    A `shallow` one is for a slower clock: it spends no clock and no register on a `half_step`.
    """

    def __init__(self, shallow: bool = False, /, **inputs: Any) -> None:
        self.shallow = shallow
        self.m = Module()
        self._deferred: list[tuple[str, Any]] = []
        self._depth = 0
        self._checked: set[int] = set()
        self.side_ports: dict[str, tuple[Any, Any]] = {}
        self.entry = flow(inputs).create(path=("entry",))
        self._timed: dict[int, int] = {}
        self._date([self.entry.valid, self.entry.payload], 0)
        self._values: dict[str, tuple[int, list[Any]]] = {"valid": (0, [self.entry.valid])}
        self.let(**{name: unpacked(self.entry.payload[name]) for name in inputs})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"the pipeline carries no {name!r}")
        born, copies = self._values[name]
        if born > self.depth:
            raise ValueError(f"{name} is ready at depth {born}, not at {self.depth}")
        while born + len(copies) <= self.depth:
            label = f"{name}_t{born + len(copies)}"
            copies.append(self._signal("sync", label, copies[-1], reset=name == "valid"))
            self._date(copies[-1], born + len(copies) - 1)
        return copies[self.depth - born]

    @property
    def depth(self) -> int:
        """The clocks since a word came in. Setting it moves on without starting anything."""
        return self._depth

    @depth.setter
    def depth(self, depth: int) -> None:
        # Amaranth has no public way to list a module's statements, or the signals in one.
        self.m._flush_ctrl()
        for domain, statements in self.m._statements.items():
            for statement in (x for x in statements if id(x) not in self._checked):
                self._checked.add(id(statement))
                if self._check(statement._rhs_signals(), "a statement") and domain == "comb":
                    self._date(list(statement._lhs_signals()), self._depth)
        self._depth = depth

    def _date(self, signals: Any, depth: int) -> None:
        self._timed |= {Value.cast(signal).duid: depth for signal in leaves(signals)}

    def _check(self, signals: Iterable[Signal], user: str) -> bool:
        """Refuse a signal of another depth, and say whether any is of this one."""
        timed = [signal for signal in signals if signal.duid in self._timed]
        for signal in timed:
            if (depth := self._timed[signal.duid]) != self._depth:
                raise ValueError(
                    f"{signal.name} belongs to depth {depth}, but {user} uses it at {self._depth}: "
                    "read it from the pipeline again, or take `untimed` of it if that is meant"
                )
        return bool(timed)

    def _name(self, domain: str, depth: int, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            self._check((x for v in leaves(value) for x in Value.cast(v)._rhs_signals()), name)
            signals = self._signal(domain, f"{name}_t{depth}" if domain == "sync" else name, value)
            self._values[name] = (depth, [signals])
            self._date(signals, depth)

    def _signal(self, domain: str, label: str, value: Any, reset: bool = False) -> Any:
        if isinstance(value, list):
            return [self._signal(domain, f"{label}_{i}", item) for i, item in enumerate(value)]
        signal = Signal(shape_of(value), name=label, reset_less=not reset)
        # A register is made when a value is first read, which may be inside an `If`.
        self._deferred.append((domain, signal.eq(value)))
        return signal

    def finish(self) -> Module:
        """The module, with all the registers that were asked for. `Stage` calls this."""
        self.depth += 0  # This checks the last statements.
        for domain, statement in self._deferred:
            self.m.d[domain] += statement
        return self.m

    def let(self, **values: Any) -> None:
        """Name values without spending a clock."""
        self._name("comb", self.depth, values)

    def untimed(self, value: Any) -> Any:
        """The same wires, for use at any depth, where they show another word's value."""
        return self._signal("comb", "untimed", value)

    def carried(self, *names: str) -> dict[str, Any]:
        """These values at the present depth, by name."""
        return {name: getattr(self, name) for name in names}

    def step(self, **values: Any) -> None:
        """Register values, and move on by one clock."""
        self._name("sync", self.depth + 1, values)
        self.depth += 1

    def half_step(self, **values: Any) -> None:
        """`step`, or `let` if the pipeline is shallow."""
        (self.let if self.shallow else self.step)(**values)

    def step_apart(self, **values: Any) -> None:
        """`step`, into registers that stay separate from any others that hold the same values.

        A placer can put such a register right beside the one thing that it feeds.
        """
        self.step(**values)
        for register in leaves([getattr(self, name) for name in values]):
            register.attrs[PRIVATE] = 1

    def private(self, name: str) -> Any:
        """A value from an earlier depth, in a further register that has no other reader."""
        self.depth -= 1
        copy = self._signal("sync", f"{name}_copy{len(self._deferred)}", getattr(self, name))
        self.depth += 1
        self._date(copy, self.depth)
        copy.attrs[PRIVATE] = 1
        return copy

    def start(self, name: str, stage: "Stage", /, **inputs: Any) -> Outputs:
        """Feed a stage without waiting for it. Inputs left out are taken by name from here."""
        self.m.submodules[name] = stage
        implied = self.carried(*(x for x, _ in stage.i.payload.shape() if x not in inputs))
        self.m.d.comb += put(stage.i, self.valid, **implied, **inputs)
        ready = self.depth + stage.latency
        self._date([stage.o.valid, stage.o.payload], ready)
        self._values |= {f"{name}_{x}": (ready, [value]) for x, value in fields_of(stage.o).items()}
        return Outputs(ready, lambda field: getattr(self, f"{name}_{field}"))

    def start_each(self, name: str, stages: Iterable["Stage"], /, **inputs: Any) -> Outputs:
        """`start` stages side by side. Each input given here, and each output, is a list."""
        started = [
            self.start(f"{name}{j}", stage, **{field: x[j] for field, x in inputs.items()})
            for j, stage in enumerate(stages)
        ]
        ready = max(x.ready_at for x in started)
        return Outputs(ready, lambda field: [getattr(x, field) for x in started])

    def follow(self, name: str, stage: "Stage", /, **inputs: Any) -> Outputs:
        """`run` a stage, and go on with its words, which need not be one for each that it took."""
        outputs = self.run(name, stage, **inputs)
        self.let(valid=stage.o.valid)
        return outputs

    def expect(self, name: str, shape: Any, clocks: int = 0) -> Outputs:
        """Give the stage a further input, `name`, whose `data` for each word is so late."""
        self._values[name] = (self.depth + clocks, [unpacked(self.given(name, data=shape).data)])
        return Outputs(self.depth + clocks, lambda _: getattr(self, name))

    def fetch(
        self, name: str, shape: Any, latency: int, valid: Any = 1, /, **where: Any
    ) -> Outputs:
        """Start a read from outside the stage. The output `name` asks, and `name_data` answers."""
        self.emit(name, self.valid & valid, **where)
        return self.expect(f"{name}_data", shape, latency)

    def given(self, name: str, /, **shapes: Any) -> Any:
        """Give the stage a further input, `name`, whose fields stand still while words pass."""
        return self.accept(name, **shapes).payload

    def recall(self, name: str, delay: Callable[[Any, int], "Stage"]) -> Any:
        """A value from long ago, which comes through a `delay` instead of registers."""
        born, copies = self._values[name]
        stage = delay(shape_of(copies[-1]), self.depth - (born + len(copies) - 1))
        self.m.submodules[f"{name}_delay{self.depth}"] = stage
        self._deferred += [("comb", x) for x in put(stage.i, 1, value=copies[-1])]
        self.let(**{name: fields_of(stage.o)["value"]})
        return getattr(self, name)

    def wait(self, *started: Outputs) -> None:
        """Move on until these stages have answered."""
        self.depth = max(self.depth, *(outputs.ready_at for outputs in started))

    def run(self, name: str, stage: "Stage", /, **inputs: Any) -> Outputs:
        """`start` a stage and `wait` for it."""
        outputs = self.start(name, stage, **inputs)
        self.wait(outputs)
        return outputs

    def emit(self, name: str, valid: Any, /, **values: Any) -> None:
        """Give the stage a further output, `name`: a flow that leaves at the present depth."""
        port = flow({field: shape_of(x) for field, x in values.items()}).create(path=(name,))
        self.m.d.comb += put(port, valid, **values)
        self.side_ports[name] = (Out, port)

    def expose(self, name: str, port: Any) -> None:
        """Give the stage a further input, `name`, which drives a flow into one of its parts."""
        self.side_ports[name] = (In, port)

    def accept(self, name: str, /, **shapes: Any) -> Any:
        """Give the stage a further input, `name`, and return it: a flow with these fields."""
        self.expose(name, port := flow(shapes).create(path=(f"{name}_in",)))
        return port


class Held(Pipeline):
    """A pipeline for one word at a time. It keeps that word, so no value needs to be carried.

    Every value stays until the next word comes, which must not be before this one has left.
    """

    def __init__(self, /, **inputs: Any) -> None:
        super().__init__(**inputs)
        for name, shape in inputs.items():
            kept = Signal(shape, name=f"{name}_held", reset_less=True)
            with self.m.If(self.valid):
                self.m.d.sync += kept.eq(self.entry.payload[name])
            self._values[name] = (1, [unpacked(kept)])
        self.depth += 1

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name != "valid" and name in self._values:
            born, (value, *_) = self._values[name]
            if born <= self.depth:
                return value
        return super().__getattr__(name)

    def _date(self, signals: Any, depth: int) -> None:
        """A value belongs to every depth from its own on."""


class Stage(wiring.Component):
    """A pipeline as a component: each word into `i` gives one from `o`, `latency` clocks later.

    A subclass builds a `Pipeline` and passes it here with its outputs. `ports` are further members.
    Its docstring gives the equation, then `In:`, `Out:` and `Latency:`. A name in brackets there is
    a format of `design.formats`; a class in a sum stands for the latency of that part.
    """

    def __init__(
        self, p: Pipeline, ports: Mapping[str, Any] | None = None, /, **outputs: Any
    ) -> None:
        shapes = {name: shape_of(value) for name, value in outputs.items()}
        streams = {"i": In(flow(p.entry.payload.shape())), "o": Out(flow(shapes))}
        sides = {name: way(flow(x.payload.shape())) for name, (way, x) in p.side_ports.items()}
        super().__init__({**streams, **sides, **(ports or {})})
        p.m.d.comb += put(self.o, p.valid, **outputs)
        self.latency, self._module = p.depth, p.finish()
        for name, (way, inner) in {"i": (In, p.entry), **p.side_ports}.items():
            outer = getattr(self, name)
            p.m.d.comb += forward(outer, inner) if way is In else forward(inner, outer)

    def elaborate(self, platform: object) -> Module:
        return self._module
