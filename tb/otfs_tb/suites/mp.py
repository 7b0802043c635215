"""The regression of the whole message-passing detector, with its state after each iteration."""

import numpy as np

from otfs_hdl.mp.timing import frame_cycles
from otfs_hdl.mp.words import Words
from otfs_model import Design
from otfs_model.arrays import Ints
from otfs_model.cores import mp as buses
from otfs_model.cores.results import reply_of
from otfs_model.mp import golden

from ..benches import pack
from ..regression import Case, Regression, Snapshot
from . import mp_frames

_DATAPATH = "core.datapath"

# Of a larger memory, evenly spaced words are compared.
_MOST_WORDS = 1 << 14


def _banked(design: Design, values: Ints, lane: int) -> Ints:
    """`[..., k, l]` as `[..., node]`, for one lane's bank."""
    rows = values[..., lane :: design.lanes, :]
    return rows.swapaxes(-1, -2).reshape(*rows.shape[:-2], -1)


def _snapshot(design: Design, state: golden.State) -> Snapshot:
    """The edge memory, whose address runs through a node's taps, and the totals."""
    words, memories = Words(design), {}
    for lane in range(design.lanes):
        mean, spread = (_banked(design, x, lane) for x in (state.mean, state.spread))
        edges = {"mean": mean.transpose(1, 2, 0).reshape(2, -1), "spread": spread.T.ravel()}
        totals = {
            name: _banked(design, getattr(state.totals, name), lane) for name, _ in words.totals
        }
        for name, layout, fields in (
            ("edges", words.message, edges),
            ("totals", words.totals, totals),
        ):
            depth = next(iter(fields.values())).shape[-1]
            addresses = np.arange(0, depth, (depth - 1) // _MOST_WORDS + 1)
            contents = pack(layout, {key: x[..., addresses] for key, x in fields.items()})
            memories[f"{_DATAPATH}.gather.{name}{lane}.words"] = (addresses.tolist(), contents)
    return memories


def regression(design: Design, rng: np.random.Generator) -> Regression:
    """Frames for the core `detector`."""
    cases = []
    for name, settings, grid in mp_frames.frames(design, rng):
        snapshots = []
        for state in golden.iterate(design, settings, grid):
            snapshots.append(_snapshot(design, state))
        clocks = frame_cycles(design, len(settings.delays), len(snapshots))
        request, reply = buses.request(design, settings, grid), reply_of(design, state.outcome)
        cases.append(Case(name, request, reply, clocks, snapshots))
    return Regression(buses.interface(design), cases, trigger=f"{_DATAPATH}.iterated")
