"""The unitary transforms of OTFS, in floating point.

A delay-Doppler grid is indexed `[k, l]`: N Doppler bins by M delay bins. A time-frequency grid is
indexed `[n, m]`: N rows by M subcarriers. Time samples are N rows of M samples.
"""

import numpy as np

from .arrays import Complexes


def isfft(grid: Complexes) -> Complexes:
    """Apply the inverse symplectic FFT: delay-Doppler `[k, l]` to time-frequency `[n, m]`."""
    return np.fft.fft(np.fft.ifft(grid, axis=-2, norm="ortho"), axis=-1, norm="ortho")


def sfft(grid: Complexes) -> Complexes:
    """Apply the symplectic FFT: time-frequency `[n, m]` to delay-Doppler `[k, l]`."""
    return np.fft.ifft(np.fft.fft(grid, axis=-2, norm="ortho"), axis=-1, norm="ortho")


def heisenberg(grid: Complexes) -> Complexes:
    """Convert a time-frequency grid to time samples, with a rectangular pulse."""
    return np.fft.ifft(grid, axis=-1, norm="ortho")


def wigner(samples: Complexes) -> Complexes:
    """Convert time samples to a time-frequency grid, with a rectangular pulse."""
    return np.fft.fft(samples, axis=-1, norm="ortho")


def modulate(grid: Complexes) -> Complexes:
    """Convert a delay-Doppler grid to time samples.

    This equals `heisenberg(isfft(grid))`, in which the two M-point transforms cancel.
    """
    return np.fft.ifft(grid, axis=-2, norm="ortho")


def demodulate(samples: Complexes) -> Complexes:
    """Convert time samples to a delay-Doppler grid.

    This equals `sfft(wigner(samples))`, in which the two M-point transforms cancel.
    """
    return np.fft.fft(samples, axis=-2, norm="ortho")
