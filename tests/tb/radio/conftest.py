import pytest

from otfs_model import Design
from otfs_tb import compile_core
from otfs_tb.radio.hosts import RxHost, TxHost


@pytest.fixture(scope="session")
def design():
    """The smallest grid whose frames the next preamble can cut short."""
    return Design("air", doppler_bins=16, delay_bins=128, guard=8)


@pytest.fixture
def rx(design):
    return RxHost(compile_core(design, "radio-rx"), 6)


@pytest.fixture
def tx(design):
    return TxHost(compile_core(design, "radio-tx"), 6)
