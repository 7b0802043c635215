"""Entry points of the compiled `mp` detector: they lay out a frame and run the kernel."""

from functools import lru_cache
from operator import attrgetter
from types import ModuleType
from typing import Any

import numpy as np

from otfs_model.blocks.pmf.fast.ending import Ending
from otfs_model.blocks.pmf.floating import decide
from otfs_model.bus.outcome import Outcome
from otfs_model.design import Design
from otfs_model.link.frame import Detection, Frame
from otfs_model.numeric.arrays import Array, Complexes, Ints, join, split
from otfs_model.numeric.vector import LANES

from ..floating import LEAST_VARIANCE
from ..host import ScaledTaps, TapSettings, scale_frame
from ..layers import Layers, layers_of
from ..stages import phasor_table, tap_power
from ..stopping import limits
from . import floating, golden
from .constants import constants, word_type
from .schedule import EdgeMemory, Rules, TapGraph, compiled

_WORD_LENGTHS = attrgetter("qam", "widths", "gamma")
"""Reads the design keys on which `constants` depends."""


def _padded(array: Array, length: int) -> Array:
    result = np.zeros((*array.shape[:-1], length), array.dtype)
    result[..., : array.shape[-1]] = array
    return result


def _by_lane(layers: Layers, coefficients: Array) -> Array:
    """Lay out the coefficients as `TapGraph` has them for the layered schedule."""
    parts = coefficients.reshape(3, -1, layers.interleave, layers.skew).transpose(3, 1, 0, 2)
    return parts.take(np.arange(LANES + layers.interleave - 1) % layers.interleave, -1)


@lru_cache(maxsize=64)
def _headroom(layers: Layers) -> Ints:
    """Return `TapGraph.headroom`. The interleave divides `LANES`, so all vectors are alike."""
    columns = np.arange(layers.columns)[:, None] + np.arange(LANES) * layers.skew
    return layers.columns - columns % layers.columns


def _run(
    design: Design,
    stages: ModuleType,
    numbers: Any,
    offsets: tuple[Ints, Ints],
    coefficients: Array,
    phasors: Array,
    grid: Array,
    iterations: int,
    usual: bool = False,
) -> Ending:
    """Allocate the kernel's arrays, run it on one frame, and return the final evidence.

    `stages` is the module of floating- or fixed-point stages, and `numbers` holds its constants.
    `offsets` has the taps' delays and Doppler shifts.
    """
    rows, columns = design.shape
    delays, shifts = offsets
    taps = len(delays)
    padded = -(-rows // LANES) * LANES
    if grid.shape != (2, rows, columns) or coefficients.shape != (3, taps, columns):
        raise ValueError("the grid or the coefficients do not have the design's shape")
    # The kernel checks no bounds, so the offsets are reduced here, as the golden model's rolls do.
    order = np.argsort(delays % columns)
    layers = layers_of(design)
    coefficients = coefficients.take(order, 1)
    graph = TapGraph(
        rows,
        design.pulse_shape.in_time,
        delays[order] % columns,
        shifts[order] % rows,
        layers.offsets(delays[order], shifts[order]),
        _by_lane(layers, coefficients) if design.is_layered else coefficients,
        _padded(phasors, padded),
        _padded(layers.by_layer(grid).swapaxes(1, 2), padded),
        _headroom(layers),
    )
    wide = grid.dtype
    # An odd length keeps the columns of a layer from all falling in the same sets of the cache.
    span = rows + padded + (layers.interleave > 1)
    fields = 4 if design.is_layered else 3
    lags = np.array(sorted(set(graph.offsets.tolist())))
    memory = EdgeMemory(
        messages=np.empty(columns * padded * taps * 3, f"{wide.kind}4"),
        totals=np.empty((fields, columns, span), wide),
        sums=np.zeros((3, columns, span), wide),
        gains=np.empty((taps, 3 * LANES if design.is_layered else 3), wide),
        targets=np.empty(taps, np.int64),
        edges=np.empty((taps, 3, LANES), wide),
        evidence=np.empty((3, columns, padded), wide),
        kept=np.empty((3, columns, padded), wide),
        lags=lags,
        held=np.zeros((layers.lateness + 1, len(lags), fields, padded), wide),
    )
    rules = Rules(max(iterations, 1), *limits(design), design.rules == "sample-code", layers.stride)
    detect = compiled(stages, design.constellation.side, usual, design.is_layered)
    status = detect(numbers, graph, rules, memory)
    kept = memory.kept[..., :rows].swapaxes(1, 2).astype(f"{wide.kind}8", order="C")
    kept = layers.by_column(kept)
    return Ending(kept[:2], kept[2], *status)


def solve(design: Design, scaled: ScaledTaps, y: Complexes) -> Detection:
    """Detect the grid `y` in floating point, given the scaled taps. `y` is not yet scaled."""
    qam = design.constellation
    taps = scaled.taps
    rows = design.doppler_bins
    sigma_2 = max(scaled.sigma_2, LEAST_VARIANCE)
    numbers = floating.EdgeNumbers(float(qam.energy), sigma_2, scaled.damping, 1 - design.gamma)
    i, q = taps.coefficients.real, taps.coefficients.imag
    run = _run(
        design,
        floating,
        numbers,
        (taps.delays, taps.shifts),
        np.array([i, q, i * i + q * q]),
        split(np.exp(-2j * np.pi / rows * np.arange(rows))),
        split(y * scaled.gain),
        design.iterations,
    )
    return decide(qam, join(run.z), run.w).detection(run.iterations, run.settled, **scaled.remarks)


def floating_detector(design: Design, frame: Frame) -> Detection:
    """Detect one frame as `mp.floating.detect` does, with the compiled kernel."""
    return solve(design, scale_frame(design, frame), frame.grid)


def fixed_detector(design: Design, settings: TapSettings, grid: Ints) -> Outcome:
    """Detect one frame with the compiled kernel, bit for bit as `mp.golden.detector`."""
    power = tap_power(design, settings.coefficients)
    word = word_type(design, len(settings.delays))
    run = _run(
        design,
        golden,
        constants(design)._replace(sigma_2=int(settings.sigma_2), damping=int(settings.damping)),
        (settings.delays, settings.shifts),
        np.concatenate([settings.coefficients, power[None]], dtype=word),
        phasor_table(design.doppler_bins, design.formats.phasor).astype(word),
        grid.astype(word, copy=False),
        int(settings.iterations),
        _WORD_LENGTHS(design) == _WORD_LENGTHS(golden.USUAL),
    )
    return run.outcome(design)
