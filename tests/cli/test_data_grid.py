"""`otfs detect` on a file with a known channel, of whose cells only some carry data."""

import numpy as np
import pytest

from otfs_model import Design, Paths, Static, simulate

PATHS = Paths([0.8, 0.4j, -0.4], [0, 2, 3], [0, 2, -1])


@pytest.fixture
def variables():
    x, frame = simulate(Design(pilot="impulse", guard=4), Static(PATHS), 22, seed=0)
    channel = {"chan_coef": PATHS.gains, "delay_taps": PATHS.delays, "Doppler_taps": PATHS.dopplers}
    return {
        "y": frame.grid,
        "x": x,
        "data_grid": frame.pilot.data,
        "sigma_2": frame.sigma_2,
        **channel,
    }


@pytest.fixture
def detected(otfs, tmp_path):
    def run(variables):
        np.savez(tmp_path / "in.npz", **variables)
        return otfs("detect", tmp_path / "in.npz", "-o", tmp_path / "out.npz", "--json")

    return run


def test_only_the_data_cells_count(detected, variables, tmp_path):
    data = variables["data_grid"]
    report = detected(variables).json
    result = np.load(tmp_path / "out.npz")
    wrong = (result["x_est"] - variables["x"])[data].view(float)
    assert report["bits"] == 2 * data.sum() == 1760
    assert report["bit_errors"] == np.count_nonzero(wrong) < 10
    assert report["notes"] == []
    assert abs(report["misfit_db"]) < 3
    assert not result["llr"][~data].any()
    assert not result["x_est"][~data].any()


def test_a_wrong_channel_still_gets_its_note(detected, variables):
    report = detected(variables | {"Doppler_taps": -PATHS.dopplers}).json
    assert report["misfit_db"] > 10
    assert "do not explain" in report["notes"][-1]


def test_a_data_grid_that_cannot_be_used_is_never_passed_over_in_silence(detected, variables):
    report = detected(variables | {"data_grid": np.ones((3, 3))}).json
    assert report["bits"] == 2048
    assert report["notes"][0].startswith("data_grid is not used")
    detected(variables | {"data_grid": np.zeros((16, 64))}).refused("all zeros")


def test_a_pilot_grid_beside_a_channel_gets_a_note(detected, variables):
    variables["pilot_grid"] = variables["x"] * ~variables.pop("data_grid")
    assert detected(variables).json["notes"][0].startswith("pilot_grid is not read")
