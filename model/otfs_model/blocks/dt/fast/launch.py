"""Entry points of the compiled `dt` detector: they lay out a frame and run the kernel."""

from types import ModuleType
from typing import Any

import numpy as np

from otfs_model.blocks.pmf.fast.ending import Ending
from otfs_model.blocks.pmf.floating import decide
from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.link.frame import Detection, Frame
from otfs_model.numeric.arrays import Array, Ints, join, split
from otfs_model.numeric.vector import LANES

from .. import stages
from ..floating import detect, lag_channel
from ..golden import sort_paths
from ..host import PathSettings, scale_frame
from ..schedule import column_order, is_last
from . import floating, golden
from .schedule import ColumnMemory, LagGraph, compiled


def _run(
    design: Design,
    arithmetic: ModuleType,
    arguments: tuple[Any, Any],
    graph: LagGraph,
    samples: Array,
    priors: tuple[Any, Any],
    limit: int,
) -> Ending:
    """Allocate the kernel's arrays, iterate on one frame, and return the final evidence.

    `arithmetic` is the module of stages, and `arguments` are its constants and path tables.
    `priors` are the initial variances of a symbol and of a received sample.
    """
    rows, columns = design.shape
    # The kernel checks no bounds.
    if (
        samples.shape != (2, rows, columns)
        or not 0 <= graph.delays[0] <= graph.delays[-1] < columns
    ):
        raise ValueError("the samples or the delays do not fit the design's grid")
    span = rows + LANES
    lags = len(graph.delays)
    wide = samples.dtype
    narrow = np.int32 if wide.kind == "i" else wide
    residual, soft, z = np.zeros((3, columns, 2, span), narrow)
    residual[..., :rows] = samples.transpose(2, 0, 1)
    variance, total, w = (np.full(columns, value, wide) for value in (*priors, 0))
    shapes = ((lags, 2, span), lags, (2, span), (2, 2, span), LANES)
    memory = ColumnMemory(
        residual, soft, z, variance, total, w, *(np.zeros(x, wide) for x in shapes)
    )

    sweep = compiled(arithmetic, design.constellation.side)
    last = False
    settled: list[int] = []
    saturations = 0
    while not last:
        last = is_last(design, settled, limit)
        settled_count, saturated = sweep(*arguments, graph, memory)
        settled.append(settled_count)
        saturations += saturated
    evidence = z[..., :rows].transpose(1, 2, 0).astype(wide, order="C")
    return Ending(evidence, w, len(settled), settled[-1], saturations)


def floating_detector(design: Design, frame: Frame) -> Detection:
    """Detect one frame as `dt.floating.detect` does, with the compiled kernel.

    The kernel's FFT needs N to be a power of two, at least 4. Other grids use the NumPy model.
    """
    if design.doppler_bins < 4 or design.doppler_bins.bit_count() > 1:
        return detect(design, frame)
    qam = design.constellation
    scaled = scale_frame(design, frame)
    channel = lag_channel(design, scaled)
    bounds = np.cumsum([0, *np.bincount(channel.lag_of_path)])
    run = _run(
        design,
        floating,
        (floating.constants(design, channel), floating.path_tables(channel)),
        LagGraph(design.doppler_bins, column_order(design), channel.lags, bounds, channel.powers),
        split(frame.samples * scaled.gain),
        (qam.energy, channel.sigma_2 + qam.energy * channel.powers.sum()),
        design.iterations,
    )
    return decide(qam, join(run.z), run.w).detection(run.iterations, run.settled, **scaled.remarks)


def fixed_detector(design: Design, settings: PathSettings, samples: Ints) -> Outcome:
    """Detect one frame with the compiled kernel, bit for bit as `dt.golden.detector`."""
    lags = sort_paths(settings)
    prior = np.asarray(stages.prior_variance(design))
    bounds = np.append(lags.starts, len(lags.order))
    run = _run(
        design,
        golden,
        (golden.constants(design), golden.path_words(design, settings, lags)),
        LagGraph(design.doppler_bins, column_order(design), lags.delays, bounds, lags.powers),
        samples.astype(np.int64, copy=False),
        (prior, settings.sigma_2 + stages.interference(design, lags.powers, prior).sum()),
        settings.iterations,
    )
    return run.outcome(design)
