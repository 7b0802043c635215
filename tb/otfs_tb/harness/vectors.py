"""Random fixed-point test vectors."""

import numpy as np

from otfs_model.numeric.arrays import Ints
from otfs_model.numeric.format import Format


def words(rng: np.random.Generator, form: Format, *shape: int) -> Ints:
    """Draw an array of random integers in the format `form`.

    Along the last axis, the first quarter are corner cases and the second quarter are uniform. The
    rest are shifted right by random amounts, so that every magnitude occurs.
    """
    edges = [form.low, form.low + 1, form.high - 1, form.high, 0, 1, -int(form.signed)]
    uniform = rng.integers(form.low, form.high + 1, shape)
    part = np.arange(shape[-1]) * 4 // shape[-1]
    small = uniform >> rng.integers(form.width, size=shape)
    return np.select([part == 0, part == 1], [rng.choice(edges, shape), uniform], small)


def joined(*sets: dict[str, Ints]) -> dict[str, Ints]:
    """Concatenate sets of test vectors, field by field, along their last axis."""
    return {name: np.concatenate([s[name] for s in sets], axis=-1) for name in sets[0]}
