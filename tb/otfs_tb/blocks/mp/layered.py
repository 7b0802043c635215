"""Testbenches of the stages that keep the layered schedule in order."""

import numpy as np

from otfs_hdl.blocks.mp.layered.rulings import FlagCount, IterationRuling
from otfs_hdl.blocks.mp.layered.tables import Versions
from otfs_hdl.blocks.mp.shapes import MpShapes
from otfs_model import Design
from otfs_model.blocks.mp.stopping import stopping
from otfs_model.bus.results import MOST_SATURATIONS
from otfs_tb.harness.benches import Bench

from ..pmf.stages import VECTORS


def _versions(design: Design, rng: np.random.Generator) -> Bench:
    """Send turns that change only a few layers, so that each has many versions in flight."""
    shapes = MpShapes(design)
    lateness = shapes.layers.lateness
    busy = rng.choice(design.delay_bins, 3, replace=False)
    turns: list[set[int]] = []
    rows = []
    for _ in range(VECTORS):
        changed = rng.choice(busy, rng.integers(1, 5)).tolist()
        restart = rng.random() < 0.03
        for slot, layer in enumerate([*changed, changed[-1]]):
            due = sum(layer in turn for turn in turns[: max(len(turns) - lateness, 0)])
            newest = sum(layer in turn for turn in turns)
            rows.append((layer, slot == len(changed), restart, due, newest + 1))
        turns = [] if restart else [*turns, set(changed)]
    layers, turn_ends, restarts, read, write = np.array(rows).T
    inputs = {"layer": layers, "turn_ends": turn_ends, "restart": restarts}
    count = 1 << shapes.version_bits
    expected = {"read": read % count, "write": write % count}
    return Bench("versions", Versions(design), inputs, expected)


def _flag_count(design: Design, rng: np.random.Generator) -> Bench:
    """Count iterations of one beat up to the most, the last with every flag set."""
    flags = min(2 * design.lanes, 32)
    most = 7
    lengths = [*rng.integers(1, most + 1, VECTORS // 4), most]
    bits = rng.integers(2, size=(sum(lengths), flags))
    bits[-most:] = 1
    ends = np.cumsum(lengths)
    inputs = {"flags": bits @ (1 << np.arange(flags)), "final": np.isin(range(ends[-1]), ends - 1)}
    counts = np.add.reduceat(bits.sum(1), ends - lengths)
    return Bench("flag_count", FlagCount(flags, most), inputs, {"count": counts})


def _iteration_ruling(design: Design, rng: np.random.Generator) -> Bench:
    """Rule on short frames, with so many saturations that some frames reach the status's limit."""
    most = MOST_SATURATIONS // 4
    rows = []
    for frame in range(VECTORS // 4):
        limit = int(rng.integers(1, 8))
        counts: list[int] = []
        total = 0
        while True:
            counts.append(int(rng.integers(design.symbols * 3 // 4, design.symbols + 1)))
            added = rng.integers(most + 1, size=2)
            total = min(total + int(added.sum()), MOST_SATURATIONS)
            ruling = stopping(design, counts, limit)
            rows.append((counts[-1], *added, len(counts), limit, frame % 2, *ruling, total))
            if ruling.stop:
                break
    names = ("settled", "on_reading", "on_writing", "iteration", "limit", "half")
    values = dict(zip((*names, "take", "stop", "saturations"), np.array(rows).T, strict=True))
    expected = {**values, "iterations": values["iteration"]}
    return Bench("iteration_ruling", IterationRuling(design, most), values, expected)


def layered_benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    """Return a testbench for each stage that only the layered schedule has, but `ShareChange`."""
    return [bench(design, rng) for bench in (_versions, _flag_count, _iteration_ruling)]
