"""What is on the air: the preamble, the marks of the modes, the pulse, and a frame's length."""

from functools import cache

import numpy as np

from otfs_model.design import Design
from otfs_model.errors import InputError
from otfs_model.numeric.arrays import Complexes, Ints, Reals
from otfs_model.numeric.prbs import prbs

OVERSAMPLING, MOST_RESAMPLING = 2, 256
PERIOD, REPEATS, LONG, MARK, MARKS = 32, 16, 512, 256, 12
SHORT = PERIOD * REPEATS
PREAMBLE = SHORT + LONG + MARK

SEED = 0x4DE5
"""Of the preamble. It gives the short part no DC, and a nearly flat spectrum."""

LEAST_SYMBOLS = 1024
"""With a smaller grid, the next preamble would start while the last is still being read."""

ROLL_OFF = 0.25
SPAN = 16
"""The pulse lasts this many symbols."""

LEVEL = 0.46
"""The pulse's amplitude. Full scale on both axes is then 12.8 dB above the mean power."""

POWER = LEVEL**2 / OVERSAMPLING
"""The mean power of the transmitter's samples."""


def quarter_turns() -> Ints:
    """The short part's period, the long part and each mark in a row, as powers of j."""
    pairs = prbs(SEED, (PERIOD + LONG + MARKS * MARK) // 4)[:, None] >> np.arange(0, 8, 2) & 3
    return np.asarray(pairs.ravel())


@cache
def sequences() -> tuple[Complexes, Complexes, Complexes]:
    """One period of the short part, the long part, and the marks as `[mode, symbol]`."""
    symbols = np.array([1, 1j, -1, -1j])[quarter_turns()]
    short, long, marks = np.split(symbols, [PERIOD, PERIOD + LONG])
    return short, long, marks.reshape(MARKS, MARK)


def preamble(mode: int) -> Complexes:
    """The short part, the long part and the mark of a mode."""
    short, long, marks = sequences()
    return np.concatenate([np.tile(short, REPEATS), long, marks[mode]])


@cache
def pulse() -> Reals:
    """The root raised cosine at two samples a symbol, with an energy of 1."""
    t = np.arange(-SPAN, SPAN + 1) / OVERSAMPLING
    # As a sum of three sincs, it has no 0 / 0.
    edges = (np.cos(np.pi * (t + s)) * np.sinc(ROLL_OFF * t + s) for s in (0.25, -0.25))
    taps = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * t) + ROLL_OFF * sum(edges)
    return np.asarray(taps / np.linalg.norm(taps))


def frame_symbols(design: Design) -> int:
    """Symbols from one preamble to the next: it, a word, the rows and the closing word."""
    return PREAMBLE + design.symbols + 2 * design.guard


def sample_rate(design: Design) -> float:
    """The converters' rate, in hertz."""
    return OVERSAMPLING * design.delay_bins * design.spacing_hz


def require_rate(design: Design, rate_hz: float | None) -> float:
    """A recording's sample rate, which must hold the band. By default it is the converters'."""
    usual = sample_rate(design)
    least, most = usual / OVERSAMPLING * (1 + ROLL_OFF), usual * MOST_RESAMPLING
    if rate_hz and not least <= rate_hz <= most:
        spacing = rate_hz / OVERSAMPLING / design.delay_bins
        raise InputError(
            f"the sample rate is {rate_hz:.9g} Hz, and the design needs {least:.9g} to {most:.9g}; "
            f"if the samples come two to a symbol, give --set spacing_hz={spacing:.9g}"
        )
    return rate_hz or usual


def _lacking(design: Design) -> list[str]:
    usual, keys = Design("air"), ("detector", "pilot", "csi", "estimator")
    return [f"{x}={getattr(usual, x)}" for x in keys if getattr(design, x) != getattr(usual, x)]


def is_radio(design: Design) -> bool:
    """Whether a design has the detector and the pilot of the preset `air`."""
    return not _lacking(design)


def require_air(design: Design) -> None:
    """Refuse a design whose frames the front end cannot find."""
    if lacking := _lacking(design):
        raise InputError(f"the radio needs {lacking[0]}; start from the preset air")
    if design.symbols < LEAST_SYMBOLS:
        raise InputError(
            f"the radio needs a grid of {LEAST_SYMBOLS} symbols or more, not {design.symbols}; "
            "choose more bins"
        )
    if design.delay_bins <= PERIOD or (design.guard == PERIOD and design.delay_bins < 8 * PERIOD):
        raise InputError(
            f"with {design.delay_bins} delay bins and a guard of {design.guard}, the pilot repeats "
            f"after {PERIOD} symbols as the preamble does; choose more delay bins"
        )
    if not 4 <= design.guard <= (most := min(design.delay_bins // 4, MARK // 2)):
        raise InputError(
            f"the radio needs a guard of 4 to a quarter of the delay bins, {MARK // 2} at most; "
            + (f"choose 4 to {most}, not {design.guard}" if most >= 4 else "choose more delay bins")
        )
