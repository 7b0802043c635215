"""Delays between samples, rays and the TDL profiles, against their definitions."""

import numpy as np
import pytest
from scipy.special import j0

from otfs_model import Design, InputError, Paths, Profile
from otfs_model.link.channel import propagate
from otfs_model.link.fading import gaussian
from otfs_model.link.profiles import LINE_OF_SIGHT, PROFILES, SCALABLE
from otfs_model.link.pulse import LEAD, raised_cosine

AIR = Design("air")
SAMPLE_NS = 1e9 / 7.68e6
PATHS = Paths([0.8, 0.3j, -0.4, 0.2], [0.3, 0.3, 2, 4.75], [0.4, -1.3, 0.9, 2.2])


def draws(profile, count):
    rng = np.random.default_rng(0)
    return [profile.draw(AIR, rng) for _ in range(count)]


def test_the_pulse_has_the_raised_cosines_spectrum():
    times = np.arange(-96, 97) / 16
    rates = np.linspace(0, 1, 41)
    spectrum = np.cos(2 * np.pi * np.outer(rates, times)) @ raised_cosine(times) / 16
    expected = (1 + np.cos(np.pi * np.clip((rates - 0.375) / 0.25, 0, 1))) / 2
    np.testing.assert_allclose(spectrum, expected, atol=0.008)


def test_a_slow_wave_is_delayed_by_the_fraction():
    def wave(times):
        return np.exp(2j * np.pi * 13 / 128 * times).reshape(4, 32)

    got = propagate(wave(np.arange(128)), Paths([1], [1.37], [0]), "rect-cp")
    np.testing.assert_allclose(got, wave(np.arange(128) - 1.37), atol=0.005)


@pytest.mark.parametrize("pulse", ["rect", "rect-cp"])
def test_the_channel_is_its_sum_over_the_waveform(pulse):
    sent = gaussian(np.random.default_rng(0), (4, 16))
    times = np.arange(64) if pulse == "rect" else np.arange(-16, 80)
    expected = sum(
        raised_cosine(np.arange(64)[:, None] - times - delay)
        @ (gain * np.exp(2j * np.pi * doppler * times / 64) * sent.ravel()[times % 64])
        for gain, delay, doppler in zip(PATHS.gains, PATHS.delays, PATHS.dopplers, strict=True)
    )
    for paths in (PATHS, PATHS.at_lags()):
        np.testing.assert_allclose(propagate(sent, paths, pulse).ravel(), expected, atol=1e-12)


@pytest.mark.parametrize("name", SCALABLE)
def test_a_tdl_has_its_powers_and_the_chosen_delay_spread(name):
    found = draws(Profile(name, delay_spread_ns=60, fractional=True, rays=4), 600)
    powers = np.mean([np.abs(paths.gains) ** 2 for paths in found], 0)
    delays = (found[0].delays - LEAD) * SAMPLE_NS
    table = np.array(PROFILES[name])
    stated = 10 ** (table[:, 1] / 10) / np.sum(10 ** (table[:, 1] / 10))
    for delay in set(table[:, 0]):
        here = np.isclose(delays, 60 * delay)
        assert powers[here].sum() == pytest.approx(stated[table[:, 0] == delay].sum(), rel=0.08)
    # The standards scale each table to a spread of 1, so this also checks how they were typed.
    assert (powers @ delays**2 - (powers @ delays) ** 2) ** 0.5 == pytest.approx(60, rel=0.03)


@pytest.mark.parametrize(
    ("name", "k_db"), [("tdl-d", 13.3), ("tdl-e", 22), ("ntn-tdl-c", 10.224), ("ntn-tdl-d", 11.707)]
)
def test_a_line_of_sight_does_not_fade_and_has_the_standards_k_factor(name, k_db):
    assert name in LINE_OF_SIGHT
    found = draws(Profile(name, 500, rays=8), 800)
    gains = np.array([paths.gains for paths in found])
    assert np.ptp(np.abs(gains[:, 0])) < 1e-12
    scattered = np.mean(np.abs(gains[:, 1:9].sum(1)) ** 2)
    assert 10 * np.log10(abs(gains[0, 0]) ** 2 / scattered) == pytest.approx(k_db, abs=0.4)
    assert {round(paths.dopplers[0], 2) for paths in found} == {round(0.7 * 7.907, 2)}


def test_rays_give_the_waveform_the_classical_correlation_in_time():
    design = Design(doppler_bins=32, delay_bins=8)
    rng = np.random.default_rng(1)
    profile = Profile("epa", 500, rays=16)
    tone = np.ones(design.shape, complex)
    gains = np.array([propagate(tone, profile.draw(design, rng), "rect")[:, 4] for _ in range(400)])
    found = [np.mean(gains[:, gap:] * gains[:, : 32 - gap].conj()) for gap in range(16)]
    cycles_a_row = 500 / 3.6 / 299_792_458 * 4e9 / 15e3
    np.testing.assert_allclose(found, j0(2 * np.pi * cycles_a_row * np.arange(16)), atol=0.05)


def test_one_ray_at_whole_delays_draws_what_it_always_did():
    paths = Profile("eva", 500).draw(Design("paper"), np.random.default_rng([3, 4]))
    assert paths.delays.tolist() == [0, 0, 1, 2, 3, 5, 8, 13, 19]
    assert (paths.gains[8], paths.dopplers[8]) == pytest.approx(
        ((-0.025837112 + 0.019330862j), 1.31184031)
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Profile("eva", delay_spread_ns=30), "has its own delays"),
        (lambda: Profile("tdl-a", delay_spread_ns=-1), "delay spread is -1"),
        (lambda: Profile("eva", rays=0), "rays is 0"),
        (lambda: draws(Profile("tdl-a", delay_spread_ns=1e6), 1), "delay spread in ns"),
        (lambda: Paths([1], [12.5], [0]).require_within(16), "pulse's tail"),
    ],
)
def test_bad_channels_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
