"""The arithmetic of the front end's golden model.

A word is held as the double that it stands for. Every sum and product of the stages fits in a
double's 53 bits, so it is exact, and the only roundings are those made here.
"""

import math

import numpy as np

from otfs_model.numeric.arrays import Array, Complexes, join, split
from otfs_model.numeric.format import Format
from otfs_model.numeric.phasor import phasor_table

from ..fft.plan import FftPlan
from .floating import Arithmetic
from .stages import FILTERED, OFFSET, PHASOR

PHASE_BITS = OFFSET.fraction
"""Of an angle, and of the oscillator's accumulator."""

TABLE_BITS = 10
CORDIC_BITS, CORDIC_STEPS = 20, 16

ARCTANGENTS = [round(math.atan(2.0**-n) / math.tau * 2**PHASE_BITS) for n in range(CORDIC_STEPS)]


def angle(x: int, y: int) -> int:
    """A CORDIC's angle of `x + jy` in `PHASE_BITS`, from the leading bits of both."""
    bits = max((~axis if axis < 0 else axis).bit_length() for axis in (x, y))
    x, y, half = x << CORDIC_BITS >> bits, y << CORDIC_BITS >> bits, 1 << PHASE_BITS - 1
    x, y, phase = (-x, -y, half) if x < 0 else (x, y, 0)
    for step, arctangent in enumerate(ARCTANGENTS):
        way = -1 if y < 0 else 1
        x, y, phase = x + way * (y >> step), y - way * (x >> step), phase + way * arctangent
    return (phase + half) % (2 * half) - half


class FixedArithmetic(Arithmetic):
    """Words that round to nearest and saturate, a CORDIC, a sine table and the shared FFT."""

    def narrow(self, values: Array, form: Format) -> Array:
        """The nearest words, saturated."""
        scaled = np.multiply(np.atleast_1d(values), float(form.one), order="C")
        parts = scaled.view(np.float64)
        np.rint(parts, out=parts)
        np.clip(parts, form.low, form.high, out=parts)
        parts *= 1 / form.one
        return np.asarray(scaled.reshape(np.shape(values)))

    def angle(self, value: complex) -> float:
        """`angle` of a sum of products of two words in the format `FILTERED`."""
        words = value * FILTERED.one**2
        return angle(int(words.real), int(words.imag)) / (1 << PHASE_BITS)

    def oscillator(self, step: float, count: int) -> Complexes:
        """A phase accumulator, whose leading bits address the table."""
        phases = np.arange(count) * round(step * 2**PHASE_BITS)
        addresses = phases >> PHASE_BITS - TABLE_BITS & (1 << TABLE_BITS) - 1
        return np.asarray(join(PHASOR.real(phasor_table(TABLE_BITS, PHASOR))).take(addresses))

    def modulate(self, plan: FftPlan, points: Complexes, labels: Array) -> Complexes:
        """The same through the golden FFT's compiled twin."""
        from ..fft import doubles  # numba is slow to import.

        columns = doubles.fft(plan, plan.source.quantise(split(points)).take(labels.T, 1))[0]
        samples = join(columns)
        samples *= 1 / plan.result.one
        return samples.T
