"""The stages of the front end. Each takes the `Arithmetic` of its engine, `a`.

Samples come two to a symbol, and all after the matched filter is at one. An offset is in turns a
symbol.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otfs_model.design import Design
from otfs_model.link.pilots import zadoff_chu
from otfs_model.numeric.arrays import Array, Complexes, Ints, Reals
from otfs_model.numeric.format import Format

from ..ep.host import STRONGEST_ROW
from ..fft.plan import FftPlan
from . import air
from .air import LONG, MARK, PERIOD, REPEATS
from .floating import Arithmetic

CONVERTER = Format(12, 11)
POINT = Format(12, 10)
SYMBOL = Format(14, 11)
TAP = Format(14, 13)
FILTERED = Format(16, 13)
PHASOR = Format(12, 10)
GAIN = Format(12, 11, signed=False)
LEVELLED = Format(14, 10)
WINDOWED = Format(5, 2)
OFFSET = Format(21, 24)
RECIPROCAL = Format(30, 30, signed=False)

LAGS = 256
"""The long part is sought at so many places, centred on the candidate's end."""

WINDOW = LAGS + LONG + MARK

PATIENCE = 52 * PERIOD
"""A candidate stands once no other has come for so many symbols. It is confirmed meanwhile."""

YIELDING = 4
"""Once its own short part has passed, a candidate yields to one that is so many times smaller."""

LIKENESS, CONFIRMED, NOISE_FLOOR, FAINTEST_ECHO = 4, 16, 4, 64
"""The ratios in `likeness`, `confirm` and `first_echo`."""

_LEAD = 6


class Runs(NamedTuple):
    """Of each run of 16 blocks of 32: `sum r[n] conj(r[n - 32])`, `sum |r|^2`, and the mean."""

    alike: Complexes
    power: Reals
    dc: Complexes


class Lock(NamedTuple):
    """What a preamble tells. The places are in its window.

    `echo` is where the long part first arrives, and `start` where the first row is to be cut.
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


def _mean(a: Arithmetic, values: Complexes, axis: int | None = None) -> Complexes:
    count = values.size if axis is None else values.shape[axis]
    return a.narrow(values.sum(axis) * a.narrow(np.asarray(1 / count), RECIPROCAL), FILTERED)


def modulation(design: Design) -> FftPlan:
    """The transform of `assemble`."""
    return FftPlan(design.doppler_bins, POINT, SYMBOL, design.formats.rotation, inverse=True)


def assemble(a: Arithmetic, design: Design, mode: int, labels: Array) -> Complexes:
    """A frame's symbols, from the labels of its data cells. Out: `SYMBOL`, at a power of 1."""
    qam, guard, plan = design.constellation, design.guard, modulation(design)
    symbols, word = (
        np.empty(air.frame_symbols(design), complex),
        a.narrow(zadoff_chu(guard), SYMBOL),
    )
    symbols[: air.PREAMBLE] = air.preamble(mode)
    rows = symbols[air.PREAMBLE + guard : -guard].reshape(design.shape)
    symbols[air.PREAMBLE :][:guard] = rows[:, :guard] = rows[:, -guard:] = symbols[-guard:] = word
    points = qam.points / qam.energy**0.5
    rows[:, guard:-guard] = a.modulate(plan, points, labels.reshape(design.doppler_bins, -1))
    return symbols


def shape_pulses(a: Arithmetic, symbols: Complexes) -> Complexes:
    """Two samples for each symbol after the first `SPAN`. In: `SYMBOL`. Out: `CONVERTER`."""
    taps = a.narrow(air.LEVEL * air.pulse(), TAP)
    phases = _convolve(symbols, taps[0::2]), _convolve(symbols[1:], taps[1::2])
    samples = a.narrow(np.stack(phases, 1).ravel(), CONVERTER)
    return saturate(samples)


def saturate(samples: Complexes) -> Complexes:
    """Hold each axis within a converter's range, in place."""
    parts = samples.view(np.float64)
    np.clip(parts, -1, CONVERTER.high / CONVERTER.one, out=parts)
    return samples


def matched_filter(a: Arithmetic, samples: Complexes) -> Complexes:
    """A symbol for every second sample after the first 32. In: `CONVERTER`. Out: `FILTERED`."""
    taps = a.narrow(air.pulse(), TAP)
    symbols = _convolve(samples[0::2], taps[0::2])
    symbols += _convolve(samples[1::2], taps[1::2])[: len(symbols)]
    return a.narrow(symbols, FILTERED)


def repeats(a: Arithmetic, symbols: Complexes) -> Runs:
    """How much each run of blocks repeats. Each block first loses its mean, as DC repeats too."""
    blocks = symbols.reshape(-1, PERIOD)
    means = _mean(a, blocks, 1)
    blocks = blocks - means[:, None]
    return Runs(
        sliding_window_view(np.vecdot(blocks[:-1], blocks[1:]), REPEATS - 1).sum(1),
        sliding_window_view(np.vecdot(blocks, blocks).real, REPEATS).sum(1),
        _mean(a, sliding_window_view(means, REPEATS), 1),
    )


