"""The stages of the front end, written once for floating point and for fixed point.

A stage's argument `a` is the `Arithmetic` that does its rounding, and `formats` is the design's
`formats`. Converter samples come two per symbol, and everything after the matched filter is at one
per symbol. An `offset` is a carrier frequency offset (CFO), in cycles per symbol.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otfs_model.design import Design
from otfs_model.design.widths import Formats, default_widths
from otfs_model.link.pilots import zadoff_chu
from otfs_model.numeric.arrays import Array, Complexes, Ints, Reals

from ..ep.host import STRONGEST_ROW
from ..fft.plan import FftPlan
from . import air
from .air import LONG, MARK, PERIOD, REPEATS
from .floating import Arithmetic

_DEFAULTS = Formats(4, default_widths(4))

CONVERTER = _DEFAULTS.converter
"""The format of an ADC or DAC sample. It is the same in every design."""

OFFSET = _DEFAULTS.carrier_offset
"""The format of the CFO, in cycles per symbol. It is the same in every design."""

LAGS = 256
"""The long preamble is sought at this many lags, centred on the end of the candidate."""

WINDOW = LAGS + LONG + MARK
"""The number of symbols that `confirm` needs to see the long preamble and mode mark at any lag."""


PEAK_HOLD_SYMBOLS = 52 * PERIOD
"""A candidate (a peak of the timing metric) is final once unreplaced for this many symbols.

The hardware uses that time to confirm it.
"""

REPLACE_RATIO = 4
"""A candidate's metric is divided by this once it is a short preamble's length old.

A weaker peak can then replace it, so a preamble that breaks off does not hide the next one.
"""

METRIC_RATIO = 4
"""A run is a candidate only if its timing metric exceeds its energy divided by this."""

CONFIRM_RATIO = 16
"""A preamble's correlation power must peak above this many times the window's energy."""

NOISE_FLOOR_RATIO = 4
"""Correlation power up to this many times the window's energy counts as noise."""

FIRST_PATH_RATIO = 64
"""A path can be the first only if its power exceeds the strongest path's divided by this."""

_LEAD = 6


class Runs(NamedTuple):
    """Sums over runs of 16 blocks of 32 symbols r[n], which is the length of the short preamble.

    `autocorrelation` is `sum r[n] conj(r[n - 32])`, `power` is `sum |r[n]|^2`, and `dc` is the
    mean. Each array has one element per run.
    """

    autocorrelation: Complexes
    power: Reals
    dc: Complexes


class Lock(NamedTuple):
    """What the receiver learns from a confirmed preamble.

    `echo` is the symbol at which the long preamble's first path arrives, and `start` the symbol at
    which the first row begins. `confirm` counts both from the start of its window. `mode` is the
    mode's number, `offset` the coarse CFO, and `dc` the DC offset.
    """

    mode: int
    echo: int
    start: int
    offset: float
    dc: complex


def _convolve(values: Complexes, taps: Reals) -> Complexes:
    from otfs_model.numeric.fir import convolve  # numba is slow to import.

    return convolve(values, taps)


def _power(values: Complexes) -> Reals:
    return values.real**2 + values.imag**2


def _mean(a: Arithmetic, values: Complexes, formats: Formats, axis: int | None = None) -> Complexes:
    count = values.size if axis is None else values.shape[axis]
    factor = a.narrow(np.asarray(1 / count), formats.mean_factor)
    return a.narrow(values.sum(axis) * factor, formats.filtered)


def modulation(design: Design) -> FftPlan:
    """Return the plan of the inverse FFT that `assemble` applies to each column of the grid."""
    formats = design.formats
    return FftPlan(
        design.doppler_bins, formats.qam_point, formats.tx_symbol, formats.rotation, inverse=True
    )


def assemble(a: Arithmetic, design: Design, mode: int, labels: Array) -> Complexes:
    """Return a frame's symbols, preamble included, from the QAM `labels` of its data cells.

    The symbols have a mean power of 1, and the format `tx_symbol`.
    """
    qam = design.constellation
    guard = design.guard
    plan = modulation(design)
    symbols = np.empty(air.frame_symbols(design), complex)
    unique_word = a.narrow(zadoff_chu(guard), design.formats.tx_symbol)
    symbols[: air.PREAMBLE] = air.preamble(mode)
    rows = symbols[air.PREAMBLE + guard : -guard].reshape(design.shape)
    symbols[air.PREAMBLE :][:guard] = symbols[-guard:] = unique_word
    rows[:, :guard] = rows[:, -guard:] = unique_word
    points = qam.points / qam.energy**0.5
    rows[:, guard:-guard] = a.modulate(plan, points, labels.reshape(design.doppler_bins, -1))
    return symbols


