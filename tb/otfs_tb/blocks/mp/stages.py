"""A testbench for each stage of the message-passing detector, against its golden function."""

from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from otfs_hdl.blocks.mp import stages as hardware
from otfs_hdl.blocks.mp.shapes import MARKS, MpShapes
from otfs_hdl.blocks.mp.stopping import Stopping
from otfs_hdl.blocks.mp.sums import Accumulator, VariableSum
from otfs_model import Design
from otfs_model.blocks.mp import golden, stages
from otfs_model.blocks.mp.stopping import limits, stopping
from otfs_model.blocks.pmf.golden import pmf_update
from otfs_model.numeric.arrays import Ints
from otfs_model.numeric.format import Format
from otfs_tb.harness.benches import Bench
from otfs_tb.harness.vectors import joined

from ..pmf.stages import VECTORS, Vectors, pmf_bench, random_vectors, reciprocal_bench, stage_bench
from .frames import real_frame
from .layered import layered_benches


def _real_edges(design: Design, rng: np.random.Generator) -> Vectors:
    """Return every stage's inputs on some edges of a simulated frame, in iteration 2."""
    small = design.replace(doppler_bins=4, delay_bins=16, lanes=1, taps=min(design.taps, 8))
    _, settings, grid = real_frame(small, rng, "", small.taps, 14, 2)
    one = next(golden.iterate(small, replace(settings, iterations=1), grid))
    taps = [golden.Tap(small, settings, s) for s in range(len(settings.delays))]
    gain = np.stack([tap.gain().gain for tap in taps], 1)
    edges: Vectors = {
        "gain": gain,
        "power": np.stack([np.broadcast_to(tap.power, small.shape) for tap in taps]),
        "mean": one.mean.swapaxes(0, 1),
        "spread": one.spread,
    }
    part = stages.share(small, **edges)
    signal = sum(tap.to_observations(part.signal[:, s]) for s, tap in enumerate(taps))
    noise = sum(tap.to_observations(part.interference[s]) for s, tap in enumerate(taps))
    node = {"sample": grid, "signal": np.asarray(signal), "interference": np.asarray(noise)}
    totals = stages.totals(small, **node, sigma_2=np.asarray(settings.sigma_2))
    for name, values in {**node, "residual": totals.residual, "variance": totals.variance}.items():
        edges[name] = np.stack([tap.to_symbols(values) for tap in taps], -3)

    names = ("gain", "power", "mean", "spread", "residual", "variance")
    z, w, _ = stages.evidence(small, *(edges[name] for name in names))
    total_z, total_w = (np.broadcast_to(x.sum(-3, keepdims=True), x.shape) for x in (z, w))
    rest = stages.extrinsic(small, total_z, total_w, z, w)
    new = pmf_update(small, rest.z, rest.w)
    edges |= {"z": z, "w": w, "total_z": total_z, "total_w": total_w}
    edges |= {"rest_z": rest.z, "rest_w": rest.w, "new_mean": new.mean, "new_spread": new.spread}
    edges |= {"coefficient": gain, "turn": rng.integers(design.doppler_bins, size=w.shape)}
    edges["factor"] = np.full_like(w, settings.damping)
    edges["sigma_2"] = np.full_like(w, settings.sigma_2)
    chosen = rng.integers(w.size, size=VECTORS // 2)
    return {name: x.reshape(*x.shape[:-3], -1)[..., chosen] for name, x in edges.items()}


def _random_edges(design: Design, rng: np.random.Generator) -> Vectors:
    """Return extreme and random values for every input of every stage."""
    formats = design.formats
    growth = (design.taps - 1).bit_length()
    signal = Format(formats.coefficient.width + formats.mean.width + 1 + growth, 0)
    pairs = {
        **dict.fromkeys(("coefficient", "gain"), formats.coefficient),
        **dict.fromkeys(("mean", "new_mean"), formats.mean),
        "z": formats.evidence,
        "total_z": formats.evidence.grown(growth),
        "residual": formats.residual,
        "sample": formats.sample,
        "signal": signal,
    }
    singles = {
        **dict.fromkeys(("spread", "new_spread"), formats.spread),
        **dict.fromkeys(("variance", "sigma_2"), formats.variance),
        "power": formats.power,
        "w": formats.evidence,
        "total_w": formats.evidence.grown(growth),
        "interference": formats.variance.grown(growth),
    }
    edges = random_vectors(rng, pairs, singles)
    edges["factor"] = rng.integers(formats.damping.one + 1, size=VECTORS)
    edges["turn"] = rng.integers(design.doppler_bins, size=VECTORS)
    for name in ("w", "total_w"):
        edges[name] *= design.qam > 4
    return edges


def _tap_gain(design: Design, rng: np.random.Generator, edges: Vectors) -> Bench:
    """Test `TapGain`, or `SharedGains` for a whole block of bins if the design uses that."""
    if not MpShapes(design).shares_gains:
        return stage_bench(design, edges, stages.tap_gain, hardware.TapGain)
    shapes = MpShapes(design)
    block = rng.integers(shapes.blocks, size=edges["coefficient"].shape[1:])
    inputs: dict[str, Any] = {"block": block}
    names = list(zip(shapes.per_column("coefficient"), shapes.per_column("wraps"), strict=True))
    for column, (coefficient, wraps) in enumerate(names):
        inputs[coefficient] = np.roll(edges["coefficient"], column, -1)
        inputs[wraps] = rng.random(block.shape) < 0.75
    gains = []
    for lane, (coefficient, wraps) in zip(range(design.lanes), cycle(names)):
        turn = (block * design.lanes + lane) * inputs[wraps]
        gains.append(stages.tap_gain(design, inputs[coefficient], turn))
    gain, saturated = zip(*gains, strict=True)
    expected = {"gain": gain, "saturated": saturated}
    return Bench("tap_gain", hardware.SharedGains(design), inputs, expected)


def _variable_sum(design: Design, rng: np.random.Generator, edges: Vectors) -> Bench:
    """Test short and full-length groups of edges, each no shorter than the one before."""
    lengths = sorted({2, min(3, design.taps + 1), min(design.taps, 200) + 1}) * 3
    lanes: list[list[Any]] = [[] for _ in range(design.lanes)]
    for length in sorted(lengths):
        for lane in lanes:
            chosen = rng.integers(edges["w"].size, size=length)
            # A group ends with the `decide` slot, which has no edge and so no evidence.
            z, w = (edges[name][..., chosen] * (np.arange(length) < length - 1) for name in "zw")
            total_z, total_w = stages.variable_sum(z.T, w)
            lane.append({"z": z, "w": w, "Z": total_z[:, None] + 0 * z, "W": total_w + 0 * w})
    merged = [joined(*lane) for lane in lanes]
    last = np.concatenate([np.arange(n) == n - 1 for n in sorted(lengths)])
    inputs: dict[str, Any] = {"own": merged, "last": last}
    inputs["final"] = rng.integers(2, size=len(last))
    inputs["marks"] = {name: rng.integers(2, size=len(last)) for name, _ in MARKS}
    total: Any = [{"z": lane["Z"], "w": lane["W"]} for lane in merged]
    return Bench("variable_sum", VariableSum(design), inputs, {**inputs, "total": total})


def _accumulator(design: Design, rng: np.random.Generator, edges: Vectors) -> Bench:
    """Send shares to only a few addresses, so that every forwarding distance occurs."""
    part = stages.share(design, *(edges[name] for name in ("gain", "power", "mean", "spread")))
    terms = np.vstack([part.signal, part.interference])
    count = terms.shape[1]
    addresses = rng.choice(rng.integers(MpShapes(design).sums_depth, size=4), count)
    fresh, clear = rng.random((2, count)) < 0.1
    held: dict[int, list[Ints]] = {}
    sums = np.empty_like(terms)
    for at, address in enumerate(addresses):
        fresh[at] |= address not in held or len(held[address]) == design.taps
        held[address] = [*([] if fresh[at] else held[address]), terms[:, at]]
        sums[:, at] = sum(held[address])
        if clear[at]:
            held[address] = []
    inputs: dict[str, Any] = {"address": addresses, "share": part._asdict(), "fresh": fresh}
    expected: Any = {"sum": {"signal": sums[:2], "interference": sums[2]}}
    return Bench("accumulator", Accumulator(design), {**inputs, "clear": clear}, expected)


def _stopping(design: Design, rng: np.random.Generator) -> Bench:
    """Test settled counts on and next to every threshold of the stopping rules."""
    margin, floor = limits(design)
    rows = []
    for _ in range(VECTORS // 2):
        limit = int(rng.integers(1, 8))
        counts: list[int] = []
        while True:
            best = max(counts, default=floor)
            previous = counts[-1] if counts else design.symbols
            near = [best, previous, best - margin, floor, int(rng.integers(design.symbols))]
            counts.append(int(np.clip(rng.choice(near) + rng.integers(-1, 2), 0, design.symbols)))
            ruling = stopping(design, counts, limit)
            rows.append((counts[-1], len(counts), limit, *ruling))
            if ruling.stop:
                break
    settled, iteration, most, take, stop = np.array(rows).T
    inputs = {"settled": settled, "iteration": iteration, "limit": most}
    return Bench("stopping", Stopping(design), inputs, {"take": take, "stop": stop})


def benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    """Return a testbench for every stage, with extreme, random and simulated inputs."""
    formats = design.formats
    real = _real_edges(design, rng)
    edges = joined(_random_edges(design, rng), real)
    edges["turn"] *= design.pulse_shape.in_time
    bench = partial(stage_bench, design, edges)
    sharing: tuple[Any, Any] = (stages.share, hardware.Share)
    if design.is_layered:
        sharing = (stages.share_change, hardware.ShareChange)
    return [
        bench(stages.tap_power, hardware.TapPower),
        _tap_gain(design, rng, edges),
        reciprocal_bench(
            rng, formats.variance, formats.precision, formats.reciprocal_index.width, design.lean
        ),
        bench(stages.evidence, hardware.Evidence),
        _variable_sum(design, rng, edges),
        bench(stages.extrinsic, hardware.Extrinsic),
        pmf_bench(design, rng, {"z": real["rest_z"], "w": real["rest_w"]}, shallow=design.lean),
        bench(stages.damping, hardware.Damping),
        bench(*sharing),
        _accumulator(design, rng, edges),
        bench(stages.totals, hardware.Totals),
        _stopping(design, rng),
        *(layered_benches(design, rng) if design.is_layered else []),
    ]
