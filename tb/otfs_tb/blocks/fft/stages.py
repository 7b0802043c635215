"""Benches for the FFT, each of its stages, and the buffer that reorders blocks."""

import numpy as np

from otfs_hdl.blocks.fft.chain import Fft
from otfs_hdl.blocks.fft.reorder import Reorder
from otfs_hdl.blocks.fft.stages import Butterfly, Twiddle
from otfs_hdl.lib.arithmetic import pair
from otfs_model.blocks.fft import golden
from otfs_model.blocks.fft.plan import ButterflyPlan, FftPlan, Order
from otfs_model.numeric.arrays import Ints, split
from otfs_model.numeric.format import Format
from otfs_tb.harness.benches import Bench
from otfs_tb.harness.vectors import words

# About this many words go through each stage.
_WORDS = 256


def extremes(form: Format, shape: tuple[int, ...]) -> dict[str, Ints]:
    """The arrays that drive a transform hardest, as `[axis, *shape]`."""
    turns = sum(place / size for place, size in zip(np.indices(shape), shape, strict=True))
    tone = split(np.exp(2j * np.pi * turns))
    impulse = np.zeros((2, *shape), np.int64)
    impulse.reshape(2, -1)[:, 1] = form.low
    return {
        # Its corners lie beyond any tone's circle, so it gives the largest result of all.
        "a clipped tone": np.where(tone < 0, form.low, form.high),
        "the most negative word": np.full((2, *shape), form.low),
        "a full-scale impulse": impulse,
        "a full-scale tone": np.rint(tone * form.high).astype(np.int64),
        "full-scale DC": np.full((2, *shape), form.high),
    }


def hard_blocks(plan: FftPlan, rng: np.random.Generator) -> Ints:
    """Random blocks and extreme ones. A long FFT gets just the two hardest of those."""
    hard = list(extremes(plan.source, (plan.points,)).values())
    random = words(rng, plan.source, 2, max(plan.points, _WORDS))
    return np.concatenate([random, *hard[: 2 if plan.points > _WORDS else None]], axis=1)


def stage_benches(name: str, plan: FftPlan, rng: np.random.Generator) -> list[Bench]:
    """Each butterfly and twiddle multiply, on the words that the stages before it give."""
    benches, x = [], hard_blocks(plan, rng)
    for stage in plan.stages:
        if isinstance(stage, ButterflyPlan):
            label, part, y = f"butterfly{stage.span}", Butterfly(stage), golden.butterfly(stage, x)
        else:
            label, part, y = f"twiddle{stage.block}", Twiddle(stage), golden.twiddle(stage, x)
        benches.append(Bench(f"{name}_{label}", part, {"value": x}, {"value": y}))
        x = y
    return benches


def _lasts(count: int, block: int) -> Ints:
    return np.asarray(np.arange(count) % block == block - 1, np.int64)


def fft_bench(name: str, plan: FftPlan, rng: np.random.Generator) -> Bench:
    """A whole FFT, in natural order."""
    x, part = hard_blocks(plan, rng), Fft(plan)
    value, saturated = golden.fft(plan, x)
    expected = {"value": value, "saturated": saturated, "last": _lasts(x.shape[1], plan.points)}
    return Bench(name, part, {"value": x}, expected, part.latency)


def reorder_bench(
    name: str, form: Format, order: Order, rng: np.random.Generator, prefix: int = 0
) -> Bench:
    """Three blocks, to fill a bank again; one if they have a prefix, as nothing here paces them."""
    size = 1 << len(order)
    x = rng.integers(form.low, form.high + 1, (2, size * (1 if prefix else 3)))
    y, part = golden.reorder(order, x, prefix), Reorder({"value": pair(form)}, order, prefix=prefix)
    expected = {"value": y, "last": _lasts(y.shape[1], size + prefix)}
    return Bench(name, part, {"value": x}, expected, part.latency)
