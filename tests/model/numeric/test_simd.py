"""The single-precision vectors, held to NumPy."""

import numpy as np
import pytest
from numba import njit

from otfs_model.numeric.simd import SLOT, aligned
from otfs_model.numeric.simd.fft import bit_reversed, forward, inverse, twiddles
from otfs_model.numeric.simd.lanes import exp2, with_sign
from otfs_model.numeric.simd.memory import load, store


@njit(_nrt=False)
def there_and_back(data, table, spectrum):
    forward(data, 1, table)
    for at in range(0, len(data), SLOT):
        store(spectrum, at, load(data, at, SLOT))
    inverse(data, 1, table)


@njit(_nrt=False)
def operations(a, b, results, floats):
    x, y = load(a, 0, 96), load(b, 0, 96)
    store(results, 0, x + y)
    store(results, 96, x - y)
    store(results, 192, with_sign(min(abs(x), 100), y))
    store(floats, 0, exp2(load(floats, 0, 64)))


def signals(slots):
    parts = slots.reshape(-1, 2, SLOT // 2)
    return parts[:, 0] + 1j * parts[:, 1]


@pytest.mark.parametrize("size", [2**order for order in range(2, 13)])
def test_the_fft_of_every_length_touches_only_its_own_slots(size):
    data, spectrum = aligned(SLOT * (size + 2)), aligned(SLOT * (size + 2))
    data[:] = np.random.default_rng(size).standard_normal(len(data))
    given = signals(data)
    there_and_back(data, twiddles(size), spectrum)
    wanted = np.fft.fft(given[1:-1].astype(complex), axis=0)[bit_reversed(size)]
    assert np.abs(signals(spectrum)[1:-1] - wanted).max() < 2e-6 * size**0.5
    assert np.abs(signals(data)[1:-1] / size - given[1:-1]).max() < 2e-6
    assert (signals(data)[[0, -1]] == given[[0, -1]]).all()


def test_bytes_saturate_and_exp2_keeps_its_bound():
    a, b = np.random.default_rng(0).integers(-128, 128, (2, 96))
    a[:2] = b[:2] = -128, 127
    results = np.zeros((3, 96), np.int8)
    exponents = np.linspace(-125.5, 125.5, 64, dtype=np.float32)
    floats = exponents.copy()
    operations(a.astype(np.int8), b.astype(np.int8), results, floats)
    signed = np.minimum(abs(a), 100) * np.where(b < 0, -1, 1)
    assert (results == np.clip([a + b, a - b, signed], -128, 127)).all()
    assert floats == pytest.approx(2 ** exponents.astype(float), rel=4e-6, abs=0)


@pytest.mark.parametrize("count", [1, 7, 1000])
def test_an_aligned_array_starts_on_a_cache_line(count):
    array = aligned(count, np.int8)
    assert (array.ctypes.data % 64, array.tolist()) == (0, [0] * count)
