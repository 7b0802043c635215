"""Pilots in the delay-Doppler grid: their layout, and the cells and energy that they take."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import typed
from ..design import Design
from ..design.settings import LEAST_PILOT_ROWS
from ..errors import InputError
from ..numeric.arrays import Complexes, Flags
from .channel import finite

# The relative tolerance of comparisons, which lets a pilot saved in single precision pass.
_TOLERANCE = 1e-5
_LEAST_CELLS = 6
_DEEPEST_DIP = 0.1
_KNOWN = (
    "the estimators take one impulse with empty cells on both sides of it, or one unique word at "
    "Doppler 0 that fills both the first and the last columns"
)


class WordPilot(NamedTuple):
    """A unique-word pilot: the known time samples with which every row starts and ends."""

    samples: Complexes


class ImpulsePilot(NamedTuple):
    """An impulse pilot: one cell of `value` at `[row, column]`, surrounded by empty cells.

    Its echoes are free of data for delays up to `guard` bins and Dopplers up to `reach` bins.
    """

    row: int
    column: int
    value: complex
    guard: int
    reach: float


@typed
@dataclass(frozen=True, init=False, eq=False)
class Pilot:
    """The pilot of a frame: which cells carry no data, and what is sent in them.

    `data` is true where a cell carries data. `grid` holds the pilot, at the scale of the QAM
    symbols, and is 0 in the data cells. Both are N x M. `form` is the kind of pilot that was
    recognised in them, with its parameters.
    """

    grid: Complexes
    data: Flags
    form: WordPilot | ImpulsePilot

    def __init__(self, grid: ArrayLike, data: ArrayLike) -> None:
        sent = finite("pilot_grid", grid)
        carries = finite("data_grid", np.asarray(data) * 1) != 0
        if sent.ndim != 2 or sent.shape != carries.shape:
            raise InputError(
                f"pilot_grid has the shape {sent.shape} and data_grid {carries.shape}; "
                "both must be N x M"
            )
        if not carries.any():
            raise InputError("data_grid is all zeros, so the pilot and its guard leave no data")
        peak = float(np.abs(sent).max())
        is_pilot = np.abs(sent) > _TOLERANCE * peak
        if (is_pilot & carries).any():
            raise InputError(f"no estimator fits a pilot_grid that overlaps the data; {_KNOWN}")
        if not 1e-6 < peak < 1e9:
            raise InputError(
                f"pilot_grid reaches {peak:g}, which no estimator can use; "
                "give the pilot at the scale of x, whose levels are odd integers"
            )
        sent = np.where(is_pilot, sent, 0)
        if not (form := (_impulse if is_pilot.sum() == 1 else _unique_word)(sent, carries)):
            raise InputError(f"no estimator fits this pilot_grid and data_grid; {_KNOWN}")
        self.__dict__.update(grid=sent, data=carries, form=form)


def _free_run(free: Flags, start: int) -> int:
    """Return for how many steps `free` stays true on both sides of `start`, wrapping around."""
    steps = np.arange(1, (len(free) + 1) // 2)
    both = free[(start + steps) % len(free)] & free[start - steps]
    return int(np.logical_and.accumulate(both).sum())


def _impulse(grid: Complexes, data: Flags) -> ImpulsePilot | None:
    rows, columns = grid.shape
    row, column = map(int, np.argwhere(grid)[0])
    guard = _free_run(~data[row], column)
    free = np.asarray(~data[:, (column + np.arange(-guard, guard + 1)) % columns].any(1))
    # The channel shifts data as far as it shifts the pilot, so only half of a Doppler guard stays
    # free of data.
    reach = rows / 2 if free.all() else _free_run(free, row) // 2
    if not guard or (guard + 1) * min(2 * reach + 1, rows) < _LEAST_CELLS:
        return None
    return ImpulsePilot(row, column, complex(grid[row, column]), guard, reach)


def _unique_word(grid: Complexes, data: Flags) -> WordPilot | None:
    rows, columns = grid.shape
    guard = int(np.argmax(data.any(0)))
    if not guard or data[:, -guard:].any() or not data[:, guard:-guard].all() or grid[1:].any():
        return None
    word = grid[0, :guard]
    if np.abs(word - grid[0, columns - guard :]).max() > _TOLERANCE * np.abs(grid).max():
        return None
    spectrum = np.abs(np.fft.fft(word))
    if spectrum.min() <= _DEEPEST_DIP * spectrum.mean():
        raise InputError(
            "no estimator fits the unique word in pilot_grid, as its spectrum has a gap; "
            "use a sequence that is flat in frequency, such as Zadoff-Chu"
        )
    if rows < LEAST_PILOT_ROWS:
        raise InputError(
            f"no estimator fits a unique word on {rows} Doppler bins; "
            f"use {LEAST_PILOT_ROWS} or more"
        )
    return WordPilot(word / rows**0.5)


def zadoff_chu(length: int) -> Complexes:
    """Return a Zadoff-Chu sequence, which has unit magnitude in time and a flat spectrum."""
    n = np.arange(length)
    return np.asarray(np.exp(1j * np.pi * n * (n + length % 2) / length))


def data_cells(design: Design) -> Flags:
    """Return an N x M mask of the cells in the design's delay-Doppler grid that carry data."""
    columns = np.arange(design.delay_bins)
    guard = design.guard
    taken = {
        "none": columns < 0,
        "impulse": np.abs(columns - design.delay_bins // 2) <= guard,
        "word": (columns < guard) | (columns >= design.delay_bins - guard),
    }[design.pilot]
    return np.broadcast_to(~taken, design.shape)


def noise_variance(design: Design, snr_db: float) -> float:
    """Return the noise variance `sigma_2` that gives the design an SNR of `snr_db`.

    The SNR is the frame's whole energy, pilot included, per data symbol, divided by `sigma_2`. A
    pilot has the energy that data would have had in its cells, unless `pilot_snr_db` sets it.
    """
    sigma_2 = design.constellation.energy * 10 ** (-snr_db / 10)
    if design.pilot == "none":
        return sigma_2
    symbols = int(data_cells(design)[0].sum()) * design.doppler_bins
    if design.pilot == "word" or not design.pilot_snr_db:
        return sigma_2 * design.symbols / symbols
    spent_db = design.pilot_snr_db - 10 * float(np.log10(symbols))
    if spent_db >= snr_db:
        raise InputError(
            f"a pilot {design.pilot_snr_db:g} dB above the noise costs each of the {symbols} data "
            f"symbols {spent_db:.1f} dB, which is all of an SNR of {snr_db:g} dB; "
            "raise the SNR, or lower pilot_snr_db"
        )
    return float(sigma_2 / (1 - 10 ** ((spent_db - snr_db) / 10)))


@lru_cache(maxsize=16)
def design_pilot(design: Design, sigma_2: float = 1.0) -> Pilot | None:
    """Return the design's pilot, or None. `sigma_2` matters only if `pilot_snr_db` is set."""
    if design.pilot == "none":
        return None
    rows, columns = design.shape
    guard = design.guard
    energy = design.constellation.energy
    grid = np.zeros(design.shape, complex)
    data = data_cells(design)
    if design.pilot == "word":
        grid[0, :guard] = grid[0, -guard:] = zadoff_chu(guard) * (rows * energy) ** 0.5
    elif design.pilot_snr_db:
        grid[rows // 2, columns // 2] = (sigma_2 * 10 ** (design.pilot_snr_db / 10)) ** 0.5
    else:
        grid[rows // 2, columns // 2] = (energy * np.count_nonzero(~data)) ** 0.5
    return Pilot(grid, data)
