"""Each golden stage stays within a stated bound of its equation in floating point."""

import numpy as np
import pytest

from otfs_model import Design
from otfs_model.blocks.mp import stages
from otfs_model.blocks.pmf.floating import decide, moments
from otfs_model.blocks.pmf.golden import decision, pmf_update
from otfs_model.numeric.arrays import join
from otfs_model.numeric.format import Format
from otfs_model.numeric.qam import ORDERS
from otfs_model.numeric.reciprocal import reciprocal

COUNT = 4000


@pytest.fixture(params=ORDERS)
def design(request):
    return Design(qam=request.param)


@pytest.fixture
def draw():
    """Return a function that draws random fixed-point values, as integers and as real numbers."""
    rng = np.random.default_rng(0)

    def words(form, low, high, kind=float):
        drawn = form.quantise(rng.uniform(low, high, (2, COUNT) if kind is complex else COUNT))
        return drawn, value(form, drawn)

    return words


def value(form, words):
    return join(form.real(words)) if words.ndim == 2 else form.real(words)


def random_evidence(design, draw):
    form = design.formats.evidence
    side = design.constellation.side
    w, real_w = draw(form, 0, 4)
    z = form.quantise(form.real(draw(form, -side, side, complex)[0]) * real_w)
    return z, w, value(form, z), real_w


@pytest.mark.parametrize("index_bits", [2, 6, 10])
def test_reciprocal_of_every_value(index_bits):
    """Rounding the table's address and its entry costs at most 3/4 of 2^-bits."""
    source = Format(16, 14, signed=False)
    result = Format(40, 24, signed=False)
    words = np.arange(1, source.high + 1)
    product = result.real(reciprocal(words, source, result, index_bits)) * source.real(words)
    assert abs(product - 1).max() <= 0.75 * 2.0**-index_bits


def test_reciprocal_saturates_at_zero():
    source = Format(16, 14, signed=False)
    result = Format(17, 10, signed=False)
    assert reciprocal(np.array([0, 1]), source, result, 6).tolist() == [result.high] * 2


def test_pmf_moments(design, draw):
    """The mean is within 2% of the distance between levels; the variance within 0.05 and 3%."""
    z, w, real_z, real_w = random_evidence(design, draw)
    mean, spread = pmf_update(design, z, w)
    exact_mean, exact_spread = moments(design.constellation, real_z, real_w)
    error = value(design.formats.mean, mean) - exact_mean
    assert (abs(error) < 0.04 * np.maximum(1, exact_spread**0.5)).all()
    assert abs(error.mean()) < 1e-3
    np.testing.assert_allclose(value(design.formats.spread, spread), exact_spread, 0.03, 0.05)


def test_decisions(design, draw):
    """Labels are exact, LLRs are rounded once, and `settled` can differ only near gamma."""
    z, w, real_z, real_w = random_evidence(design, draw)
    qam = design.constellation
    form = design.formats.llr
    found = decision(design, z, w)
    exact = decide(qam, real_z, real_w)
    np.testing.assert_array_equal(qam.points[found.label], exact.symbols)
    np.testing.assert_array_equal(found.llr.T, form.quantise(exact.llr))
    doubt = 1 - exact.confidence
    assert found.settled[doubt < 0.8 * design.gamma].all()
    assert not found.settled[doubt > 1.2 * design.gamma].any()
    assert 0 < found.settled.mean() < 1


def test_tap_gain_and_power(design, draw):
    """The gain is within two steps of its format, and the power is rounded once."""
    formats = design.formats
    h, real_h = draw(formats.coefficient, -0.69, 0.69, complex)
    turn = np.arange(COUNT) % design.doppler_bins
    gain, saturated = stages.tap_gain(design, h, turn)
    exact = real_h * np.exp(-2j * np.pi * turn / design.doppler_bins)
    assert abs(value(formats.coefficient, gain) - exact).max() < 2 / formats.coefficient.one
    assert not saturated.any()
    power = value(formats.power, stages.tap_power(design, h))
    assert abs(power - abs(real_h) ** 2).max() < 0.501 / formats.power.one