def shape_pulses(a: Arithmetic, symbols: Complexes, formats: Formats) -> Complexes:
    """Interpolate symbols to two converter samples each, with the root-raised-cosine pulse.

    The first `air.SPAN` symbols only fill the filter, and give no samples.
    """
    taps = a.narrow(air.LEVEL * air.pulse(), formats.pulse_tap)
    phases = _convolve(symbols, taps[0::2]), _convolve(symbols[1:], taps[1::2])
    samples = a.narrow(np.stack(phases, 1).ravel(), CONVERTER)
    return saturate(samples)


def saturate(samples: Complexes) -> Complexes:
    """Clip I and Q to the converter's range, in place, and return the samples."""
    parts = samples.view(np.float64)
    np.clip(parts, -1, CONVERTER.high / CONVERTER.one, out=parts)
    return samples


def matched_filter(a: Arithmetic, samples: Complexes, formats: Formats) -> Complexes:
    """Filter converter samples with the pulse, and decimate to one value per symbol.

    The first 32 samples only fill the filter. The result has the format `filtered`.
    """
    taps = a.narrow(air.pulse(), formats.pulse_tap)
    symbols = _convolve(samples[0::2], taps[0::2])
    symbols += _convolve(samples[1::2], taps[1::2])[: len(symbols)]
    return a.narrow(symbols, formats.filtered)


def repeats(a: Arithmetic, symbols: Complexes, formats: Formats) -> Runs:
    """Return the autocorrelation at a lag of 32 symbols, the energy and the DC of each run.

    A run is 16 blocks of 32 symbols, and one starts at each block. Each block's mean is subtracted
    first, because DC would also correlate at that lag.
    """
    blocks = symbols.reshape(-1, PERIOD)
    means = _mean(a, blocks, formats, 1)
    blocks = blocks - means[:, None]
    return Runs(
        sliding_window_view(np.vecdot(blocks[:-1], blocks[1:]), REPEATS - 1).sum(1),
        sliding_window_view(np.vecdot(blocks, blocks).real, REPEATS).sum(1),
        _mean(a, sliding_window_view(means, REPEATS), formats, 1),
    )


def timing_metric(autocorrelation: Complexes, power: Reals) -> Reals:
    """Return about `|autocorrelation|`, or 0 where that is under a quarter of the run's `power`.

    The magnitude is approximated as `max(|I|, |Q|) + min(|I|, |Q|) / 2`, which needs no multiplier.
    """
    i, q = np.abs(autocorrelation.real), np.abs(autocorrelation.imag)
    magnitude = np.maximum(i, q) + np.minimum(i, q) / 2
    return np.asarray(magnitude * (METRIC_RATIO * magnitude > power))


def levels(power: Reals, formats: Formats) -> Ints:
    """Return the level of each mean power: the least integer with `power <= 2^(level / 2)`.

    One step of level is 1.5 dB.
    """
    mantissa, exponent = np.frexp(np.maximum(power, 4.0**-formats.filtered.fraction))
    # 181 / 256 approximates 1 / sqrt(2), the boundary between the two levels of an octave.
    return np.asarray(2 * exponent - (mantissa < 181 / 256), np.int64)


