import numpy as np
import pytest
from scipy.special import erfc
from scipy.stats import gamma

from otfs_model.study.interval import ber_interval
from otfs_model.study.tally import Tally

RUNS = 1000


def interval(errors, bits):
    sums = (errors > 0).sum(), errors.sum(), (errors**2).sum(), errors.max()
    return ber_interval(Tally(len(errors), *map(int, sums)), bits)


def rate(power, snr_db):
    return erfc(np.sqrt(power * 10 ** (snr_db / 10) / 2)) / 2


@pytest.mark.parametrize("frames", [5, 20, 100, 1000])
@pytest.mark.parametrize(
    ("diversity", "snr_db", "bits"),
    [(1e6, 7, 2048), (1, 15, 2048), (1, 25, 2048), (3, 14, 128), (3, 18, 2048), (6, 12, 131072)],
)
def test_the_interval_covers_the_true_rate_in_fading(diversity, snr_db, bits, frames):
    """4-QAM on equal Rayleigh paths, from a steady channel to a single fading one."""
    fading = gamma(diversity, scale=1 / diversity)
    truth = rate(fading.ppf((np.arange(100_000) + 0.5) / 100_000), snr_db).mean()
    rng = np.random.default_rng(frames)
    errors = rng.binomial(bits, rate(fading.rvs((RUNS, frames), random_state=rng), snr_db))
    low, high = np.transpose([interval(run, bits) for run in errors])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.92


def test_without_fading_it_is_as_narrow_as_the_binomial_interval():
    errors = np.random.default_rng(0).binomial(2048, 0.01, 500)
    low, high = interval(errors, 2048)
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(0.01 * 0.99 / (500 * 2048)), rel=0.1)


def test_clustered_errors_widen_it():
    spread = np.full(100, 10)
    clustered = np.array([200] * 5 + [0] * 95)
    assert np.ptp(interval(clustered, 2048)) > 10 * np.ptp(interval(spread, 2048))


def test_no_errors_give_a_bound_that_falls_with_the_frames():
    for frames in (100, 10_000):
        assert interval(np.zeros(frames, int), 128) == (0, pytest.approx(1.84 / frames, rel=0.03))


@pytest.mark.parametrize("errors", [[0], [7], [8, 8], [0, 8], [4, 4, 4], [0, 0]])
def test_odd_samples_still_give_an_interval_around_the_rate(errors):
    low, high = interval(np.array(errors), 8)
    assert 0 <= low <= np.mean(errors) / 8 <= high <= 1
    assert low < high
