"""The EVM is the true error power, even where most decisions are wrong."""

import numpy as np
import pytest

from otfs_model.numeric.qam import Qam
from otfs_model.radio.evm import EVM_RANGE_DB, data_evm_db


@pytest.mark.parametrize("order", [4, 16, 64])
@pytest.mark.parametrize("evm_db", [0, -6, -12, -18, -40])
def test_the_evm_is_the_power_of_the_error(order, evm_db):
    rng = np.random.default_rng(order)
    qam = Qam(order)
    errors = rng.normal(size=(64, 896)).view(complex) * (qam.energy / 2) ** 0.5
    seen = rng.choice(qam.points, errors.shape) + errors * 10 ** (evm_db / 20)
    assert data_evm_db(order, seen) == pytest.approx(evm_db, abs=0.3)
    assert data_evm_db(order, seen.astype(np.complex64).T) == pytest.approx(evm_db, abs=0.3)


def test_exact_symbols_have_a_finite_evm():
    assert data_evm_db(16, Qam(16).points) == EVM_RANGE_DB[0]
