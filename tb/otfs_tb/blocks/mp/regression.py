"""The regression of the whole message-passing detector, with its state after each iteration."""

from typing import Any

import numpy as np

from otfs_hdl.blocks.mp.shapes import MpShapes
from otfs_hdl.blocks.mp.timing import frame_cycles
from otfs_model import Design
from otfs_model.blocks.mp import golden
from otfs_model.blocks.mp import ports as buses
from otfs_model.blocks.mp.host import TapSettings
from otfs_model.bus.results import reply_of
from otfs_model.numeric.arrays import Ints
from otfs_tb.harness.regression import Regression, Scenario, Snapshot

from ..pmf.iterative import TRIGGER, banked, contents
from .frames import frames

_MAX_ENTRIES = 2048

# By the time a layered iteration's last total is stored, the next has written some of its edges.
# Their number is below the latency from the new message to the total, which this bounds.
_OVERWRITTEN = 20


def _edge_memory(design: Design, lane: int, mean: Ints, spread: Ints) -> Snapshot:
    """Return one lane's expected edge memory. The tap runs fastest in an edge address."""
    mean, spread = (banked(design, x, lane) for x in (mean, spread))
    edges = {"mean": mean.transpose(1, 2, 0).reshape(2, -1), "spread": spread.T.ravel()}
    shape = MpShapes(design).message
    return contents(f"gather.edges{lane}", shape, edges, _MAX_ENTRIES, deep=True)


def _snapshot(design: Design, state: golden.EdgeState) -> Snapshot:
    """Return the expected totals and edge memory after a flooding iteration."""
    shapes = MpShapes(design)
    snapshot: dict[str, Any] = {}
    for lane in range(design.lanes):
        totals = {x: banked(design, getattr(state.totals, x), lane) for x, _ in shapes.totals}
        snapshot |= contents(f"gather.totals{lane}", shapes.totals, totals, _MAX_ENTRIES)
        snapshot |= _edge_memory(design, lane, state.mean, state.spread)
    return snapshot


def _layered_snapshot(
    design: Design, settings: TapSettings, half: int, iteration: int, state: golden.EdgeState
) -> Snapshot:
    """Return the newest version of every total, and the edge memory, after a layered iteration."""
    shapes = MpShapes(design)
    layers = shapes.layers
    # In an iteration, each distinct offset changes each layer of observations once.
    changes = iteration * len(set(layers.offsets(settings.delays, settings.shifts).tolist()))
    first_node = (changes % (1 << shapes.version_bits) * shapes.halves + half) * shapes.nodes
    snapshot: dict[str, Any] = {}
    for lane in range(design.lanes):
        by_layer = {x: layers.by_layer(getattr(state.totals, x)) for x, _ in shapes.stored}
        totals = {name: banked(design, x, lane) for name, x in by_layer.items()}
        found = contents(f"gather.totals{lane}", shapes.stored, totals, _MAX_ENTRIES)
        for path, (nodes, entries) in found.items():
            snapshot[path] = ([first_node + node for node in nodes], entries)

        by_turn = (layers.by_layer(x)[..., layers.order()] for x in (state.mean, state.spread))
        edges = _edge_memory(design, lane, *by_turn)
        path, (addresses, entries) = next(iter(edges.items()))
        skipped = int(np.searchsorted(addresses, _OVERWRITTEN))
        snapshot |= {**edges, path: (addresses[skipped:], entries[skipped:])}
    return snapshot


def regression(design: Design, rng: np.random.Generator) -> Regression:
    """Return test frames for the core `detector`, with the expected outputs and state."""
    interface = buses.detector_interface(design)
    cases = []
    for number, (name, settings, grid) in enumerate(frames(design, rng)):
        snapshots = []
        for iteration, state in enumerate(golden.iterate(design, settings, grid), 1):
            snapshots.append(
                _layered_snapshot(design, settings, number % 2, iteration, state)
                if design.is_layered
                else _snapshot(design, state)
            )
        cycles = frame_cycles(design, len(settings.delays), len(snapshots))
        request = interface.request(buses.setting_values(settings), grid)
        reply = reply_of(design, state.outcome)
        cases.append(Scenario(name, request, reply, cycles, snapshots))
    return Regression(interface, cases, trigger=TRIGGER)
