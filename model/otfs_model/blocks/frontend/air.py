"""The constants of the air interface: the preamble, the pulse, and the length of a frame."""

from functools import cache

import numpy as np

from otfs_model.design import Design
from otfs_model.design.key import Value
from otfs_model.design.presets import PRESETS
from otfs_model.errors import InputError
from otfs_model.numeric.arrays import Complexes, Ints, Reals
from otfs_model.numeric.prbs import prbs

OVERSAMPLING = 2
"""The converters' samples per symbol."""

MOST_RESAMPLING = 256
"""A recording's sample rate may be at most this many times the converters' rate."""

PERIOD, REPEATS = 32, 16
"""The short preamble is a sequence of `PERIOD` symbols, sent `REPEATS` times."""

SHORT = PERIOD * REPEATS
LONG = 512
MARK = 256
PREAMBLE = SHORT + LONG + MARK
"""The symbols of the short preamble, the long preamble and the mode mark together."""

MARKS = 12
"""The number of different mode marks, one for each mode."""

SEED = 0x4DE5
"""The preamble's PRBS seed. It gives the short preamble no DC and a nearly flat spectrum."""

LEAST_SYMBOLS = 1024
"""The smallest grid. After a smaller one, the next preamble would start before the receiver has
finished with the last."""

ROLL_OFF = 0.25
SPAN = 16
"""The length of the root-raised-cosine pulse, in symbols."""

LEVEL = 0.46
"""The pulse's amplitude. Full scale on both axes is then 12.8 dB above the mean power."""

POWER = LEVEL**2 / OVERSAMPLING
"""The mean power of the transmitter's samples."""


def quarter_turns() -> Ints:
    """Return the preamble's QPSK symbols as powers of j: one short period, the long, the marks."""
    pairs = prbs(SEED, (PERIOD + LONG + MARKS * MARK) // 4)[:, None] >> np.arange(0, 8, 2) & 3
    return np.asarray(pairs.ravel())


@cache
def sequences() -> tuple[Complexes, Complexes, Complexes]:
    """Return one period of the short preamble, the long preamble, and marks `[mode, symbol]`."""
    symbols = np.array([1, 1j, -1, -1j])[quarter_turns()]
    short, long, marks = np.split(symbols, [PERIOD, PERIOD + LONG])
    return short, long, marks.reshape(MARKS, MARK)


def preamble(mode: int) -> Complexes:
    """Return the symbols of the short preamble, the long preamble and the mark of `mode`."""
    short, long, marks = sequences()
    return np.concatenate([np.tile(short, REPEATS), long, marks[mode]])


@cache
def pulse() -> Reals:
    """Return the root-raised-cosine taps at two samples per symbol, with an energy of 1."""
    t = np.arange(-SPAN, SPAN + 1) / OVERSAMPLING
    # Written as a sum of three sincs, the pulse has no points at which 0 is divided by 0.
    edges = (np.cos(np.pi * (t + s)) * np.sinc(ROLL_OFF * t + s) for s in (0.25, -0.25))
    taps = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * t) + ROLL_OFF * sum(edges)
    return np.asarray(taps / np.linalg.norm(taps))


def frame_symbols(design: Design) -> int:
    """Return a frame's length in symbols: the preamble, and the rows between two unique words."""
    return PREAMBLE + design.symbols + 2 * design.guard


def sample_rate(design: Design) -> float:
    """Return the converters' sample rate, in Hz."""
    return OVERSAMPLING * design.delay_bins * design.spacing_hz


def _cure_of_rate(design: Design, rate_hz: float) -> str:
    """Return advice for a recording whose rate does not suit the design."""
    for name in PRESETS:
        preset = Design(name)
        if not _differences(preset, _FORMAT_KEYS) and sample_rate(preset) == rate_hz:
            return f"the preset {name} has that rate, so give --preset {name} if the sender did"
    spacing = rate_hz / OVERSAMPLING / design.delay_bins
    return (
        "give the sender's design; if only its spacing differs and there are two samples per "
        f"symbol, give --set spacing_hz={spacing:.9g}"
    )


def require_rate(design: Design, rate_hz: float | None) -> float:
    """Check that a recording's sample rate holds the signal's band. None means `sample_rate`."""
    usual = sample_rate(design)
    least = usual / OVERSAMPLING * (1 + ROLL_OFF)
    most = usual * MOST_RESAMPLING
    if rate_hz and not least <= rate_hz <= most:
        raise InputError(
            f"the sample rate is {rate_hz:.9g} Hz, and the design needs {least:.9g} to {most:.9g}; "
            + _cure_of_rate(design, rate_hz)
        )
    return rate_hz or usual


_FORMAT_KEYS = ("pilot", "csi")
_PART_KEYS = ("detector", "estimator")


def _differences(design: Design, keys: tuple[str, ...]) -> dict[str, Value]:
    """Return the values of the preset `air` for those `keys` in which the design differs."""
    usual = Design("air")
    return {key: getattr(usual, key) for key in keys if getattr(design, key) != getattr(usual, key)}


def is_radio(design: Design) -> bool:
    """Return whether a design has the pilot, estimator and detector of the radio's cores."""
    return not _differences(design, _FORMAT_KEYS + _PART_KEYS)


def with_core_parts(design: Design) -> Design:
    """Return the design with the estimator and the detector that the radio's cores have."""
    return design.replace(**_differences(design, _PART_KEYS))


def require_air(design: Design) -> None:
    """Raise `InputError` unless the radio's cores and the engine `fixed` can run the design."""
    require_air_format(design)
    for key, value in _differences(design, _PART_KEYS).items():
        raise InputError(
            f"the radio's cores and the engine fixed have only the {key} {value}; "
            f"use the engine float for the {key} {getattr(design, key)}"
        )


def require_air_format(design: Design) -> None:
    """Raise `InputError` if the front end could not find or measure the design's frames."""
    for key, value in _differences(design, _FORMAT_KEYS).items():
        raise InputError(f"the radio needs {key}={value}; start from the preset air")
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
    most = min(design.delay_bins // 4, MARK // 2)
    if not 4 <= design.guard <= most:
        raise InputError(
            f"the radio needs a guard of 4 to a quarter of the delay bins, {MARK // 2} at most; "
            + (f"choose 4 to {most}, not {design.guard}" if most >= 4 else "choose more delay bins")
        )
