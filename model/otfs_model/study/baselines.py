"""Two curves to hold any detector against: a linear receiver, and a bound. Neither truncates H."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..blocks.pmf.floating import decide
from ..design import Design
from ..link.channel import Paths, echo_gains, tone_gains
from ..link.frame import Detection, Frame
from ..link.simulate import Draw
from ..numeric.arrays import Complexes, Reals
from ..numeric.transforms import demodulate, heisenberg, modulate, wigner

# Keeps the equations solvable for a noiseless frame, as a share of the channel's power.
_LEAST_LOADING = 1e-12
_PROBES = 16


def _time_matrix(design: Design, paths: Paths) -> "sparse.csc_array[np.complex128]":
    """The matrix from the samples sent to the samples received, for rectangular pulses."""
    times = np.arange(design.symbols)
    delays, gains = zip(*echo_gains(paths, design.shape, design.pulse), strict=True)
    sources = (times - np.array(delays)[:, None]) % design.symbols
    entries = np.ravel(gains), (np.tile(times, len(delays)), sources.ravel())
    return sparse.csc_array(entries, shape=(design.symbols, design.symbols))


def _lmmse(design: Design, frame: Frame) -> tuple[Complexes, float]:
    """The linear MMSE estimate of the grid, and its mean gain.

    The transforms are unitary, so the equations are solved where H is banded or diagonal. With
    rectangular pulses, the mean gain is that of up to 16 symbols spread over the grid.
    """
    power = float(np.square(np.abs(frame.paths.gains)).sum()) or 1.0
    loading = max(frame.sigma_2 / design.constellation.energy, _LEAST_LOADING * power)
    if design.pulse == "ideal":
        tones = tone_gains(frame.paths, design.shape)
        weights = tones.conj() / (np.abs(tones) ** 2 + loading)
        estimate = heisenberg(weights * wigner(frame.samples))
        return demodulate(estimate), float((weights * tones).real.mean())

    h = _time_matrix(design, frame.paths)
    normal = (h.conj().T @ h + loading * sparse.eye_array(design.symbols)).tocsc()
    solve: Callable[..., Complexes] = splu(normal, permc_spec="NATURAL", diag_pivot_thresh=0).solve
    estimate = solve(h.conj().T @ frame.samples.ravel()).reshape(design.shape)

    gains, count = [], min(_PROBES, design.symbols)
    for index in range(count):
        probe = np.zeros(design.shape, complex)
        probe[index % design.doppler_bins, index * design.delay_bins // count] = 1
        sent = modulate(probe).ravel()
        gains.append(1 - loading * (sent.conj() * solve(sent)).real.sum())
    return demodulate(estimate), float(np.mean(gains))


def lmmse(design: Design, frame: Frame) -> Complexes:
    """The linear MMSE estimate of the grid, divided by its mean gain so that it is unbiased."""
    estimate, gain = _lmmse(design, frame)
    return estimate / (gain or 1.0)


def soft_decisions(design: Design, seen: Complexes, precision: Reals) -> Detection:
    """The nearest points to symbols seen in noise of the variance `1 / precision`, and the LLRs."""
    qam = design.constellation
    decided = decide(qam, seen * precision, precision)
    eta = float(np.mean(decided.confidence >= 1 - design.gamma))
    return Detection(qam.points[qam.nearest(seen)], decided.llr, 0, eta)


def lmmse_detector(design: Design, frame: Frame) -> Detection:
    """Decisions and LLRs from `lmmse`."""
    estimate, gain = _lmmse(design, frame)
    precision = gain / max(1 - gain, _LEAST_LOADING) / design.constellation.energy
    return soft_decisions(design, estimate / (gain or 1.0), np.asarray(precision))


def matched_filter(design: Design, paths: Paths, samples: Complexes) -> tuple[Complexes, Reals]:
    """`H^H` applied to time samples, as a grid; and the energy of a symbol in each column."""
    if design.pulse == "ideal":
        tones = tone_gains(paths, design.shape)
        matched = heisenberg(tones.conj() * wigner(samples))
        return demodulate(matched), np.full(design.delay_bins, np.mean(np.abs(tones) ** 2))
    matched, energy = np.zeros(design.shape, complex), np.zeros(design.delay_bins)
    for delay, gains in echo_gains(paths, design.shape, design.pulse):
        matched += np.roll(gains.conj() * samples, -delay)
        energy += np.roll(np.mean(np.abs(gains) ** 2, 0), -delay)
    return demodulate(matched), energy


def _alone(design: Design, paths: Paths, x: Complexes, noise: Complexes) -> tuple[Complexes, Reals]:
    matched, energy = matched_filter(design, paths, noise)
    reached = energy > 0
    return np.where(reached, x + matched / np.where(reached, energy, 1), 0), energy


def matched_filter_bound(design: Design, paths: Paths, x: Complexes, noise: Complexes) -> Complexes:
    """The estimate of each symbol by a genie who knows all the others, so that only noise is left.

    This is a bound and no detector: it is given the sent symbols and the noise samples.
    """
    return _alone(design, paths, x, noise)[0]


def bound_decisions(design: Design, drawn: Draw) -> Detection:
    """Decisions and LLRs from `matched_filter_bound`."""
    seen, energy = _alone(design, drawn.paths, drawn.x, drawn.noise)
    return soft_decisions(design, seen, energy / drawn.sigma_2)
