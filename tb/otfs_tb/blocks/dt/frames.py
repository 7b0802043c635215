"""Test frames for the delay-time detector: simulated, random and extreme."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from otfs_model import Design, Paths
from otfs_model.blocks.dt import host
from otfs_model.blocks.dt.schedule import reach
from otfs_model.link.fading import gaussian
from otfs_tb.harness.vectors import words

from ..pmf.iterative import Stimulus, link_frame

# Limits each frame to about this many symbol updates, so that large designs verify in minutes.
_UPDATES = 4096


def _limit(design: Design, wanted: int) -> int:
    return min(wanted, max(_UPDATES // design.symbols, 2))


def real_frame(
    design: Design,
    rng: np.random.Generator,
    name: str,
    delays: Sequence[int],
    margin_db: float,
    limit: int,
    dopplers: tuple[float, float] = (-0.5, 0.5),
) -> Stimulus:
    """Simulate a frame through random paths with these `delays`, and quantise it.

    The SNR is `margin_db` plus the symbol energy Es in dB. `dopplers` is the range of the paths'
    Dopplers as fractions of N, and `limit` is the iteration limit.
    """
    count = min(len(delays), design.paths)
    gains = gaussian(rng, (count,)) * 0.8 ** np.arange(count)
    paths = Paths(gains, delays[:count], design.doppler_bins * rng.uniform(*dopplers, count))
    frame = link_frame(design, rng, paths, margin_db)
    scaled = host.scale_frame(design, frame)
    settings = replace(host.quantise_settings(design, scaled), iterations=limit)
    return Stimulus(name, settings, host.quantise_samples(design, scaled, frame))


def spread_delays(design: Design, rng: np.random.Generator) -> list[int]:
    """Return a delay for every path: the longest, 0, and then distinct ones while they last."""
    choices = [reach(design), 0, *rng.permutation(np.arange(1, reach(design))).tolist()]
    return [int(delay) for delay in np.resize(choices, design.paths)]


def _random_frame(design: Design, rng: np.random.Generator, name: str, paths: int) -> Stimulus:
    """Return random samples and settings that no real channel would give.

    Delays repeat, in no order, and paths of equal delay disagree on their lag's power.
    """
    formats = design.formats
    paths = min(paths, design.paths)
    settings = host.PathSettings(
        delays=rng.choice(rng.integers(reach(design) + 1, size=3), paths),
        magnitudes=rng.integers(formats.magnitude.one, size=paths),
        phases=words(rng, host.PHASE, paths),
        dopplers=words(rng, host.doppler_format(design), paths),
        powers=rng.permuted(words(rng, formats.lag_power, paths)),
        sigma_2=int(rng.integers(formats.noise.one)),
        iterations=_limit(design, 2),
    )
    return Stimulus(name, settings, words(rng, formats.time_sample, 2, *design.shape))


def frames(design: Design, rng: np.random.Generator) -> Iterator[Stimulus]:
    """Yield the test frames of the detector's regression."""
    formats = design.formats
    longest = reach(design)
    limit = _limit(design, 3)
    full = spread_delays(design, rng)
    yield real_frame(design, rng, "a real frame with a full channel", full, 9, limit)
    equal = [longest // 2, longest, longest // 2]
    yield real_frame(design, rng, "equal delays, negative Dopplers", equal, 6, 2, (-0.4, -0.01))
    name = "one clean path with no Doppler, which stops early"
    yield real_frame(design, rng, name, [longest // 3], 30, 9, (0, 0))
    yield _random_frame(design, rng, "random words", design.paths)

    arbitrary = _random_frame(design, rng, "full-scale words in no noise", 4)
    loud = np.full_like(arbitrary.settings.magnitudes, formats.magnitude.high)
    samples = rng.choice([formats.time_sample.low, formats.time_sample.high], arbitrary.words.shape)
    yield arbitrary.but(samples, magnitudes=loud, powers=0 * loud, sigma_2=0)

    # An impulse changes all symbols of a column equally, so the inverse FFT has one large output.
    clean = real_frame(design, rng, "an impulse", [0], 30, 1, (0, 0))
    rows = np.arange(design.doppler_bins)[:, None]
    yield clean.but(np.where(rows, 0 * clean.words, formats.time_sample.high))

    arbitrary = _random_frame(design, rng, "a channel of zeros in the most noise", 1)
    yield arbitrary.but(
        magnitudes=0 * arbitrary.settings.magnitudes, sigma_2=formats.noise.high, iterations=1
    )
