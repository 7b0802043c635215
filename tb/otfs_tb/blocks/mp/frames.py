"""Test frames for the message-passing detector: simulated, random and extreme."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otfs_model import Design, Paths
from otfs_model.blocks.mp.host import TapSettings, quantise_grid, quantise_settings, scale_frame
from otfs_model.link.fading import gaussian
from otfs_tb.harness.vectors import words

from ..pmf.iterative import Stimulus, link_frame

# Limits each frame to about this many edge updates, so that large designs verify in minutes.
_EDGE_UPDATES = 100_000


def _limit(design: Design, taps: int, wanted: int) -> int:
    return max(min(wanted, _EDGE_UPDATES // (design.symbols * taps)), 2)


def real_frame(
    design: Design, rng: np.random.Generator, name: str, taps: int, margin_db: float, limit: int
) -> Stimulus:
    """Simulate a frame through a random channel of up to `taps` taps, and quantise it.

    The SNR is `margin_db` plus the symbol energy Es in dB, and `limit` caps the iterations. The
    channel has the longest delay and, given room, two paths of equal delay. With four taps or fewer
    the Dopplers are whole bins, so that each path needs only one tap.
    """
    rows, columns = design.shape
    count = min(taps, 4)
    delays = [columns - 1, *rng.integers(columns, size=1).repeat(2), 0][:count]
    dopplers = rng.uniform(-rows / 2, rows / 2, count)
    gains = gaussian(rng, (count,)) * 0.7 ** np.arange(count)
    paths = Paths(gains, delays, dopplers if taps > count else np.rint(dopplers))
    frame = link_frame(design, rng, paths, margin_db)
    scaled = scale_frame(design.replace(taps=min(taps, design.taps)), frame)
    settings = quantise_settings(design, scaled)
    settings = replace(settings, iterations=_limit(design, len(scaled.taps), limit))
    return Stimulus(name, settings, quantise_grid(design, scaled, frame))


def _random_frame(design: Design, rng: np.random.Generator, name: str, taps: int) -> Stimulus:
    """Return random samples and settings that no real channel would give.

    Delays repeat, so that the accumulators get the same address in quick succession.
    """
    formats = design.formats
    taps = min(taps, design.taps)
    settings = TapSettings(
        delays=rng.choice(rng.integers(design.delay_bins, size=2), taps),
        shifts=rng.integers(design.doppler_bins, size=taps),
        coefficients=rng.permuted(
            words(rng, formats.coefficient, 2, taps, design.delay_bins), axis=-1
        ),
        sigma_2=int(rng.integers(formats.variance.one)),
        damping=int(rng.integers(1, formats.damping.one)),
        iterations=_limit(design, taps, 3),
    )
    return Stimulus(name, settings, words(rng, formats.sample, 2, *design.shape))


def frames(design: Design, rng: np.random.Generator) -> Iterator[Stimulus]:
    """Yield the test frames of the detector's regression."""
    formats = design.formats
    yield real_frame(design, rng, "a real frame with a full channel", design.taps, 12, 10)
    yield real_frame(design, rng, "a noisy frame", 3, 4, 8)
    yield real_frame(design, rng, "a clean frame", 2, 30, 30)
    yield _random_frame(design, rng, "random words", 6)

    loud = _random_frame(design, rng, "full-scale words", 3)
    ends = rng.choice(
        [formats.coefficient.low, formats.coefficient.high], loud.settings.coefficients.shape
    )
    grid = rng.choice([formats.sample.low, formats.sample.high], loud.words.shape)
    yield loud.but(grid, coefficients=ends, sigma_2=0, damping=formats.damping.one)

    # No damping and a noise variance set too low make eta rise and fall.
    noisy = real_frame(design, rng, "an overconfident frame", 4, 3, 8)
    yield noisy.but(sigma_2=noisy.settings.sigma_2 // 16, damping=formats.damping.one)

    single = _random_frame(design, rng, "one tap in the most noise", 1)
    yield single.but(sigma_2=formats.variance.high, damping=1, iterations=1)
    yield _random_frame(design, rng, "one tap in no noise", 1).but(sigma_2=0, iterations=2)
