"""Cyclic-prefix OFDM with the same message-passing detector: section V-B of the paper.

A frame is N OFDM symbols of M subcarriers, each after a prefix of `design.prefix` samples. Doppler
leaks a subcarrier into its neighbours, so each symbol is a problem of its own: one row of M, with
a tap for each of the `2 N_i + 1` nearest subcarriers.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from ..blocks.mp.host import scale_taps
from ..blocks.mp.taps import Taps
from ..design import Design
from ..link.channel import Paths, outer_sum, propagate
from ..link.frame import Detection
from ..link.pulse import lags_of
from ..numeric.arrays import Complexes
from ..numeric.transforms import heisenberg, wigner
from . import ofdm_estimator as ofdm_pilots
from .chain import filler


def send(design: Design, x: Complexes, paths: Paths) -> Complexes:
    """The N x M time samples that arrive, without noise, once the prefixes are dropped."""
    columns, prefix = design.delay_bins, design.prefix
    paths.require_within(columns)
    on_air = heisenberg(x)[:, np.arange(-prefix, columns) % columns]
    # A Doppler is in cycles a frame, and the prefixes make the frame longer.
    longer = Paths.unchecked(paths.gains, paths.delays, paths.dopplers * (1 + prefix / columns))
    return propagate(on_air, longer, "rect")[:, prefix:]


def _tone_gains(delay: float, columns: int) -> Complexes:
    lags, weights = lags_of(delay)
    turns = np.exp(-2j * np.pi / columns * lags[:, None] * np.arange(columns))
    return np.asarray((weights[:, None] * turns).sum(0))


def symbol_taps(design: Design, paths: Paths) -> Iterator[Taps]:
    """`W H_t W^H` for each OFDM symbol in turn: its diagonals within N_i of the main one.

    `H_t[p, q]` is the sum of `h exp(j2pi nu (p - l) / NM)` over the paths with `p - q = l` modulo
    M, at time p counted from the start of the frame. A prefix shorter than the delay leaves
    interference that these taps do not know of. The lags of one echo between samples are all
    given the Doppler phase of its peak.
    """
    columns, prefix = design.delay_bins, design.prefix
    tones = np.arange(columns)
    turn = 2j * np.pi / design.symbols * paths.dopplers[:, None]
    leaks = np.fft.fft(np.exp(turn * (tones - paths.delays[:, None]))) / columns
    near = np.minimum(tones, columns - tones) <= design.idi
    offsets = tones[near]
    # The sum over subcarriers keeps different delays apart, so their leaks add in power.
    delays = np.unique(paths.delays)
    by_tone = np.array([_tone_gains(delay, columns) for delay in delays])
    groups = [paths.delays == delay for delay in delays]
    starts = np.arange(design.doppler_bins) * (columns + prefix) + prefix
    gains = paths.gains[:, None] * np.exp(turn * starts)
    for now in np.stack([outer_sum(gains[rays], leaks[rays]) for rays in groups], 1):
        by_sender = outer_sum(now[:, near], by_tone)
        coefficients = np.take_along_axis(by_sender, tones - offsets[:, None], 1)
        beyond = float(np.square(np.abs(now[:, ~near])).sum())
        yield Taps(offsets, 0 * offsets, coefficients, beyond * design.absorb_idi, len(offsets))


@lru_cache(maxsize=16)
def symbol_design(design: Design) -> Design:
    """The design that detects one OFDM symbol: one row, whose taps wrap with no phase."""
    plain = {"pilot": "none", "csi": "true", "pulse": "ideal"}
    return design.replace(doppler_bins=1, lanes=1, detector="mp", **plain)


def _solve(design: Design, symbols: Iterable[Taps], y: Complexes, sigma_2: float) -> Detection:
    from ..blocks.mp.fast.launch import solve

    row, data, found = symbol_design(design), ofdm_pilots.data_cells(design), []
    # Message passing takes every tone for data, so each pilot is exchanged for a symbol.
    pilots = ofdm_pilots.with_pilots(design, 0 * y)
    changes = np.where(data, 0, filler(design) - pilots)
    for taps, tones, change in zip(symbols, y, changes, strict=True):
        if design.pilot != "none":
            senders = np.arange(design.delay_bins) - taps.delays[:, None]
            tones = tones + (taps.coefficients * change[senders]).sum(0)
        found.append(solve(row, scale_taps(row, taps, sigma_2), tones[None]))
    return Detection(
        np.where(data, np.concatenate([symbol.x_est for symbol in found]), pilots),
        np.concatenate([symbol.llr for symbol in found]) * data[..., None],
        round(sum(symbol.iterations for symbol in found) / len(found)),
        sum(symbol.eta for symbol in found) / len(found),
    )


def detect(design: Design, paths: Paths, r: Complexes, sigma_2: float) -> Detection:
    """Detect the time samples `r` in floating point. `iterations` is an OFDM symbol's mean."""
    return _solve(design, symbol_taps(design, paths), wigner(r), sigma_2)


def estimate_and_detect(design: Design, r: Complexes) -> Detection:
    """`detect`, with the channel and the noise estimated from the pilots, and then decisions."""
    y = wigner(r / (np.abs(r).max() or 1))
    known = ofdm_pilots.estimate(design, y)
    for left in reversed(range(design.reestimates + 1)):
        found = _solve(design, ofdm_pilots.response_taps(design, known.response), y, known.sigma_2)
        if left:
            known = ofdm_pilots.estimate_again(design, y, known, found.x_est)
    return found
