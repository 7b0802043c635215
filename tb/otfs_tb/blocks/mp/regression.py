"""The regression of the whole message-passing detector, with its state after each iteration."""

from typing import Any

import numpy as np

from otfs_hdl.blocks.mp.shapes import MpShapes
from otfs_hdl.blocks.mp.timing import frame_cycles
from otfs_model import Design
from otfs_model.blocks.mp import golden
from otfs_model.blocks.mp import ports as buses
from otfs_model.bus.results import reply_of
from otfs_tb.harness.regression import Regression, Scenario, Snapshot

from ..pmf.iterative import TRIGGER, banked, contents
from .frames import frames

_MAX_ENTRIES = 2048


def _snapshot(design: Design, state: golden.EdgeState) -> Snapshot:
    """Return the expected totals and edge memory. The tap runs fastest in an edge address."""
    shapes = MpShapes(design)
    snapshot: dict[str, Any] = {}
    for lane in range(design.lanes):
        totals = {x: banked(design, getattr(state.totals, x), lane) for x, _ in shapes.totals}
        snapshot |= contents(f"gather.totals{lane}", shapes.totals, totals, _MAX_ENTRIES)
        mean, spread = (banked(design, x, lane) for x in (state.mean, state.spread))
        edges = {"mean": mean.transpose(1, 2, 0).reshape(2, -1), "spread": spread.T.ravel()}
        snapshot |= contents(f"gather.edges{lane}", shapes.message, edges, _MAX_ENTRIES, deep=True)
    return snapshot


def regression(design: Design, rng: np.random.Generator) -> Regression:
    """Return test frames for the core `detector`, with the expected outputs and state."""
    interface = buses.detector_interface(design)
    cases = []
    for name, settings, grid in frames(design, rng):
        snapshots = []
        for state in golden.iterate(design, settings, grid):
            snapshots.append(_snapshot(design, state))
        cycles = frame_cycles(design, len(settings.delays), len(snapshots))
        request = interface.request(buses.setting_values(settings), grid)
        reply = reply_of(design, state.outcome)
        cases.append(Scenario(name, request, reply, cycles, snapshots))
    return Regression(interface, cases, trigger=TRIGGER)
