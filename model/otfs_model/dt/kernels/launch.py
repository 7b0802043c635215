"""Laying a frame out for the kernel, and reading the decisions from what it leaves."""

from types import ModuleType
from typing import Any

import numpy as np

from ...arrays import Ints, join, split
from ...design import Design
from ...frame import Detection, Frame
from ...golden.outcome import Outcome
from ...kernels.ending import Ending
from ...kernels.schedule import Array
from ...kernels.vector import LANES
from ...pmf import decide
from .. import stages
from ..floating import lag_channel
from ..golden import sort_paths
from ..host import Settings
from ..problem import pose
from ..schedule import column_order, is_last
from . import fixed, floating
from .schedule import Graph, Memory, compiled


def _run(
    design: Design,
    arithmetic: ModuleType,
    arguments: tuple[Any, Any],
    graph: Graph,
    samples: Array,
    priors: tuple[Any, Any],
    limit: int,
) -> Ending:
    rows, columns = design.shape
    # The kernel checks no bounds.
    if (
        samples.shape != (2, rows, columns)
        or not 0 <= graph.delays[0] <= graph.delays[-1] < columns
    ):
        raise ValueError("the samples or the delays do not fit the design's grid")
    span, lags, wide = rows + LANES, len(graph.delays), samples.dtype
    narrow = np.int32 if wide.kind == "i" else wide
    residual, soft, z = np.zeros((3, columns, 2, span), narrow)
    residual[..., :rows] = samples.transpose(2, 0, 1)
    variance, total, w = (np.full(columns, value, wide) for value in (*priors, 0))
    shapes = ((lags, 2, span), lags, (2, span), (2, 2, span), LANES)
    memory = Memory(residual, soft, z, variance, total, w, *(np.zeros(x, wide) for x in shapes))

    sweep, last = compiled(arithmetic, design.constellation.side), False
    settled: list[int] = []
    saturations = 0
    while not last:
        last = is_last(design, settled, limit)
        sure, saturated = sweep(*arguments, graph, memory)
        settled.append(sure)
        saturations += saturated
    evidence = z[..., :rows].transpose(1, 2, 0).astype(wide, order="C")
    return Ending(evidence, w, len(settled), settled[-1], saturations)


def floating_detector(design: Design, frame: Frame) -> Detection:
    """The twin of `dt.floating.detect`."""
    qam, problem = design.constellation, pose(design, frame)
    channel = lag_channel(design, problem)
    bounds = np.cumsum([0, *np.bincount(channel.lag_of_path)])
    run = _run(
        design,
        floating,
        (floating.constants(design, channel), floating.path_tables(channel)),
        Graph(design.doppler_bins, column_order(design), channel.lags, bounds, channel.powers),
        split(frame.samples * problem.gain),
        (qam.energy, channel.sigma_2 + qam.energy * channel.powers.sum()),
        design.iterations,
    )
    verdict, eta = decide(qam, join(run.z), run.w), run.settled / design.symbols
    return Detection(verdict.symbols, verdict.llr, run.iterations, eta, notes=problem.notes)


def fixed_detector(design: Design, settings: Settings, samples: Ints) -> Outcome:
    """The twin of `dt.golden.detector`: the same words."""
    lags, prior = sort_paths(settings), np.asarray(stages.prior_variance(design))
    bounds = np.append(lags.starts, len(lags.order))
    run = _run(
        design,
        fixed,
        (fixed.constants(design), fixed.path_words(design, settings, lags)),
        Graph(design.doppler_bins, column_order(design), lags.delays, bounds, lags.powers),
        samples.astype(np.int64, copy=False),
        (prior, settings.sigma_2 + stages.interference(design, lags.powers, prior).sum()),
        settings.iterations,
    )
    return run.outcome(design)
