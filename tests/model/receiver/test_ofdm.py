import numpy as np
import pytest

from otfs_model import Design, Paths
from otfs_model.link.fading import gaussian
from otfs_model.numeric.transforms import wigner
from otfs_model.receiver import ofdm
from otfs_model.waveform.ofdm import through_channel

PATHS = Paths([0.8, 0.4j, -0.3, 0.2], [0, 0, 2, 5], [0.45, -0.3, 0.17, -0.52])
DESIGN = Design(doppler_bins=3, delay_bins=16, lanes=1, prefix=5, idi=16)


def through_taps(design, x):
    row = ofdm.symbol_design(design)
    pairs = zip(ofdm.symbol_taps(design, PATHS), x, strict=True)
    return np.concatenate([taps.apply(row, symbol[None]) for taps, symbol in pairs])


def test_send_is_the_channel_on_a_stream_with_prefixes():
    x = gaussian(np.random.default_rng(0), DESIGN.shape)
    symbols = np.fft.ifft(x, norm="ortho")
    stream = np.concatenate([symbols[:, -5:], symbols], 1).ravel()
    received = np.zeros_like(stream)
    for h, delay, doppler in zip(PATHS.gains, PATHS.delays, PATHS.dopplers, strict=True):
        for q in range(delay, len(stream)):
            received[q] += h * np.exp(2j * np.pi * doppler * (q - delay) / 48) * stream[q - delay]
    np.testing.assert_allclose(
        through_channel(DESIGN, x, PATHS), received.reshape(3, 21)[:, 5:], atol=1e-12
    )


@pytest.mark.parametrize("prefix", [5, 20])
def test_all_the_taps_equal_the_direct_simulation(prefix):
    design = DESIGN.replace(prefix=prefix)
    x = gaussian(np.random.default_rng(1), design.shape)
    direct = wigner(through_channel(design, x, PATHS))
    np.testing.assert_allclose(through_taps(design, x), direct, atol=1e-12)


def test_the_dropped_energy_is_what_the_kept_taps_lack():
    def energy(taps):
        return np.mean(np.abs(taps.coefficients) ** 2, 1).sum()

    near = DESIGN.replace(idi=2)
    pairs = zip(ofdm.symbol_taps(near, PATHS), ofdm.symbol_taps(DESIGN, PATHS), strict=True)
    for few, every in pairs:
        assert len(few) == 5
        assert few.dropped == pytest.approx(energy(every) - energy(few))


def test_message_passing_cancels_interference_that_one_tap_cannot():
    design = DESIGN.replace(doppler_bins=2, delay_bins=64, qam=16)
    x = design.constellation.points[np.random.default_rng(2).integers(16, size=design.shape)]
    paths = Paths([1, 0.3], [0, 3], [0.35, -0.3])
    r = through_channel(design, x, paths)
    assert (ofdm.detect(design, paths, r, 1e-3).x_est == x).all()
    assert (ofdm.detect(design.replace(idi=0), paths, r, 1e-3).x_est != x).mean() > 0.1
