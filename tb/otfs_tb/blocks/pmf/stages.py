"""Testbench builders for the stages that `mp` and `dt` share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from otfs_hdl.blocks.pmf.stages import PmfUpdate
from otfs_hdl.lib.reciprocal import Reciprocal
from otfs_model import Design
from otfs_model.blocks.pmf.golden import decision, exp_table, pmf_update, settled_tail
from otfs_model.numeric.arrays import Ints, Reals
from otfs_model.numeric.format import Format
from otfs_model.numeric.reciprocal import reciprocal
from otfs_tb.harness.benches import Bench
from otfs_tb.harness.vectors import joined, words

VECTORS = 240
Vectors = dict[str, Ints]


def random_vectors(
    rng: np.random.Generator, pairs: dict[str, Format], singles: dict[str, Format]
) -> Vectors:
    """Return extreme and random values for complex inputs (`pairs`) and real (`singles`)."""
    vectors = {name: words(rng, form, 2, VECTORS) for name, form in pairs.items()}
    return vectors | {name: words(rng, form, VECTORS) for name, form in singles.items()}


def stage_bench(design: Design, vectors: Vectors, function: Callable[..., Any], kind: Any) -> Bench:
    """Return a testbench that compares the stage class `kind` with its golden `function`.

    Each input of the stage is taken from `vectors` by its name.
    """
    stage = kind(design)
    inputs = {name: vectors[name] for name, _ in stage.i.payload.shape()}
    result = function(design, **inputs)
    outputs = stage.o.payload.shape().members
    expected = result._asdict() if len(outputs) > 1 else dict.fromkeys(outputs, result)
    return Bench(function.__name__, stage, inputs, expected)


def reciprocal_bench(
    rng: np.random.Generator, source: Format, result: Format, index_bits: int, direct: bool = False
) -> Bench:
    """Return a testbench of `Reciprocal`: random values, and one per table entry."""
    steps = np.arange(1 << index_bits, 2 << index_bits)
    shift = source.fraction - index_bits - 3
    sweep = np.minimum(steps << shift if shift >= 0 else steps >> -shift, source.high)
    x = np.concatenate([words(rng, source, VECTORS), sweep])
    expected = {"value": reciprocal(x, source, result, index_bits)}
    return Bench("reciprocal", Reciprocal(source, result, index_bits, direct), {"x": x}, expected)


def _gap_sweep(design: Design) -> Reals:
    """Return score gaps that reach every entry of the exp table, as `[axis, vector]`.

    The other axis puts the two tails just within the limit of a settled symbol, and then just
    beyond it, so that an error in either tail shows.
    """
    formats = design.formats
    tails = exp_table(formats.exp_index, formats.exp_value)
    steps = np.arange(len(tails))
    within = np.minimum(np.searchsorted(-tails, tails - settled_tail(design)), steps[-1])
    gaps = formats.exp_index.real(np.hstack([[steps, within], [steps, np.maximum(within - 1, 0)]]))
    return np.hstack([gaps * [[1], [-1]], gaps[::-1] * [[-1], [1]]])


def pmf_bench(
    design: Design, rng: np.random.Generator, *real: Vectors, shallow: bool = False
) -> Bench:
    """Return a testbench of `PmfUpdate`, which also takes any `real` z and w from a frame.

    Its own inputs are random values, evidence of uncertain symbols, and a sweep of the exp table.
    """
    formats = design.formats
    qam = design.constellation
    arbitrary = {
        "z": words(rng, formats.evidence, 2, VECTORS),
        "w": words(rng, formats.evidence, VECTORS),
    }
    strength = np.exp(rng.uniform(-6, 2, VECTORS))
    estimate = rng.uniform(-qam.side, qam.side, (2, VECTORS))
    soft = {
        "z": formats.evidence.quantise(strength * estimate),
        "w": formats.evidence.quantise(strength),
    }
    z = formats.evidence.quantise(_gap_sweep(design) / 4)
    inputs = joined(arbitrary, soft, {"z": z, "w": np.zeros_like(z[0])}, *real)
    inputs["w"] *= design.qam > 4
    expected = pmf_update(design, **inputs)._asdict() | decision(design, **inputs)._asdict()
    return Bench("pmf_update", PmfUpdate(design, shallow), inputs, expected)
