import numpy as np
import pytest
from scipy.special import erfc

from otfs_model import AWGN, Design, Frame, Paths, Rayleigh, Static, simulate
from otfs_model.link.channel import propagate
from otfs_model.link.simulate import draw
from otfs_model.numeric.transforms import demodulate, modulate
from otfs_model.study import Study, baselines, run_study

PATHS = Paths([0.8, 0.4j, -0.3, 0.2], [0, 0, 1, 3], [0.45, -1.3, 0.17, 1.52])
PULSES = ["ideal", "rect", "rect-cp"]


def dense(design):
    units = np.eye(design.symbols).reshape(-1, *design.shape)
    columns = [demodulate(propagate(modulate(unit), PATHS, design.pulse)) for unit in units]
    return np.reshape(columns, (design.symbols, -1)).T


@pytest.mark.parametrize("pulse", PULSES)
def test_lmmse_is_the_textbook_filter_with_its_bias_removed(pulse):
    design = Design(doppler_bins=4, delay_bins=4, qam=16, pulse=pulse)
    frame = simulate(design, Static(PATHS), 8, seed=1).frame
    h = dense(design)
    weights = np.linalg.solve(h.conj().T @ h + frame.sigma_2 / 10 * np.eye(16), h.conj().T)
    expected = weights @ frame.y.ravel() / np.diag(weights @ h).real.mean()
    np.testing.assert_allclose(baselines.lmmse(design, frame).ravel(), expected, atol=1e-10)


@pytest.mark.parametrize("pulse", PULSES)
def test_the_bound_is_a_matched_filter_with_all_other_symbols_known(pulse):
    design = Design(doppler_bins=4, delay_bins=8, pulse=pulse)
    paths, x, noise, _ = draw(design, Static(PATHS), 5, 1, 0)
    h = dense(design)
    expected = x.ravel() + h.conj().T @ demodulate(noise).ravel() / np.sum(np.abs(h) ** 2, 0)
    got = baselines.matched_filter_bound(design, paths, x, noise)
    np.testing.assert_allclose(got.ravel(), expected, atol=1e-12)


@pytest.mark.parametrize("pulse", PULSES)
def test_a_channel_of_zeros_gives_finite_estimates(pulse):
    design, zeros = Design(doppler_bins=4, delay_bins=4, pulse=pulse), Paths([0], [0], [0])
    y = np.ones(design.shape, complex)
    for sigma_2 in (0, 1):
        assert np.isfinite(baselines.lmmse(design, Frame(zeros, sigma_2, y=y))).all()
    assert np.isfinite(baselines.matched_filter_bound(design, zeros, y, y)).all()


def test_every_curve_meets_theory_in_noise_alone():
    engines = ["float", "fixed", "float-wo", "ofdm", "lmmse", "mfb"]
    theory = erfc(np.sqrt(10**0.5 / 2)) / 2
    for point in run_study(Study(Design(), AWGN, [5], engines, frames=20), workers=1).points:
        assert point.ber == pytest.approx(theory, rel=0.1), point.engine


def test_the_curves_lie_in_the_expected_order():
    channel = Rayleigh((0, 3, 7, 12), (0.3, -1.6, 2.2, 0.9))
    engines = ["mfb", "float", "lmmse", "ofdm", "float-wo"]
    study = Study(Design(delay_bins=32, taps=64), channel, [13], engines, frames=30)
    errors = [point.bit_errors for point in run_study(study, workers=1).points]
    assert errors == sorted(set(errors))
