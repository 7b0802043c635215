"""The regression of the whole delay-time detector, with its state after each iteration."""

from functools import partial

import numpy as np

from otfs_hdl.blocks.dt.shapes import DtShapes
from otfs_hdl.blocks.dt.timing import frame_cycles
from otfs_hdl.lib.arithmetic import pair, word
from otfs_model import Design
from otfs_model.blocks.dt import golden
from otfs_model.blocks.dt import ports as buses
from otfs_model.bus.results import reply_of
from otfs_tb.harness.regression import Regression, Scenario, Snapshot

from ..pmf.iterative import TRIGGER, banked, contents
from .frames import frames

_MAX_ENTRIES = 1024


def _snapshot(design: Design, state: golden.ColumnState, last: bool) -> Snapshot:
    """Return the expected contents of the core's memories after an iteration.

    The soft symbols are left out after the `last` iteration, which overwrites them with results.
    """
    formats = design.formats
    memory = partial(contents, limit=_MAX_ENTRIES)
    snapshot = {**memory("gather.variances", word(formats.noise), state.variance)}
    snapshot |= memory("gather.totals", DtShapes(design).total, state.total)
    for lane in range(design.lanes):
        bank = banked(design, state.residual, lane)
        snapshot |= memory(f"gather.memory.bank{lane}", pair(formats.time_sample), bank, deep=True)
    if not last:
        soft = state.soft.reshape(2, -1)
        snapshot |= memory("refine.decide.symbols", pair(formats.mean), soft, deep=True)
    return snapshot


def regression(design: Design, rng: np.random.Generator, core: str = "detector") -> Regression:
    """Return test frames for `detector` or `receiver`, with expected outputs and state."""
    interface = buses.detector_interface(design, core)
    cases = []
    for name, settings, samples in frames(design, rng):
        snapshots = []
        for state, outcome, last in golden.iterate(design, settings, samples):
            snapshots.append(_snapshot(design, state, last))
            reply = reply_of(design, outcome)
        paths = len(settings.delays)
        lags = len(set(settings.delays))
        cycles = frame_cycles(design, core, paths, lags, len(snapshots))
        request = interface.request(buses.setting_values(settings), samples)
        cases.append(Scenario(name, request, reply, cycles, snapshots))
    return Regression(interface, cases, trigger=TRIGGER)
