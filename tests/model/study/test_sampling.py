import json
from dataclasses import dataclass, replace
from math import comb

import numpy as np
import pytest
from scipy.special import erfc

from otfs_model import AWGN, Design, InputError, Paths, Profile, Rayleigh
from otfs_model.link.channel import subcarrier_gains
from otfs_model.link.fading import gaussian
from otfs_model.study import Study, load_study, plot, read_results, run_study
from otfs_model.study.interval import weighted_interval
from otfs_model.study.sampling import MAX_WEIGHT, SAMPLINGS
from otfs_model.study.tally import Count, Ledger

DESIGN = Design("sample-code")
STUDY = Study(DESIGN, Rayleigh((0, 2), (0, 1)), [14], ["float"], frames=40, sampling="fades")


def equal_paths(count):
    return Rayleigh(tuple(range(count)), (0,) * count)


def combining(paths, snr_db):
    """The BER of 4-QAM with maximal-ratio combining of equal Rayleigh paths."""
    mean = 10 ** (snr_db / 10) / 2 / paths
    p = (1 - np.sqrt(mean / (1 + mean))) / 2
    return p**paths * sum(comb(paths - 1 + k, k) * (1 - p) ** k for k in range(paths))


def samples(channel, snr_db, frames, design=DESIGN):
    found = [SAMPLINGS["fades"](design, channel, snr_db, 0, index) for index in range(frames)]
    return [one.channel.paths for one in found], np.array([one.weight for one in found])


@pytest.mark.parametrize(("paths", "snr_db"), [(1, 57), (4, 22)])
def test_the_bound_meets_the_closed_form_at_one_in_a_million(paths, snr_db):
    study = Study(DESIGN, equal_paths(paths), [snr_db], ["mfb"], frames=2000, sampling="fades")
    (point,) = run_study(study, workers=1).points
    assert combining(paths, snr_db) < 1.1e-6
    assert point.ber == pytest.approx(combining(paths, snr_db), rel=0.3)
    assert point.ci_high < 2 * point.ci_low
    assert point.worth > 50


@pytest.mark.parametrize(("paths", "snr_db"), [(1, 40), (4, 22), (8, 12)])
def test_the_interval_covers_the_closed_form(paths, snr_db):
    """Runs are resampled from one pool of channels, and their errors follow from the energy."""
    drawn, weights = samples(equal_paths(paths), snr_db, 1500)
    energies = np.array([np.sum(np.abs(one.gains) ** 2) for one in drawn])
    rates = erfc(np.sqrt(energies * 10 ** (snr_db / 10) / 2)) / 2
    truth = np.mean(weights * rates)
    rng = np.random.default_rng(1)
    assert truth == pytest.approx(combining(paths, snr_db), rel=0.15)
    for frames in (10, 60, 200):
        covered = []
        for picks in rng.integers(len(rates), size=(200, frames)):
            ledger = Ledger(frames, np.inf)
            errors = rng.binomial(128, rates[picks]).tolist()
            ledger.record(
                0, [Count(e, weight=w) for e, w in zip(errors, weights[picks], strict=True)]
            )
            low, high = weighted_interval(ledger.tally, ledger.weighted, 128)
            covered.append(low <= truth <= high)
        assert np.mean(covered) >= 0.92, frames


@dataclass
class Rician:
    """A line of sight, and a fading path that can cancel it."""

    def variances(self, design):
        return np.array([0, 0.5])

    def draw(self, design, rng):
        return Paths([0.7j, gaussian(rng, (1,))[0] * 0.5**0.5], [0, 0], [0.1, 0.3])


@pytest.mark.parametrize("channel", [Profile("eva", 500), Rician()])
def test_weighted_channels_have_the_statistics_of_plain_ones(channel):
    def energies(draws):
        return np.array(
            [np.mean(np.abs(subcarrier_gains(one, DESIGN.shape)) ** 2) for one in draws]
        )

    rng = np.random.default_rng(2)
    plain = energies(channel.draw(DESIGN, rng) for _ in range(2000))
    drawn, weights = samples(channel, 18, 2000)
    faded = energies(drawn)
    assert weights.max() <= MAX_WEIGHT
    assert np.mean(faded < np.quantile(plain, 0.1)) > 0.4
    for share in (0.1, 0.5, 1):
        assert np.mean(weights * (faded <= np.quantile(plain, share))) == pytest.approx(
            share, rel=0.2
        )


def test_workers_and_interruptions_change_no_bit(tmp_path, monkeypatch):
    monkeypatch.setattr(plot, "plot_results", lambda *_: None)
    expected = run_study(STUDY, workers=1).points
    run_study(replace(STUDY, frames=13), tmp_path, workers=1)
    assert (
        run_study(replace(load_study(tmp_path), frames=40), tmp_path, workers=2).points == expected
    )
    assert read_results(tmp_path).points == expected


def test_a_folder_is_never_continued_with_another_sampling(tmp_path, monkeypatch):
    monkeypatch.setattr(plot, "plot_results", lambda *_: None)
    for first, second in (("plain", "fades"), ("fades", "plain")):
        run_study(replace(STUDY, sampling=first), tmp_path / first, workers=1)
        with pytest.raises(InputError, match=f"sampling is {first} there and {second} here"):
            run_study(replace(STUDY, sampling=second), tmp_path / first, workers=1)
    stored = tmp_path / "fades" / "study.json"
    record = json.loads(stored.read_text())
    record["channel"]["tilts"] = [0, 1]
    stored.write_text(json.dumps(record))
    with pytest.raises(InputError, match="tilts"):
        run_study(STUDY, stored.parent, workers=1)


def test_a_channel_whose_fades_are_unknown_is_refused():
    class Own:
        draw = AWGN.draw

    with pytest.raises(InputError, match="variances"):
        run_study(replace(STUDY, channel=Own()), workers=1)


@pytest.mark.parametrize("snr_db", [-100, 200])
def test_any_snr_gives_a_finite_interval(snr_db):
    for frames in (1, 2, 20):
        study = replace(STUDY, channel=Profile("eva", 0), snr_db=[snr_db], frames=frames)
        (point,) = run_study(replace(study, engines=["mfb"]), workers=1).points
        assert 0 <= point.ci_low <= point.ber <= point.ci_high <= 1
