"""Compare the sparse H with a sample-by-sample simulation that shares no code with it."""

import itertools

import numpy as np
import pytest

from otfs_model import Design, Paths
from otfs_model.blocks.mp.taps import channel_taps, count_taps
from otfs_model.link.channel import propagate
from otfs_model.numeric.transforms import demodulate, modulate

PULSES = ["ideal", "rect", "rect-cp"]
PATHS = Paths([0.7 + 0.2j, -0.3j, 0.4 - 0.1j, 0.2], [0, 0, 2, 4], [0.3, -1.5, 2.0, -7.8])


def phasor(cycles):
    return np.exp(2j * np.pi * cycles)


def symbols(shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def each(paths):
    return zip(paths.gains, paths.delays, paths.dopplers, strict=True)


def directly(x, paths, pulse):
    rows, columns = x.shape
    n, m = np.indices(x.shape).reshape(2, -1)
    isfft = phasor(np.outer(n, n) / rows - np.outer(m, m) / columns) / x.size**0.5
    heisenberg = (n[:, None] == n) * phasor(np.outer(m, m) / columns) / columns**0.5
    sent = isfft @ x.ravel()
    received = np.zeros(x.size, complex)
    if pulse == "ideal":
        for h, delay, nu in each(paths):
            received += h * phasor(nu * (n * columns - delay) / x.size - m * delay / columns) * sent
    else:
        sent = heisenberg @ sent
        for q, (h, delay, nu) in itertools.product(range(x.size), each(paths)):
            if q >= delay or pulse == "rect-cp":
                received[q] += h * phasor(nu * (q - delay) / x.size) * sent[q - delay]
        received = heisenberg.conj().T @ received
    return (isfft.conj().T @ received).reshape(x.shape)


def by_theorem(x, paths, pulse, sign):
    """Return y by the paper's sums over every q, with `sign` in the exponent of beta."""
    rows = len(x)
    y = np.zeros_like(x)
    for (k, column), (h, delay, nu), q in itertools.product(
        np.ndindex(x.shape), each(paths), range(rows)
    ):
        beta = phasor(sign * np.arange(rows) * (q + nu - round(nu)) / rows).sum()
        source = (k - round(nu) + q) % rows
        if pulse != "ideal" and column < delay:
            beta = (beta - (pulse == "rect")) * phasor(-source / rows)
        ramp = phasor(((pulse != "ideal") * column - delay) * nu / x.size)
        y[k, column] += h * ramp * beta / rows * x[source, column - delay]
    return y


def design_for(shape, **settings):
    return Design(doppler_bins=shape[0], delay_bins=shape[1], **{"taps": 4096} | settings)


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("shape", [(8, 8), (4, 16), (7, 5), (1, 6)])
def test_all_taps_together_equal_the_direct_simulation(pulse, shape):
    design = design_for(shape, pulse=pulse, idi=shape[0])
    x = symbols(shape)
    taps = channel_taps(design, PATHS)
    y = directly(x, PATHS, pulse)
    assert taps.dropped == 0
    assert abs(taps.apply(design, x) - y).max() < 1e-12
    assert abs(demodulate(propagate(modulate(x), PATHS, pulse)) - y).max() < 1e-12


@pytest.mark.parametrize("pulse", PULSES)
def test_the_papers_beta_must_be_conjugated(pulse):
    x = symbols((8, 8))
    y = directly(x, PATHS, pulse)
    assert abs(by_theorem(x, PATHS, pulse, +1) - y).max() < 1e-12
    assert np.linalg.norm(by_theorem(x, PATHS, pulse, -1) - y) > 0.5 * np.linalg.norm(y)


@pytest.mark.parametrize("pulse", PULSES)
def test_the_ideal_channel_is_the_identity(pulse):
    design = design_for((8, 8), pulse=pulse)
    x = symbols((8, 8))
    taps = channel_taps(design, Paths([1], [0], [0]))
    assert len(taps) == 1
    assert abs(taps.apply(design, x) - x).max() < 1e-15


def test_whole_dopplers_give_one_tap_a_path():
    paths = Paths([0.8, 0.5j, -0.3], [0, 2, 3], [0, 2, -3])
    x = symbols((8, 8))
    design = design_for((8, 8), pulse="ideal")
    convolution = sum(
        h * phasor(-delay * nu / 64) * np.roll(x, (int(nu), delay), (0, 1))
        for h, delay, nu in each(paths)
    )
    assert abs(channel_taps(design, paths).apply(design, x) - convolution).max() < 1e-13
    assert count_taps(design, paths) == count_taps(design.replace(pulse="rect-cp"), paths) == 3


def test_whole_doppler_without_a_prefix_loses_one_part_in_n_where_it_wraps():
    design = design_for((8, 8), pulse="rect", idi=0)
    taps = channel_taps(design, Paths([1], [3], [2]))
    np.testing.assert_allclose(abs(taps.coefficients), [[7 / 8] * 3 + [1] * 5])


def test_paths_of_one_delay_share_their_taps():
    design = design_for((16, 8), idi=2)
    x = symbols((16, 8))
    taps = channel_taps(design, Paths([1, 0.5j], [1, 1], [0.3, 1.2]))
    assert taps.shifts.tolist() == [0, 1, 2, 3, 14, 15]
    halves = Paths([0.5, 0.5], [1, 1], [0.3, 0.3])
    whole = Paths([1], [1], [0.3])
    np.testing.assert_allclose(
        channel_taps(design, halves).apply(design, x), channel_taps(design, whole).apply(design, x)
    )


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("settings", [{"taps": 5}, {"idi": 1}, {"idi": 1, "taps": 3}])
def test_the_dropped_energy_is_what_h_lacks(pulse, settings):
    design = design_for((8, 6), pulse=pulse, **settings)
    taps = channel_taps(design, PATHS)
    impulses = np.eye(48).reshape(48, 8, 6)
    lacking = [directly(x, PATHS, pulse) - taps.apply(design, x) for x in impulses]
    assert taps.dropped == pytest.approx(np.linalg.norm(lacking) ** 2 / 48, rel=1e-10)
    assert bool(taps.notes) == ("taps" in settings)


def test_the_strongest_taps_are_kept():
    def energies(capacity):
        taps = channel_taps(design_for((8, 8), taps=capacity), PATHS)
        return np.sort((abs(taps.coefficients) ** 2).mean(1))

    np.testing.assert_allclose(energies(5), energies(4096)[-5:])


def test_the_paper_ignores_what_lies_beyond_idi():
    assert channel_taps(design_for((8, 8), idi=1, absorb_idi=False), PATHS).dropped == 0
