"""The front end finds weak and fading preambles, and removes DC without touching the data."""

from functools import cache

import numpy as np
import pytest

from otfs_model import MODES, Design, Profile
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.floating import Arithmetic
from otfs_model.blocks.frontend.golden import FixedArithmetic
from otfs_model.blocks.frontend.synchroniser import Synchroniser
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.link.fading import gaussian
from otfs_model.radio.receiver import RadioRx
from otfs_model.radio.transmitter import Piece, RadioTx
from otfs_model.study.radio import RadioLink

FIXED = FixedArithmetic()
NARROW = Design("narrow")
GRIDS = {
    "16 x 128": Design("air", doppler_bins=16, delay_bins=128, guard=8),
    "16 x 64": Design("air", doppler_bins=16, delay_bins=64, guard=8),
    # With the rows of `air`, a frame ends in two unique words that repeat as the preamble does.
    "8 x 512": Design("air", doppler_bins=8),
}
SMALL = GRIDS["16 x 128"]
FRAMES = 12
ENGINES = pytest.mark.parametrize("engine", ["fixed", "float"])
receiver = cache(RadioRx)


@cache
def bursts(design, mode):
    """Return the samples of each of `FRAMES` full frames, whose offsets count from 0."""
    tx = RadioTx(design.replace(**mode_keys(mode)))
    rng = np.random.default_rng(1)
    pieces = [Piece(rng.bytes(tx.mode.payload), 1, index, None) for index in range(FRAMES)]
    return [np.concatenate([*tx.send([piece])]) for piece in pieces]


def shifted(samples, cfo):
    """Apply a CFO in cycles per 32 symbols, of which the front end bears half a cycle."""
    return samples * np.exp(1j * np.pi * cfo / air.PERIOD * np.arange(len(samples)))


def noisy(samples, snr_db, rng):
    return samples + gaussian(rng, samples.shape) * (2 * air.POWER * 10 ** (-snr_db / 10)) ** 0.5


def arrived(design, samples, engine):
    packets = [frame.packet for frame in receiver(design, engine).receive([samples])]
    return [packet.header.offset for packet in packets if packet.payload]


def two_transmitters(design, step_db, gap, every):
    """Return frames at 21 dB, `gap` symbols apart. One in `every` is `step_db` stronger."""
    rng = np.random.default_rng([step_db, gap, every])
    pitch = air.OVERSAMPLING * (air.frame_symbols(design) + gap) + 1
    samples = np.zeros(FRAMES * pitch + 2000, complex)
    for index, burst in enumerate(bursts(design, "16-1/2")):
        gain = 1 if index % every else 10 ** (step_db / 20)
        samples[777 + index * pitch :][: len(burst)] += gain * shifted(
            burst, rng.uniform(-0.4, 0.4)
        )
    return noisy(samples, 21, rng) / 10 ** (step_db / 20)


@ENGINES
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("step_db", "gap", "every"),
    [(9, 0, 2), (12, 0, 2), (20, 0, 2), (20, 0, 3), (35, 0, 2), (35, 512, 2), (35, 2200, 2)],
)
def test_no_weak_frame_is_lost_beside_a_strong_one(grid, step_db, gap, every, engine):
    samples = two_transmitters(GRIDS[grid], step_db, gap, every)
    assert arrived(GRIDS[grid], samples, engine) == list(range(FRAMES))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("step_db", "gap"), [(20, 0), (35, 0), (35, 512)])
def test_nor_is_one_lost_at_the_constant_gain_that_a_core_has(grid, step_db, gap):
    design = GRIDS[grid]
    samples = np.pad(two_transmitters(design, step_db, gap, 2), (0, 4000))
    found = Synchroniser(design, FIXED).push(FIXED.narrow(samples, stages.CONVERTER))
    passed = [receiver(design).decode(frame).packet.payload is not None for frame in found]
    assert passed == [True] * FRAMES


def test_each_frame_of_a_recording_gets_a_gain_of_its_own():
    samples = two_transmitters(SMALL, 60, 512, 2)
    assert arrived(SMALL, samples, "fixed") == list(range(FRAMES))


@ENGINES
@pytest.mark.parametrize("grid", ["16 x 128", "16 x 64"])
@pytest.mark.parametrize(
    ("mode", "cfo", "dc"),
    [("64-1/2", 0, 0), ("64-1/2", 0.05, 0.01), ("64-5/6", 0, 0.1 + 0.2j), ("64-5/6", 0.37, 0.1)],
)
def test_without_noise_every_frame_arrives_on_a_small_grid(grid, mode, cfo, dc, engine):
    samples = shifted(np.concatenate(bursts(GRIDS[grid], mode)), cfo) + dc
    assert arrived(GRIDS[grid], samples, engine) == list(range(FRAMES))


@ENGINES
def test_dc_that_begins_after_the_short_preamble_is_removed_too(engine):
    samples = bursts(NARROW, "64-3/4")[0].copy()
    samples[air.OVERSAMPLING * air.PREAMBLE :] += 0.05j
    assert arrived(NARROW, noisy(samples, 23, np.random.default_rng(1)), engine) == [0]


