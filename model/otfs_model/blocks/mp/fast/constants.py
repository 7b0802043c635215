"""A design's word lengths and lookup tables, packed for the fixed-point kernel of `mp`."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from otfs_model.blocks.pmf.fast.golden import PmfTables, pmf_tables
from otfs_model.design import Design
from otfs_model.numeric.narrowing import Inversion, Narrowing, narrowing

from ..stages import prior_spread


class EdgeTables(NamedTuple):
    """The constants of the fixed-point kernel.

    Each `Narrowing` says how to requantise (round and saturate) the value of that name in
    `mp.stages`. Each `*_up` is a left shift that aligns the binary points of two terms of a sum.
    """

    sigma_2: int
    damping: int
    pmf: PmfTables
    prior: int
    derive_spread: bool
    mean_one: int
    gain: Narrowing
    interference: Narrowing
    precision: Inversion
    matched: Narrowing
    z: Narrowing
    w: Narrowing
    step: Narrowing
    residual: Narrowing
    correlation_up: int
    own_up: int
    sample_up: int
    signal_up: int


@lru_cache(maxsize=64)
def constants(design: Design) -> EdgeTables:
    """Return a design's constants, with `sigma_2` and `damping` at 0 for each frame to set."""
    formats = design.formats
    correlation = formats.coefficient.fraction + formats.residual.fraction
    own = formats.power.fraction + formats.mean.fraction
    signal = formats.coefficient.fraction + formats.mean.fraction
    matched = max(correlation, own)
    rest = max(formats.sample.fraction, signal)
    return EdgeTables(
        pmf=pmf_tables(design),
        sigma_2=0,
        damping=0,
        prior=prior_spread(design),
        derive_spread=design.derive_spread,
        mean_one=formats.mean.one,
        gain=narrowing(formats.coefficient.fraction + formats.phasor.fraction, formats.coefficient),
        interference=narrowing(formats.power.fraction + formats.spread.fraction, formats.variance),
        precision=Inversion.of(formats.variance, formats.precision, formats.reciprocal_index.width),
        matched=narrowing(matched, formats.matched),
        z=narrowing(formats.matched.fraction + formats.precision.fraction, formats.evidence),
        w=narrowing(formats.power.fraction + formats.precision.fraction, formats.evidence),
        step=narrowing(formats.damping.fraction + formats.mean.fraction, formats.mean),
        residual=narrowing(rest, formats.residual),
        correlation_up=matched - correlation,
        own_up=matched - own,
        sample_up=rest - formats.sample.fraction,
        signal_up=rest - signal,
    )


@lru_cache(maxsize=256)
def word_type(design: Design, taps: int) -> type[np.int32 | np.int64]:
    """Return the kernel's integer type: int32 if no frame can overflow it, else int64.

    Vectors of int32 are much faster. Only 4-QAM can use them, because the PMF update of denser QAM
    has wider products. `taps` is the number of taps in use.
    """
    formats = design.formats
    tables = constants(design)
    h = -formats.coefficient.low
    mean = -formats.mean.low
    evidence = -formats.evidence.low
    correlation = 2 * h * -formats.residual.low
    own = formats.power.high * mean
    # A change of the mean, which the layered schedule multiplies, may be twice a mean.
    signal = max(taps, 2) * 2 * h * mean
    peaks = (
        tables.gain.peak(2 * h * -formats.phasor.low),
        tables.interference.peak(formats.power.high * formats.spread.high),
        tables.precision.result.peak(4 << tables.precision.index_bits + formats.variance.width),
        formats.variance.high << tables.precision.index_bits,
        tables.matched.peak((correlation << tables.correlation_up) + (own << tables.own_up)),
        tables.z.peak(-formats.matched.low * formats.precision.high),
        tables.pmf.gap.peak(4 * evidence),
        mean << formats.spread.width,
        tables.step.peak(formats.damping.high * max(2 * mean, formats.spread.high)),
        tables.pmf.spread.peak(8 * mean**2) + 2 * formats.spread.high,
        tables.residual.peak(
            (-formats.sample.low << tables.sample_up) + (signal << tables.signal_up)
        ),
        (taps + 1) * max(evidence, formats.variance.high),
    )
    return np.int32 if design.qam == 4 and max(peaks) < 1 << 31 else np.int64