def gains(a: Arithmetic, level: Ints, formats: Formats, power: float = 1.0) -> Reals:
    """Return the amplitude gain that scales a signal at each `level` to the mean power `power`.

    The gain is `sqrt(power) 2^(-level / 4)`, formed as one of four mantissas and a shift.
    """
    return np.asarray(
        a.narrow(power**0.5 * 2 ** (level % 4 / -4), formats.level_gain) * 2.0 ** -(level // 4)
    )


def level_window(
    a: Arithmetic, window: Complexes, level: int, offset: float, formats: Formats
) -> Complexes:
    """Scale a preamble at `level` to a power near 1, and remove its CFO, for the correlator.

    The scale is a power of two and the rotation a multiple of 90 degrees, so neither needs a
    multiplier. They cost 1 dB of the correlation's gain of 27 dB. The result has the format
    `window`.
    """
    step = float(a.narrow(np.asarray(offset), OFFSET))
    quarters = np.floor(4 * step * np.arange(len(window))).astype(int) % 4
    derotated = window * np.array([1, -1j, -1, 1j])[quarters]
    return a.narrow(derotated * 2.0 ** -(level // 4), formats.window)


def echoes(window: Complexes) -> tuple[Reals, float]:
    """Correlate a window with the long preamble, to find the channel's paths.

    Return the correlation's power at each of `LAGS` lags, and the energy of the symbols it used.
    """
    spanned = window[: LAGS + LONG - 1]
    return _power(np.correlate(spanned, air.sequences()[1])), float(_power(spanned).sum())


def first_echo(design: Design, power: Reals, energy: float) -> int:
    """Return the lag of the channel's first path, given the `power` and `energy` from `echoes`.

    It finds the span of lags that fits in the guard and holds the most power above the noise floor,
    and takes the first significant path from the start of that span.
    """
    above = np.maximum(power - NOISE_FLOOR_RATIO * energy, 0)
    best = int(np.argmax(sliding_window_view(above, design.guard - lead(design)).sum(1)))
    return best + int(np.argmax(FIRST_PATH_RATIO * above[best:] > above.max()))


def lead(design: Design) -> int:
    """Return how many symbols before the first path each row is taken to start.

    This margin keeps the leading tail of that path's pulse inside the guard.
    """
    return min(_LEAD, design.guard // 4)


def mode_scores(window: Complexes, strongest: int) -> Reals:
    """Return the power of the correlation with each mode mark, at the strongest path's lag."""
    return _power(np.vecdot(air.sequences()[2], window[strongest + LONG :][:MARK]))


def confirm(a: Arithmetic, design: Design, window: Complexes, run: Runs) -> Lock | None:
    """Return the `Lock` of a candidate, or None if no long preamble follows it.

    `window` holds the `WINDOW` symbols to search, and `run` the candidate's sums. This check
    rejects an interfering tone, which correlates at a lag of 32 symbols as the short preamble does.
    """
    formats = design.formats
    offset = a.angle(complex(run.autocorrelation), formats.filtered) / PERIOD
    dc = complex(run.dc)
    window = level_window(
        a, window - dc, int(levels(run.power / air.SHORT, formats)), offset, formats
    )
    power, energy = echoes(window)
    if power.max() <= CONFIRM_RATIO * energy:
        return None
    mode = int(mode_scores(window, int(power.argmax())).argmax())
    echo = first_echo(design, power, energy)
    return Lock(mode, echo, echo + LONG + MARK + design.guard - lead(design), offset, dc)


def fine_offset(a: Arithmetic, design: Design, rows: Complexes, coarse: float) -> float:
    """Return the CFO, estimated from the phase step between the unique words of adjacent rows.

    That phase is ambiguous by whole cycles per row, so the estimate nearest to `coarse` is taken.
    """
    unique_words = rows[:, : design.guard]
    columns = design.delay_bins
    phase_step = a.angle(
        complex(np.vecdot(unique_words[:-1], unique_words[1:]).sum()), design.formats.filtered
    )
    return float(
        a.narrow(np.asarray((phase_step + round(coarse * columns - phase_step)) / columns), OFFSET)
    )


def frame_dc(a: Arithmetic, design: Design, rows: Complexes) -> complex:
    """Return a frame's DC offset: the mean of the columns that no echo of a unique word reaches.

    The other columns are left out because the unique word has a mean of its own.
    """
    return complex(_mean(a, rows[:-1, 2 * design.guard : -design.guard], design.formats))


def store(a: Arithmetic, design: Design, rows: Complexes) -> tuple[Complexes, Ints]:
    """Normalise each row's power for the frame buffer, so that a fade or a peak costs no precision.

    Return the rows in the format `stored_sample`, and the level that each row had.
    """
    formats = design.formats
    level = levels(np.vecdot(rows, rows).real / design.delay_bins, formats)
    # The last row holds only the closing unique word, so it shares the level of the row before.
    level[-1] = level[-2]
    scaled = rows * gains(a, level, formats, STRONGEST_ROW)[:, None]
    return a.narrow(scaled, formats.stored_sample), level


def read(
    a: Arithmetic, design: Design, stored: Complexes, level: Ints, dc: complex, offset: float
) -> Complexes:
    """Return the stored rows on one common scale, with the DC offset and the CFO removed.

    `stored` and `level` come from `store`. The strongest row keeps its scale, and the others regain
    their power relative to it. The result has the format `stored_sample`.
    """
    formats = design.formats
    rows = stored * a.narrow(gains(a, level.max() - level, formats), formats.level_gain)[:, None]
    rows -= a.narrow(dc * gains(a, level.max(), formats, STRONGEST_ROW), formats.levelled)
    rows = a.narrow(rows, formats.levelled)
    rows *= a.oscillator(offset, rows.size, formats.oscillator).reshape(rows.shape)
    return a.narrow(rows, formats.stored_sample)
