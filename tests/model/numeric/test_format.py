from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otfs_model.numeric.format import Format, rescale

formats = st.builds(Format, st.integers(2, 24), st.integers(0, 20), st.booleans())


@pytest.mark.parametrize("drop", range(-2, 7))
def test_rescale_rounds_as_exact_fractions_do(drop):
    values = np.arange(-300, 300)
    # Python rounds a Fraction's ties to even.
    exact = [round(value / Fraction(2) ** drop) for value in values.tolist()]
    assert rescale(values, drop).tolist() == exact


@pytest.mark.parametrize("drop", range(1, 7))
@pytest.mark.parametrize("start", [-1001, 0, 37])
def test_rounding_has_no_bias(drop, start):
    values = start + np.arange(2 << drop)
    assert ((rescale(values, drop) << drop) - values).sum() == 0


@given(formats, st.integers(-(1 << 30), 1 << 30), st.integers(0, 36))
def test_fit_rounds_then_saturates_and_says_so(form, value, fraction):
    nearest = round(Fraction(value, 1 << fraction) * form.one)
    fitted, saturated = form.fit(np.array(value), fraction)
    assert fitted == min(max(nearest, form.low), form.high)
    assert saturated == (fitted != nearest)


@given(formats, st.floats(-1e30, 1e30))
def test_quantise_gives_the_nearest_value(form, value):
    assert form.quantise(value) == min(max(round(Fraction(value) * form.one), form.low), form.high)


def test_ranges_and_names():
    signed, unsigned = Format(12, 8), Format(7, 6, signed=False)
    assert (signed.low, signed.high, str(signed)) == (-2048, 2047, "s3.8")
    assert (unsigned.low, unsigned.high, str(unsigned)) == (0, 127, "u1.6")
    assert str(signed.grown(2)) == "s5.8"
    assert signed.real(np.array([-2048, 1])).tolist() == [-8, 1 / 256]
