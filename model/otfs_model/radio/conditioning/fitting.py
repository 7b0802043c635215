"""The compiled fit of a polynomial to each tone's complex amplitude."""

import cmath
import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...numeric.arrays import Complexes, Reals
from ...numeric.compiling import inline, kernel

# A term of the fit must remove this many times the power that it would take from the signal.
_TERM_COST = 2.5
# The highest terms are few, so their mean is raised by this to serve as the signal's power.
_FLOOR_MARGIN = 1.5


@lru_cache(8)
def polynomials(count: int) -> Reals:
    """Return orthonormal polynomials `[point, degree]` on `count` points, a third as many."""
    # These are Gram's polynomials, from their three-term recurrence.
    degrees = np.arange(count // 3 + 1.0)
    steps = degrees / 2 * np.sqrt((count**2 - degrees**2) / np.abs(4 * degrees**2 - 1))
    points = np.arange(count) - (count - 1) / 2
    rows = [np.zeros(count), np.full(count, count**-0.5)]
    for lower, upper in pairwise(steps):
        rows.append((points * rows[-1] - lower * rows[-2]) / upper)
    return np.stack(rows[1:], 1)


@inline
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _smooth(envelope: Complexes, basis: Reals, terms: Complexes) -> None:
    """Replace a tone's amplitudes by a polynomial, of the degree that they justify.

    A steady tone gets a constant, and so a notch that takes next to nothing from the signal. A leak
    that fades gets a notch as wide as its Doppler spread, and a tone that has stopped gets none.
    """
    count, degrees = basis.shape
    for degree in range(degrees):
        terms[degree] = 0
    residue = 0.0
    for point in range(count):
        value = envelope[point]
        residue += _power(value)
        for degree in range(degrees):
            weight = basis[point, degree]
            terms[degree] += complex(weight * value.real, weight * value.imag)
    highest = 0.0
    for degree in range(degrees):
        residue -= _power(terms[degree])
        if degree >= degrees - degrees // 3:
            highest += _power(terms[degree])
    # The signal's power per term. A tone nearby is in the residue, but not in the highest terms.
    floor = min(residue / (count - degrees), _FLOOR_MARGIN * highest / (degrees // 3))
    kept = 0
    gain = 0.0
    best = _TERM_COST * floor
    for degree in range(degrees):
        gain += _power(terms[degree]) - _TERM_COST * floor
        if gain > best:
            best = gain
            kept = degree + 1
    for point in range(count):
        envelope[point] = 0
        for degree in range(kept):
            envelope[point] += basis[point, degree] * terms[degree]


def _fit(
    frequencies: Reals,
    shares: Complexes,
    within: Complexes,
    means: Complexes,
    basis: Reals,
    scratch: Complexes,
    weights: Complexes,
) -> None:
    """Fit each tone in turn to its `means[tone, block]`, and move its frequency towards the fit's.

    `within[tone]` is the tone's phasor over one block. `weights[block, tone]` gets the level and
    the slope to subtract, which are the tone's `shares` of the fit.
    """
    count = means.shape[1]
    block = within.shape[1]
    phasors = scratch[0]
    fit = scratch[1]
    for tone in range(len(frequencies)):
        turn = cmath.exp(1j * math.tau * frequencies[tone] * block)
        phasors[0] = 1
        for at in range(count):
            fit[at] = means[tone, at] * phasors[at].conjugate()
            phasors[at + 1] = phasors[at] * turn
        _smooth(fit, basis, scratch[2])
        # What this tone adds to the weaker ones' means must not be subtracted twice.
        for other in range(tone + 1, len(frequencies)):
            coupling = 0j
            for time in range(block):
                coupling += within[tone, time] * within[other, time].conjugate()
            for at in range(count):
                means[other, at] -= coupling * (1 / block) * fit[at] * phasors[at]
        rotation = 0j
        for at in range(1, count):
            rotation += fit[at] * fit[at - 1].conjugate()
        frequencies[tone] += cmath.phase(rotation) / math.tau / block / 2
        fit[count] = 2 * fit[count - 1] - fit[count - 2]
        for at in range(count + 1):
            before = max(at - 1, 0)
            after = min(at + 1, count)
            factor = shares[tone] * phasors[at]
            weights[at, tone, 0] = factor * fit[at]
            weights[at, tone, 1] = factor * (fit[after] - fit[before]) * (1 / (after - before))


fit_tones = kernel(_fit, "notches", helpers=())
