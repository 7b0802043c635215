import numpy as np
import pytest

from otfs_model import AWGN, Design, InputError, Pilot, simulate
from otfs_model.link.pilots import data_cells, design_pilot, zadoff_chu
from otfs_model.numeric.transforms import modulate


def test_the_unique_word_starts_and_ends_every_row_at_the_datas_power():
    x, frame = simulate(Design("air", qam=16), AWGN, 10, seed=0)
    samples = modulate(x)
    for ends in (samples[:, :32], samples[:, -32:]):
        np.testing.assert_allclose(ends, np.tile(zadoff_chu(32) * 10**0.5, (64, 1)), atol=1e-9)
    assert frame.pilot.data.sum() == 64 * 448


@pytest.mark.parametrize("length", [1, 7, 32])
def test_the_unique_word_is_flat_in_frequency(length):
    np.testing.assert_allclose(np.abs(np.fft.fft(zadoff_chu(length))), length**0.5)


@pytest.mark.parametrize(
    "pilot", [{"pilot": "word"}, {"pilot": "impulse"}, {"pilot": "impulse", "pilot_snr_db": 35}]
)
def test_the_snr_is_the_whole_energy_for_each_data_symbol(pilot):
    design = Design(**pilot)
    x, frame = simulate(design, AWGN, 12, seed=0)
    snr = np.sum(np.abs(x) ** 2) / data_cells(design).sum() / frame.sigma_2
    assert 10 * np.log10(snr) == pytest.approx(12)
    if design.pilot_snr_db:
        assert np.abs(x).max() ** 2 / frame.sigma_2 == pytest.approx(10**3.5)


def test_a_pilot_changes_neither_the_channel_nor_the_data():
    plain, with_pilot = (simulate(Design(pilot=p), AWGN, 9, seed=2) for p in ("none", "impulse"))
    data = with_pilot.frame.pilot.data
    assert (plain.x[data] == with_pilot.x[data]).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pilot": "word", "guard": 32}, "leaves no data .* at most 31"),
        ({"pilot": "impulse", "guard": 32}, "leaves no data"),
        ({"pilot": "word", "pulse": "rect"}, "rect-cp"),
        ({"pilot": "word", "prefix": 4}, "prefix of 8"),
        ({"pilot": "word", "doppler_bins": 4}, "8 or more"),
        ({"csi": "estimated"}, "no pilot"),
    ],
)
def test_designs_that_cannot_hold_their_pilot_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Design(**settings)


def test_a_pilot_cannot_take_more_than_all_the_energy():
    with pytest.raises(InputError, match="lower pilot_snr_db"):
        simulate(Design(pilot="impulse", pilot_snr_db=40), AWGN, 5, seed=0)


def test_csi_takes_true_as_the_command_line_and_toml_read_it():
    assert Design("air", csi=True) == Design("air", csi="true") != Design("air")


def test_grids_that_no_estimator_fits_are_refused():
    word, impulse = (design_pilot(Design(pilot=kind)) for kind in ("word", "impulse"))
    for grid, data, message in [
        (impulse.grid + np.roll(impulse.grid, 2), impulse.data, "no estimator fits"),
        (impulse.grid, impulse.grid == 0, "no estimator fits"),
        (impulse.grid, word.data, "overlaps the data"),
        (np.roll(word.grid, 1, 0), word.data, "no estimator fits"),
        (np.abs(word.grid), word.data, "spectrum has a gap"),
        (0 * word.grid, word.data, "reaches 0"),
        (word.grid, 0 * word.data, "no data"),
        (word.grid, word.data.T, "N x M"),
    ]:
        with pytest.raises(InputError, match=message):
            Pilot(grid, data)
