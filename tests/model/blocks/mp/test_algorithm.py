"""Compare the float engine with the paper and its authors' results, and fixed with float."""

import csv

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.special import softmax

from otfs_model import Design, Frame, Paths, Static, detect, detect_file, simulate
from otfs_model.link.channel import propagate
from otfs_model.numeric.transforms import demodulate, modulate

PATHS = Paths([0.7 + 0.2j, -0.4j, 0.4 - 0.3j], [0, 0, 2], [0.3, -1.4, 0.8])
ORDERS_AND_SNRS = [(4, 9), (16, 19), (64, 27)]


def textbook(design, frame):
    """Run Algorithm 1 as printed, on a dense H with a whole PMF on each edge.

    Arrays are `[observation, symbol, QAM point]`.
    """
    points = design.constellation.points
    size = design.symbols
    impulses = np.eye(size, dtype=complex).reshape(size, *design.shape)
    columns = [demodulate(propagate(modulate(x), frame.paths, design.pulse)) for x in impulses]
    h = np.reshape(columns, (size, size)).T
    pmf = np.full((size, size, len(points)), 1 / len(points))
    etas = []
    while True:
        mean = h * (pmf @ points)
        variance = abs(h) ** 2 * (pmf @ abs(points) ** 2) - abs(mean) ** 2
        mu = mean.sum(1, keepdims=True) - mean
        sigma = variance.sum(1, keepdims=True) - variance + frame.sigma_2
        error = (frame.grid.reshape(-1, 1) - mu)[..., None] - h[..., None] * points
        log_xi = -(abs(error) ** 2) / sigma[..., None]
        total = log_xi.sum(0)
        pmf = design.damping * softmax(total - log_xi, -1) + (1 - design.damping) * pmf
        etas.append(np.mean(softmax(total, -1).max(1) >= 1 - design.gamma))
        if len(etas) == 1 or etas[-1] > etas[-2]:
            kept = total
        if etas[-1] == 1 or etas[-1] < max(etas) - design.epsilon or len(etas) == design.iterations:
            return kept, etas


@pytest.mark.parametrize("pulse", ["ideal", "rect", "rect-cp"])
@pytest.mark.parametrize(("qam", "snr_db"), ORDERS_AND_SNRS)
def test_moments_on_the_edges_equal_whole_pmfs(pulse, qam, snr_db):
    design = Design(doppler_bins=4, delay_bins=5, qam=qam, pulse=pulse, iterations=12)
    frame = simulate(design, Static(PATHS), snr_db, seed=2).frame
    scores, etas = textbook(design, frame)
    found = detect(frame, design, "float")
    assert (found.iterations, found.eta) == (len(etas), etas[-1])
    np.testing.assert_array_equal(
        found.x_est.ravel(), design.constellation.points[scores.argmax(1)]
    )
    first_bit = scores[:, : qam // 2].max(1) - scores[:, qam // 2 :].max(1)
    # The engine may keep its edges in single precision.
    np.testing.assert_allclose(found.llr[..., 0].ravel(), first_bit, rtol=1e-3, atol=1e-3)


def test_the_authors_decisions_on_every_reference_frame(reference):
    with (reference / "frames" / "manifest.csv").open() as manifest:
        errors = {row["file"]: int(row["bit_errors"]) for row in csv.DictReader(manifest)}
    files = sorted((reference / "frames").glob("*.mat"))
    assert files
    for path in files:
        result = detect_file(path, design=Design("sample-code"), engine="float")
        np.testing.assert_array_equal(result.detection.x_est, loadmat(path)["x_est"], path.name)
        assert (result.bit_errors, result.detection.notes) == (errors[path.name], ()), path.name


@pytest.mark.parametrize("pulse", ["ideal", "rect", "rect-cp"])
@pytest.mark.parametrize(("qam", "snr_db"), ORDERS_AND_SNRS)
def test_fixed_point_follows_floating_point(pulse, qam, snr_db):
    """After two iterations, the LLRs differ by 0.1 on average."""
    design = Design(doppler_bins=8, delay_bins=16, qam=qam, pulse=pulse, iterations=2)
    frame = simulate(design, Static(PATHS), snr_db, seed=3).frame
    exact = detect(frame, design, "float")
    fixed = detect(frame, design, "fixed")
    form = design.formats.llr
    assert abs(fixed.llr - exact.llr.clip(form.low / form.one, form.high / form.one)).mean() < 0.1
    assert fixed.saturations == 0


@pytest.mark.parametrize("engine", ["float", "fixed"])
@pytest.mark.parametrize("scale", [1e-150, 1e-4, 1e4, 1e150])
def test_the_scale_of_a_frame_does_not_matter(engine, scale):
    design = Design(doppler_bins=32, delay_bins=4, iterations=5)
    frame = simulate(design, Static(PATHS), 9, seed=4).frame
    scaled = Frame(PATHS.scaled(scale), frame.sigma_2 * scale**2, y=frame.grid * scale)
    expected = detect(frame, design, engine)
    found = detect(scaled, design, engine)
    assert (found.iterations, found.taps) == (expected.iterations, expected.taps)
    assert found.taps > design.taps
    np.testing.assert_array_equal(found.x_est, expected.x_est)
    np.testing.assert_allclose(found.llr, expected.llr, atol=1e-3)


@pytest.mark.parametrize("engine", ["float", "fixed"])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_noiseless_frame_has_no_errors(engine, scale):
    design = Design(doppler_bins=32, delay_bins=4, idi=16)
    x, frame = simulate(design, Static(PATHS), 300, seed=5)
    found = detect(Frame(PATHS.scaled(scale), 0, y=frame.grid * scale), design, engine)
    np.testing.assert_array_equal(found.x_est, x)
    assert found.taps == 64
