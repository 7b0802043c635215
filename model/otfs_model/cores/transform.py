"""One transform of an array at its true scale, in any engine."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.modem import golden
from ..blocks.modem import ports as buses
from ..bus.interface import Request
from ..design import Design
from ..design.settings import MAX_BINS
from ..errors import InputError
from ..link.channel import finite
from ..numeric import transforms
from ..numeric.arrays import Complexes, Ints, Reals, join, split
from ..receiver.engines import HasCores, fit_grid, make_engine

TRANSFORMS = {
    "isfft": ("isfft", transforms.isfft),
    "sfft": ("sfft", transforms.sfft),
    "modulate": ("modulator", transforms.modulate),
    "demodulate": ("demodulator", transforms.demodulate),
}
"""Each transform's core, and its floating-point function."""


@dataclass(frozen=True, eq=False)
class Transformed:
    """The result at its true scale. `cycles` comes from the `rtl` engine alone."""

    array: Complexes
    cycles: int | None = None


def _through_core(design: Design, core: str, words: Ints, engine: str) -> tuple[Ints, int | None]:
    if engine == "fixed":
        design.require_hardware()
        return golden.transform(design, core, words), None
    if not isinstance(hardware := make_engine(engine, design), HasCores):
        raise InputError(f"the engine {engine!r} only detects; choose float, fixed or rtl")
    interface = buses.transform_interface(design, core)
    reply = hardware.exchange(core, Request({}, buses.pack(interface.input, words)))
    return buses.unpack(interface.output, reply.data).reshape(words.shape), reply.cycles


def transform(
    name: str, array: ArrayLike, design: Design | None = None, engine: str = "fixed"
) -> Transformed:
    """`isfft`, `sfft`, `modulate` or `demodulate` an N x M array; time samples are N rows of M.

    The design takes the array's grid. For the fixed and RTL engines, the array's peak is put at
    full scale, and the result is scaled back.
    """
    if name not in TRANSFORMS:
        raise InputError(f"unknown transform {name!r}; choose one of {', '.join(TRANSFORMS)}")
    core, exact = TRANSFORMS[name]
    axes = split(finite("the array", array))
    if len(shape := axes.shape[1:]) != 2 or not 1 <= min(shape) <= max(shape) <= MAX_BINS:
        raise InputError(f"the array has the shape {shape}; it must be N x M, each 1 to {MAX_BINS}")
    design = fit_grid(design or Design(), shape, "array")
    peak, cycles = float(np.abs(axes).max()) or 1.0, None
    result: Reals
    if engine == "float":
        result = split(exact(join(axes / peak)))
    else:
        high = design.formats.transform.high
        words = np.rint(axes / peak * high).astype(np.int64)
        words, cycles = _through_core(design, core, words, engine)
        result = words / high
    with np.errstate(over="ignore"):
        result = result * peak
    if not np.isfinite(result).all():
        raise InputError(
            f"the array reaches {peak:.0e}, and its transform overflows; scale it down"
        )
    return Transformed(join(result), cycles)
