"""What the regressions of the iterative detectors share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otfs_hdl.lib.memory import slice_depth
from otfs_model import Design, Frame, Paths, Static, simulate
from otfs_model.numeric.arrays import Ints
from otfs_tb.harness.benches import pack
from otfs_tb.harness.regression import Snapshot

_DATAPATH = "core.datapath"
TRIGGER = f"{_DATAPATH}.iterated"


class Stimulus(NamedTuple):
    """One frame as a detector takes it: that detector's settings, and the received words."""

    name: str
    settings: Any
    words: Ints

    def but(self, words: Ints | None = None, **settings: Any) -> "Stimulus":
        """The same frame with other words, or some other settings."""
        changed = replace(self.settings, **settings)
        return Stimulus(self.name, changed, self.words if words is None else words)


def link_frame(design: Design, rng: np.random.Generator, paths: Paths, margin_db: float) -> Frame:
    """A frame from the link, at `margin_db` over 10 log Es."""
    snr_db = margin_db + 10 * np.log10(design.constellation.energy)
    return simulate(design, Static(paths), snr_db, int(rng.integers(2**32))).frame


def banked(design: Design, values: Ints, lane: int) -> Ints:
    """`[..., row, column]` as `[..., address]`, for one lane's bank."""
    rows = values[..., lane :: design.lanes, :]
    return rows.swapaxes(-1, -2).reshape(*rows.shape[:-2], -1)


def contents(
    name: str, shape: Any, values: Any, limit: int, deep: bool = False, root: str = _DATAPATH
) -> Snapshot:
    """A `Ram`, or the slices of a `deep` one, that holds `[..., address]` or a dict of such.

    Of one far over `limit` words, evenly spaced ones count. The step is odd, to reach every block.
    """
    named, snapshot = isinstance(values, dict), {}
    depth = (next(iter(values.values())) if named else values).shape[-1]
    size = slice_depth(depth) if deep else depth
    for index, start in enumerate(range(0, depth, size)):
        count = min(size, depth - start)
        at = np.arange(start, start + count, (count - 1) // limit | 1)
        part = {field: x[..., at] for field, x in values.items()} if named else values[..., at]
        path = f"{name}.slice{index}" if deep else name
        snapshot[f"{root}.{path}.words"] = ((at - start).tolist(), pack(shape, part))
    return snapshot