def test_evidence(design, draw):
    """z and w are within 2%, which is the reciprocal's error, and 0.02."""
    formats = design.formats
    side = design.constellation.side
    h, real_h = draw(formats.coefficient, -0.5, 0.5, complex)
    mean, real_mean = draw(formats.mean, 1 - side, side - 1, complex)
    spread, real_spread = draw(formats.spread, 0, 2)
    residual, real_residual = draw(formats.residual, -2, 2, complex)
    variance = formats.variance.quantise(
        draw(formats.variance, 0.05, 2)[1] + abs(real_h) ** 2 * real_spread
    )
    others = value(formats.variance, variance) - abs(real_h) ** 2 * real_spread
    power = stages.tap_power(design, h)
    z, w, saturated = stages.evidence(design, h, power, mean, spread, residual, variance)
    exact_z = real_h.conj() * (real_residual + real_h * real_mean) / others
    np.testing.assert_allclose(value(formats.evidence, z), exact_z, 0.02, 0.02)
    exact_w = abs(real_h) ** 2 / others * (design.qam > 4)
    np.testing.assert_allclose(value(formats.evidence, w), exact_w, 0.02, 0.02)
    assert not saturated.any()


def test_damping_mixes_the_pmfs(design, draw):
    """The mean is rounded once, and that error also enters the variance."""
    formats = design.formats
    factor, real_factor = draw(formats.damping, 0, 1)
    (old, real_old), (new, real_new) = (draw(formats.mean, -1, 1, complex) for _ in range(2))
    (was, real_was), (now, real_now) = (draw(formats.spread, 0, 1) for _ in range(2))
    mean, spread = stages.damping(design, factor, old, was, new, now)
    exact = real_factor * real_new + (1 - real_factor) * real_old
    second = real_factor * (real_now + abs(real_new) ** 2) + (1 - real_factor) * (
        real_was + abs(real_old) ** 2
    )
    assert abs(value(formats.mean, mean) - exact).max() < 0.71 / formats.mean.one
    bound = 1 / formats.spread.one + 2 / formats.mean.one
    assert abs(value(formats.spread, spread) - (second - abs(exact) ** 2)).max() <= bound


def test_a_derived_spread_is_that_of_the_mixed_pmfs(draw):
    """The reference mixes whole PMFs. Squaring the mean doubles its rounding error."""
    design = Design(derive_spread=True)
    formats = design.formats
    levels = np.array([-1, 1])[:, None, None]
    factor, real_factor = draw(formats.damping, 0, 1)
    old, new = (draw(formats.mean, -1, 1, complex)[0] for _ in range(2))
    was, now = ((1 + levels * formats.mean.real(mean)) / 2 for mean in (old, new))
    pmf = real_factor * now + (1 - real_factor) * was
    exact = (pmf * (levels - (pmf * levels).sum(0)) ** 2).sum((0, 1))
    unread = np.zeros(COUNT, int)
    _, spread = stages.damping(design, factor, old, unread, new, unread)
    assert (
        abs(value(formats.spread, spread) - exact).max()
        <= 1 / formats.spread.one + 2 / formats.mean.one
    )


def test_share_and_totals(design, draw):
    """The residual is rounded once, and so is each share of the variance."""
    formats = design.formats
    h, real_h = draw(formats.coefficient, -0.5, 0.5, complex)
    mean, real_mean = draw(formats.mean, -1, 1, complex)
    spread, real_spread = draw(formats.spread, 0, 2)
    y, real_y = draw(formats.sample, -4, 4, complex)
    noise, real_noise = draw(formats.variance, 0, 1)
    power = stages.tap_power(design, h)
    found = stages.totals(design, y, *stages.share(design, h, power, mean, spread), noise)
    error = value(formats.residual, found.residual) - (real_y - real_h * real_mean)
    assert abs(error).max() < 0.71 / formats.residual.one
    error = (
        value(formats.variance, found.variance)
        - real_noise
        - value(formats.power, power) * real_spread
    )
    assert abs(error).max() <= 0.5 / formats.variance.one
    assert not found.saturated.any()


def test_extrinsic_saturates_after_the_subtraction(design):
    high = design.formats.evidence.high
    one = np.ones((2, 2), int)
    total = np.array([high + 1, high + 2]) * one
    z, w, saturated = stages.extrinsic(design, total, total[0], one, one[0])
    assert (z.tolist(), w.tolist(), saturated.tolist()) == (
        [[high] * 2] * 2,
        [high] * 2,
        [False, True],
    )
