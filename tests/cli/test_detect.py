import itertools

import numpy as np
import pytest
from scipy.io import loadmat

from otfs_model import Design, Paths, Static, simulate

PATHS = Paths([0.9 + 0.1j, -0.2 + 0.3j, 0.1j], [0, 1, 3], [0.25, -1.0, 1.5])
X, FRAME = simulate(Design(doppler_bins=16, delay_bins=8), Static(PATHS), 20, seed=1)
VARIABLES = {
    "y": FRAME.grid,
    "chan_coef": PATHS.gains,
    "delay_taps": PATHS.delays,
    "Doppler_taps": PATHS.dopplers,
    "sigma_2": FRAME.sigma_2,
    "x": X,
}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def detect(otfs, tmp_path, monkeypatch):
    """Detect the frame, with some variables changed or (None) left out, into out.npz."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, **changes):
        np.savez("in.npz", **{k: v for k, v in (VARIABLES | changes).items() if v is not None})
        return otfs("detect", "in.npz", "-o", "out.npz", "--json", *flags)

    return run


def result():
    with np.load("out.npz") as file:
        return dict(file)


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_a_frame_is_detected(detect, engine):
    run = detect("--engine", engine)
    assert (run.status, run.err) == (0, "")
    assert (run.json["bit_errors"], run.json["taps"], run.json["notes"]) == (0, 33, [])
    assert run.json["iterations"] == result()["iterations"]
    np.testing.assert_array_equal(result()["x_est"], X)
    np.testing.assert_array_equal(result()["llr"] > 0, np.stack([X.real < 0, X.imag > 0], -1))


def test_a_mat_result_holds_what_an_npz_does(detect, otfs):
    detect()
    run = otfs("detect", "in.npz", "-o", "new folder/é.MAT")
    assert "bit errors" in run.out
    saved = loadmat("new folder/é.MAT")
    for name, value in result().items():
        np.testing.assert_array_equal(saved[name].squeeze(), value)


def test_x_only_counts_errors(detect):
    assert "bit_errors" not in detect(x=None).json
    blind = result()
    assert detect(x=-X).json["bit_errors"] == 2 * X.size
    np.testing.assert_equal(result(), blind)


def test_time_samples_and_captures_give_the_grids_decisions(detect, otfs, tmp_path):
    grid = ("--doppler-bins", 16, "--delay-bins", 8)
    assert detect(*grid, y=None, r=FRAME.samples.ravel()).json["bit_errors"] == 0
    np.concatenate([np.zeros(20), FRAME.samples.ravel()]).astype("<c8").tofile("air.cf32")
    rows = zip(PATHS.gains, PATHS.delays, PATHS.dopplers, strict=True)
    lines = ["gain,delay,doppler", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "paths.csv").write_text("\n".join(lines))
    (tmp_path / "out.npz").unlink()
    command = ("detect", "air.cf32", "-o", "out.npz", *grid)
    otfs(*command).refused("--channel", "--sigma-2")
    otfs(*command, "--channel", "paths.csv").refused("--sigma-2")
    assert otfs(*command, "--channel", "paths.csv", "--sigma-2", 0.02, "--offset", 20).status == 0
    np.testing.assert_array_equal(result()["x_est"], X)


@pytest.mark.parametrize(
    ("flags", "changes", "words"),
    [
        (["--taps", 8], {}, "33 taps and the design holds 8"),
        ([], {"y": FRAME.grid * 100}, "40 dB stronger"),
        ([], {"x": X / 2**0.5}, "x is not 4-QAM on odd integers"),
    ],
)
def test_notes_reach_both_people_and_scripts(detect, flags, changes, words):
    run = detect(*flags, **changes)
    (note,) = run.json["notes"]
    assert words in note
    assert (run.status, run.err) == (0, f"otfs: note: {note}\n")


def test_later_settings_win(detect, tmp_path):
    (tmp_path / "design.toml").write_text('preset = "paper"\niterations = 2\ntaps = 5')
    run = detect("--config", "design.toml", "--set", "taps=3")
    assert [run.json[key] for key in ("pulse", "iterations", "taps")] == ["rect", 2, 3]
    run = detect("--config", "design.toml", "--preset", "board", "--iterations", 1)
    assert [run.json[key] for key in ("pulse", "iterations", "taps")] == ["rect-cp", 1, 5]


@pytest.mark.parametrize(
    ("flags", "changes", "words"),
    [
        ([], {"y": FRAME.grid[:6], "x": None}, ["power of two", "not 6", "float engine"]),
        (["--lanes", 32, "--preset", "paper"], {}, ["32 lanes", "16 Doppler bins"]),
        (["--set", "dampng=0.5"], {}, ["dampng", "damping"]),
        (["--set", "damping"], {}, ["KEY=VALUE"]),
        (["--config", "none.toml"], {}, ["none.toml", "No such file"]),
        (["--engine", "quick"], {}, ["quick", "float, fixed"]),
        (["--qam", 4], {"M_mod": 16}, ["M_mod = 16", "qam = 4"]),
        (["--delay-bins", 16], {}, ["16 x 8", "M = 16"]),
        (["-o", "out.txt"], {}, [".mat or .npz"]),
        (["-o", "in.npz"], {}, ["replace the input"]),
        (["--channel", "paths.csv"], {}, ["frame file takes no capture flags"]),
        ([], {"chan_coef": None}, ["lacks chan_coef"]),
        ([], {"chan_coef": [1, np.nan, 0]}, ["chan_coef", "NaN"]),
        ([], {"sigma_2": -0.1}, ["sigma_2 is -0.1"]),
        ([], {"delay_taps": [0, 1, 8]}, ["delay of 8", "8 delay bins"]),
    ],
)
def test_bad_input_leaves_the_earlier_output(detect, tmp_path, flags, changes, words):
    (tmp_path / "out.npz").write_text("earlier")
    detect(*flags, **changes).refused(*words)
    assert (tmp_path / "out.npz").read_text() == "earlier"
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in.npz", "out.npz"]


def test_more_lanes_than_the_presets_grid_has_bins(detect):
    assert detect("--lanes", 32, "--iterations", 1, y=np.ones((32, 8)), x=None).status == 0


def test_an_input_that_is_no_file(otfs, tmp_path):
    otfs("detect", tmp_path / "none.mat", "-o", tmp_path / "o.mat").refused("none.mat", "No such")
    otfs("detect", tmp_path, "-o", tmp_path / "o.mat").refused("folder")


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_extreme_values_give_finite_output_or_one_message(detect, engine):
    sizes = (0, 5e-324, 1e-300, 1e-200, 1, 1e200, 1e300, 1e308)
    detected = 0
    y = FRAME.grid[:4] / np.abs(FRAME.grid).max()
    for signal, gain, sigma_2 in itertools.product(sizes, sizes, (0, 1e-300, 1e300)):
        changes = {"y": y * signal, "chan_coef": PATHS.gains * gain, "sigma_2": sigma_2}
        run = detect("--engine", engine, "--iterations", 2, x=X[:4] * signal, **changes)
        if run.status:
            run.refused("chan_coef", "scale")
        else:
            detected += 1
            assert all(np.isfinite(value).all() for value in result().values()), changes
    assert detected > 60
