import numpy as np
import pytest
from numba import njit

from otfs_model.design.widths import WORDS
from otfs_model.numeric import narrowing
from otfs_model.numeric.format import Format
from otfs_model.numeric.reciprocal import reciprocal
from otfs_model.numeric.vector import LANES, load, store


@njit
def invert(how, values):
    for at in range(0, len(values), LANES):
        store(values, at, narrowing.reciprocal(how, load(values, at)))


@pytest.mark.parametrize("kind", [np.int32, np.int64])
def test_dividing_gives_every_entry_of_the_reciprocal_table(kind):
    source, result = Format(13, 12, signed=False), Format(26, 12, signed=False)
    for index_bits in range(2, WORDS["reciprocal_index"].longest + 1):
        values = np.arange(source.high + 1, dtype=kind)
        expected = reciprocal(values.astype(np.int64), source, result, index_bits)
        invert(narrowing.Inversion.of(source, result, index_bits), values)
        np.testing.assert_array_equal(values, expected)
