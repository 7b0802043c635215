"""Benches for the `Narrow` stages in a component, which whole frames seldom drive to saturation."""

from collections.abc import Iterator

import numpy as np
from amaranth import Fragment, Shape
from amaranth.lib import data, wiring

from otfs_hdl.lib.arithmetic import Narrow
from otfs_model.numeric.format import Format

from .benches import Bench
from .vectors import words

_RANDOM_VALUES = 48
_MAX_WIDTH = 62


def _narrowings(fragment: Fragment) -> Iterator[Narrow]:
    yield from (part for part in fragment.origins or () if isinstance(part, Narrow))
    for child, *_ in fragment.subfragments:
        yield from _narrowings(child)


def narrowing_benches(component: wiring.Component, rng: np.random.Generator) -> list[Bench]:
    """Build a bench for each distinct `Narrow`, with random values and values near both limits."""
    parts = _narrowings(Fragment.get(component, None))
    kinds = {(repr(x.i.payload.shape()), x.fraction, x.form): x for x in parts}
    benches = []
    for number, part in enumerate(kinds.values()):
        shape = part.i.payload.shape().members["exact"]
        form = part.form
        is_array = isinstance(shape, data.ArrayLayout)
        element, axes = (shape.elem_shape, [shape.length]) if is_array else (Shape.cast(shape), [])
        source = Format(min(element.width, _MAX_WIDTH), part.fraction, element.signed)
        limits = np.add.outer([form.low, form.high], np.arange(-4, 5) / 4).ravel() / form.one
        near = rng.permuted(np.tile(source.quantise(limits), (*axes, 1)), axis=-1)
        exact = np.concatenate([words(rng, source, *axes, _RANDOM_VALUES), near], -1)
        value, saturated = form.fit(exact, part.fraction)
        expected = {"value": value, "saturated": saturated.any(0) if is_array else saturated}
        benches.append(
            Bench(f"narrow{number}", Narrow(shape, part.fraction, form), {"exact": exact}, expected)
        )
    return benches
