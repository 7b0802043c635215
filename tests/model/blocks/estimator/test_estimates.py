import numpy as np
import pytest

from otfs_model import (
    Design,
    Paths,
    Pilot,
    PilotFrame,
    Profile,
    Static,
    detect,
    estimate,
    simulate,
)  # fmt: skip
from otfs_model.blocks.ep.host import row_response
from otfs_model.blocks.estimator import floating, golden
from otfs_model.blocks.estimator.shapes import ramp, row_parts, shapes
from otfs_model.link.channel import propagate
from otfs_model.link.fading import gaussian
from otfs_model.link.pilots import zadoff_chu
from otfs_model.numeric.arrays import join, split
from otfs_model.numeric.transforms import demodulate, modulate

PATHS = Paths([0.7, 0.4j, -0.5, 0.3 - 0.1j], [0, 0, 2, 7], [1.3, -2.45, 0.2, 3.7])
WORD = Design("air", doppler_bins=32, delay_bins=128, guard=16)
IMPULSE = WORD.replace(pilot="impulse", detector="dt")


def received(design, paths, snr_db, seed=0):
    frame = simulate(design, Static(paths), snr_db, seed).frame
    return PilotFrame(frame.pilot, y=frame.y), frame.sigma_2


def strongest(paths, count):
    order = np.argsort(-np.abs(paths.gains))[:count]
    order = order[np.lexsort((paths.dopplers[order], paths.delays[order]))]
    return np.array([paths.gains[order], paths.delays[order], paths.dopplers[order]])


def power(values):
    return np.sum(np.abs(values) ** 2) / len(values)


@pytest.mark.parametrize("columns", [1, 2, 64])
def test_a_rows_mean_and_slope_are_their_sums(columns):
    rates = np.array([-0.4, 0, 1e-6, 0.01, 0.25])
    waves = np.exp(2j * np.pi * np.outer(rates, np.arange(columns) - (columns - 1) / 2) / columns)
    mean, slope = row_parts(rates, columns)
    np.testing.assert_allclose(mean, waves.mean(1), atol=1e-7)
    np.testing.assert_allclose(1j * slope, waves @ ramp(columns) / columns, atol=1e-7)


@pytest.mark.parametrize(("rows", "snapshot_count"), [(8, 8), (64, 64), (64, 65), (256, 256)])
def test_the_shapes_are_orthonormal_and_fit_their_format(rows, snapshot_count):
    tables = shapes(rows, 512, 32, snapshot_count)
    np.testing.assert_allclose(
        tables.analysis @ tables.analysis.T, np.eye(snapshot_count), atol=1e-9
    )
    assert max(np.abs(table).max() for table in tables) < 4


@pytest.mark.parametrize(
    "design",
    [*(IMPULSE.replace(pulse=x, detector="mp") for x in ("ideal", "rect", "rect-cp")), WORD],
    ids=["ideal", "rect", "rect-cp", "word"],
)
def test_paths_and_noise_are_found(design):
    frame, sigma_2 = received(design, PATHS, 20)
    found = estimate(frame, design)
    np.testing.assert_allclose(strongest(found.paths, 4), strongest(PATHS, 4), atol=0.03)
    assert len(found.paths) <= 6
    assert found.sigma_2 == pytest.approx(sigma_2, rel=0.15)
    assert found.notes == ()


def test_the_response_of_ep_is_given_as_paths_too():
    found = detect(received(WORD, PATHS, 20)[0], WORD).estimate
    np.testing.assert_allclose(strongest(found.paths, 4), strongest(PATHS, 4), atol=0.02)


@pytest.mark.parametrize(("column", "rows"), [(3, 32), (126, 32), (64, 19)])
def test_an_impulse_may_lie_anywhere_and_have_a_guard_in_doppler(column, rows):
    rng = np.random.default_rng(0)
    design = IMPULSE.replace(pilot="none")
    paths = Paths(PATHS.gains, PATHS.delays, np.rint(PATHS.dopplers))
    grid = np.zeros(design.shape, complex)
    data = np.ones(design.shape, bool)
    data[np.ix_(np.arange(rows) + 5 - rows // 2, np.arange(column - 8, column + 9) % 128)] = False
    grid[5, column] = 60j
    x = np.where(data, design.constellation.points[rng.integers(4, size=design.shape)], grid)
    r = propagate(modulate(x), paths, "rect-cp") + 0.1 * gaussian(rng, design.shape)
    found = detect(PilotFrame(Pilot(grid, data), y=demodulate(r)), design)
    np.testing.assert_allclose(strongest(found.estimate.paths, 4), strongest(paths, 4), atol=0.02)
    assert (found.x_est == x).all()
    assert found.notes == ()


def test_smoothing_beats_the_snapshots_and_golden_follows_float():
    frame = simulate(WORD, Profile("eva", 500, fractional=True, rays=4), 15, seed=1).frame
    samples = frame.samples / 2**0.5
    word = zadoff_chu(16)
    true = row_response(WORD, frame.paths.at_lags())
    found = floating.smooth(shapes(32, 128, 16), floating.snapshots(samples, word))
    assert found.noise * 16 == pytest.approx(frame.sigma_2 / 2, rel=0.2)
    assert power(found.mean - true.mean[:, :16]) < frame.sigma_2 / 2 / 2
    assert power(found.slope - true.slope[:, :16]) < power(true.slope) / 5

    quantised = golden.estimate(WORD, word, WORD.formats.stored_sample.quantise(split(samples)))
    for exact, fixed in zip(found[:2], quantised[:2], strict=True):
        assert power(join(WORD.formats.response.real(fixed)) - exact) < 1e-4
    for exact, fixed in zip(found[2:4], quantised[2:4], strict=True):
        assert fixed / golden.power_format(WORD).one == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("design", "paths", "snr_db", "note"),
    [
        (WORD, PATHS, -15, "too weak"),
        (WORD.replace(detector="dt"), PATHS, -15, "too weak"),
        (IMPULSE.replace(pilot_snr_db=12), PATHS, 20, "too weak"),
        *(
            (design, Paths([1, 0.5], [0, delay], [0.3, -1]), 20, "longer than the guard")
            for design in (WORD, IMPULSE)
            for delay in (20, 27, 50)
        ),
        (WORD, Paths([1, 0.5], [0, 3], [0.3, 12.2]), 20, "Doppler is beyond the 8 bins"),
        (WORD, Paths([1, 0.7], [0, 3], [0.3, 31]), 20, "Doppler is beyond"),
        (IMPULSE, Paths([1, 0.7], [0, 3], [0.3, 20]), 20, "Doppler is beyond"),
        (WORD, Paths([1, 0.5], [0.5, 3], [0.3, 1]), 25, "start before the frame"),
    ],
)
def test_a_note_says_what_the_pilot_cannot_serve(design, paths, snr_db, note):
    notes = detect(received(design, paths, snr_db)[0], design, "float").notes
    assert note in notes[0]


@pytest.mark.parametrize("design", [WORD, IMPULSE.replace(paths=64)], ids=["word", "impulse"])
def test_valid_frames_get_no_note(design):
    channel = Profile("eva", 500, fractional=design is WORD, rays=4 if design is WORD else 1)
    for seed, snr_db in enumerate([5, 10, 15, 20, 30, 45, 60, 150]):
        assert detect(simulate(design, channel, snr_db, seed).frame, design).notes == (), snr_db