@pytest.mark.parametrize("cfo", np.linspace(-0.5, 0.5, 9))
def test_the_short_preamble_leaks_into_its_dc_estimate_below_minus_45_db(cfo):
    run = shifted(air.preamble(0)[: air.SHORT], 2 * cfo) + 0.3 - 0.1j
    assert abs(stages.preamble_dc(Arithmetic(), run, SMALL.formats) - (0.3 - 0.1j)) < 10**-2.25


def modes_found(samples, engine):
    return [frame.mode.name for frame in receiver(SMALL, engine).receive([samples])]


@ENGINES
@pytest.mark.parametrize("null", [768, 1152], ids=["the long preamble", "the mark"])
def test_a_path_that_fades_through_zero_does_not_hide_the_frame(null, engine):
    for mode in MODES[::2]:
        burst = bursts(SMALL, mode)[0]
        symbols = (np.arange(len(burst)) - air.SPAN) / air.OVERSAMPLING
        faded = burst * np.sin((symbols - null) / 800)
        assert modes_found(noisy(faded, 25, np.random.default_rng(1)), engine) == [mode]


@ENGINES
def test_the_mode_is_read_although_the_strongest_path_has_gone_by_the_mark(engine):
    for mode in MODES[::2]:
        burst = bursts(SMALL, mode)[0]
        gain = np.interp(np.arange(len(burst)) / air.OVERSAMPLING, [800, 1024], [1, 0])
        echoed = gain * burst + 0.5 * np.roll(burst, 3 * air.OVERSAMPLING)
        assert modes_found(noisy(echoed, 15, np.random.default_rng(1)), engine) == [mode]


@ENGINES
@pytest.mark.parametrize("snr_db", [10, 20, 22])
def test_a_frame_of_a_study_whose_strongest_path_fades_in_the_mark(snr_db, engine):
    link = RadioLink(NARROW.replace(cfo_hz=20e3, clock_ppm=20, **mode_keys("4-1/2")), engine)
    count, _ = link(Profile("eva", 300, fractional=True, rays=16), snr_db, 0, 74)
    assert count.block_errors == 0


@ENGINES
def test_a_steady_tone_9_db_below_the_signal_hides_no_preamble(engine):
    rng = np.random.default_rng(1)
    design = GRIDS["8 x 512"]
    for burst in bursts(design, "4-1/2"):
        samples = np.pad(burst, (rng.integers(3000, 4000), 0))
        tone = shifted(np.full(len(samples), (air.POWER / 8) ** 0.5), rng.uniform(-12, 12))
        (frame,) = receiver(design, engine).receive([noisy(samples + tone, 30, rng)])
        assert frame.mode.name == "4-1/2"
        assert abs(frame.cfo_hz) < design.spacing_hz / 2


def other_signal(name, rng):
    def random_symbols(count):
        return 1j ** rng.integers(4, size=count)

    short = air.preamble(0)[: air.SHORT]
    if name == "short preambles before random data":
        return np.concatenate([np.append(short, random_symbols(2000)) for _ in range(40)])
    if name == "short preambles before silence":
        return np.tile(np.pad(short, (0, 2001)), 40)
    if name == "bursts of tones":
        tones = np.exp(1j * rng.uniform(-3, 3, (40, 1)) * np.arange(3400))
        return (tones * (np.arange(3400) < rng.integers(200, 1600, (40, 1)))).ravel()
    training = [np.tile(random_symbols(16), 20) for _ in range(40)]
    data = np.fft.ifft(random_symbols((40, 40, 64)), norm="ortho")
    ofdm = np.concatenate([data[..., -16:], data], 2).reshape(40, -1)
    return np.concatenate([training, ofdm], 1).ravel()


@ENGINES
@pytest.mark.parametrize(
    "name",
    [
        "short preambles before random data",
        "short preambles before silence",
        "bursts of tones",
        "OFDM with a repeating preamble",
    ],
)
def test_signals_that_repeat_as_the_short_preamble_does_give_no_frame(name, engine):
    rng = np.random.default_rng(1)
    samples = stages.shape_pulses(FIXED, other_signal(name, rng), SMALL.formats)
    assert modes_found(samples, engine) == modes_found(noisy(samples, 20, rng), engine) == []


@pytest.mark.parametrize("engine", ["fixed", "float", pytest.param("rtl", marks=pytest.mark.long)])
@pytest.mark.parametrize("mode", ["4-1/2", "64-5/6"])
def test_the_preset_narrow_works_in_every_engine(mode, engine):
    tx = RadioTx(NARROW.replace(**mode_keys(mode)), engine)
    rng = np.random.default_rng(1)
    pieces = [Piece(rng.bytes(tx.mode.payload), 1, index, None) for index in range(2)]
    heard = noisy(shifted(np.concatenate([*tx.send(pieces)]), 0.3), 26, rng) + 0.05
    got = [frame.packet.payload for frame in receiver(NARROW, engine).receive([heard])]
    assert got == [piece.payload for piece in pieces]
