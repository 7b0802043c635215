"""A bench for each narrowing inside a component. Frames seldom drive one to its limits."""

from collections.abc import Iterator

import numpy as np
from amaranth import Fragment, Shape
from amaranth.lib import data, wiring

from otfs_hdl.lib.arithmetic import Narrow
from otfs_model.numeric.format import Format

from .benches import Bench
from .vectors import words

_WORDS, _WIDEST = 48, 62


def _narrowings(fragment: Fragment) -> Iterator[Narrow]:
    yield from (part for part in fragment.origins or () if isinstance(part, Narrow))
    for child, *_ in fragment.subfragments:
        yield from _narrowings(child)


def narrowing_benches(component: wiring.Component, rng: np.random.Generator) -> list[Bench]:
    """One for each kind, on random words and on those about both limits."""
    parts = _narrowings(Fragment.get(component, None))
    kinds = {(repr(x.i.payload.shape()), x.fraction, x.form): x for x in parts}
    benches = []
    for number, part in enumerate(kinds.values()):
        shape, form = part.i.payload.shape().members["exact"], part.form
        is_array = isinstance(shape, data.ArrayLayout)
        element, axes = (shape.elem_shape, [shape.length]) if is_array else (Shape.cast(shape), [])
        source = Format(min(element.width, _WIDEST), part.fraction, element.signed)
        limits = np.add.outer([form.low, form.high], np.arange(-4, 5) / 4).ravel() / form.one
        near = rng.permuted(np.tile(source.quantise(limits), (*axes, 1)), axis=-1)
        exact = np.concatenate([words(rng, source, *axes, _WORDS), near], -1)
        value, saturated = form.fit(exact, part.fraction)
        expected = {"value": value, "saturated": saturated.any(0) if is_array else saturated}
        benches.append(
            Bench(f"narrow{number}", Narrow(shape, part.fraction, form), {"exact": exact}, expected)
        )
    return benches