def likeness(alike: Complexes, power: Reals) -> Reals:
    """About `|alike|`, or 0 where that is under a quarter of the power."""
    i, q = np.abs(alike.real), np.abs(alike.imag)
    size = np.maximum(i, q) + np.minimum(i, q) / 2
    return np.asarray(size * (LIKENESS * size > power))


def levels(power: Reals) -> Ints:
    """A mean power in steps of 1.5 dB, rounded up: `power <= 2^(level / 2)`."""
    mantissa, exponent = np.frexp(np.maximum(power, 4.0**-FILTERED.fraction))
    return np.asarray(2 * exponent - (mantissa < 181 / 256), np.int64)


def gains(a: Arithmetic, level: Ints, power: float = 1.0) -> Reals:
    """What takes a level to a power: one of four mantissas, and a shift."""
    return np.asarray(a.narrow(power**0.5 * 2 ** (level % 4 / -4), GAIN) * 2.0 ** -(level // 4))


def level_window(a: Arithmetic, window: Complexes, level: int, offset: float) -> Complexes:
    """A preamble at a power near 1, turned back by its offset in quarter turns. Out: `WINDOWED`.

    Both are coarse, and need no multiplier. They cost the correlation 1 dB of its gain of 27.
    """
    step = float(a.narrow(np.asarray(offset), OFFSET))
    quarters = np.floor(4 * step * np.arange(len(window))).astype(int) % 4
    turned = window * np.array([1, -1j, -1, 1j])[quarters]
    return a.narrow(turned * 2.0 ** -(level // 4), WINDOWED)


def echoes(window: Complexes) -> tuple[Reals, float]:
    """The power of the long part at each of `LAGS` places, and the energy of all that they span."""
    spanned = window[: LAGS + LONG - 1]
    return _power(np.correlate(spanned, air.sequences()[1])), float(_power(spanned).sum())


def first_echo(design: Design, power: Reals, energy: float) -> int:
    """The first echo in the stretch of a guard that holds the most power."""
    above = np.maximum(power - NOISE_FLOOR * energy, 0)
    best = int(np.argmax(sliding_window_view(above, design.guard - lead(design)).sum(1)))
    return best + int(np.argmax(FAINTEST_ECHO * above[best:] > above.max()))


def lead(design: Design) -> int:
    """Rows are cut this much before the first echo, so that the guard holds its leading tail."""
    return min(_LEAD, design.guard // 4)


def mode_scores(window: Complexes, strongest: int) -> Reals:
    """The power of each mode's mark, along the strongest echo."""
    return _power(np.vecdot(air.sequences()[2], window[strongest + LONG :][:MARK]))


def confirm(a: Arithmetic, design: Design, window: Complexes, run: Runs) -> Lock | None:
    """Read the `WINDOW` of a candidate. A tone repeats too, but has no long part."""
    offset, dc = a.angle(complex(run.alike)) / PERIOD, complex(run.dc)
    window = level_window(a, window - dc, int(levels(run.power / air.SHORT)), offset)
    power, energy = echoes(window)
    if power.max() <= CONFIRMED * energy:
        return None
    mode = int(mode_scores(window, int(power.argmax())).argmax())
    echo = first_echo(design, power, energy)
    return Lock(mode, echo, echo + LONG + MARK + design.guard - lead(design), offset, dc)


def fine_offset(a: Arithmetic, design: Design, rows: Complexes, coarse: float) -> float:
    """The offset nearest to `coarse` that turns each row's word into the next one's."""
    words, columns = rows[:, : design.guard], design.delay_bins
    turn = a.angle(complex(np.vecdot(words[:-1], words[1:]).sum()))
    return float(a.narrow(np.asarray((turn + round(coarse * columns - turn)) / columns), OFFSET))


def frame_dc(a: Arithmetic, design: Design, rows: Complexes) -> complex:
    """The mean of the columns that no echo of a word reaches. A word has a mean of its own."""
    return complex(_mean(a, rows[:-1, 2 * design.guard : -design.guard]))


def store(a: Arithmetic, design: Design, rows: Complexes) -> tuple[Complexes, Ints]:
    """Each row at its own level, so that no fade or peak costs it bits. Out: `stored_sample`."""
    level = levels(np.vecdot(rows, rows).real / design.delay_bins)
    level[-1] = level[-2]
    scaled = rows * gains(a, level, STRONGEST_ROW)[:, None]
    return a.narrow(scaled, design.formats.stored_sample), level


def read(
    a: Arithmetic, design: Design, stored: Complexes, level: Ints, dc: complex, offset: float
) -> Complexes:
    """The rows at the level of the strongest, without DC or offset. Out: `stored_sample`."""
    rows = stored * a.narrow(gains(a, level.max() - level), GAIN)[:, None]
    rows -= a.narrow(dc * gains(a, level.max(), STRONGEST_ROW), LEVELLED)
    rows = a.narrow(rows, LEVELLED)
    rows *= a.oscillator(offset, rows.size).reshape(rows.shape)
    return a.narrow(rows, design.formats.stored_sample)
