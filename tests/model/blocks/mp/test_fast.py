"""Compare the compiled kernels with the NumPy models."""

import subprocess
import sys
from dataclasses import astuple
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otfs_model import Design, Frame, Paths, Profile, Rayleigh, make_engine, simulate
from otfs_model.blocks.mp import floating, golden
from otfs_model.blocks.mp.fast.launch import fixed_detector
from otfs_model.blocks.mp.host import TapSettings
from otfs_model.design.widths import WORDS
from otfs_model.numeric.qam import ORDERS
from otfs_model.receiver.detectors import QuantisedFrame, detect_fixed

PULSES = ["ideal", "rect", "rect-cp"]
SNR_DB = {4: 11, 16: 19, 64: 26}
MP_WORDS = {name: word for name, word in WORDS.items() if "mp" in word.parts}


def assert_bit_exact(design, words, grid):
    got, want = fixed_detector(design, words, grid), golden.detector(design, words, grid)
    for mine, theirs in zip(astuple(got), astuple(want), strict=True):
        np.testing.assert_array_equal(mine, theirs)
    return want


@st.composite
def designs(draw, qam):
    """Draw a small design with any word lengths that the validator accepts."""
    widths = {
        name: draw(st.integers(word.shortest(qam), word.longest)) for name, word in MP_WORDS.items()
    }
    return Design(
        doppler_bins=draw(st.sampled_from([4, 8, 32])),
        delay_bins=draw(st.sampled_from([4, 8])),
        qam=qam,
        pulse=draw(st.sampled_from(PULSES)),
        rules=draw(st.sampled_from(["paper", "sample-code"])),
        taps=draw(st.integers(1, 9)),
        damping=draw(st.floats(0.05, 1)),
        iterations=draw(st.integers(1, 8)),
        derive_spread=qam == 4 and draw(st.booleans()),
        widths=widths,
    )


def random_inputs(design, rng, extreme):
    def words(word, shape):
        if extreme:
            return rng.choice([word.low, -1, 0, 1, word.high], shape)
        return rng.integers(word.low, word.high + 1, shape) >> rng.integers(4)

    formats = design.formats
    rows, columns = design.shape
    taps = design.taps
    frame = TapSettings(
        delays=rng.integers(columns, size=taps),
        shifts=rng.integers(rows, size=taps),
        coefficients=words(formats.coefficient, (2, taps, columns)),
        sigma_2=formats.variance.high >> int(rng.integers(formats.variance.width + 1)),
        damping=int(rng.integers(1, formats.damping.one + 1)),
        iterations=design.iterations,
    )
    return frame, words(formats.sample, (2, rows, columns))


@pytest.mark.parametrize("qam", ORDERS)
@settings(max_examples=50)
@given(data=st.data(), seed=st.integers(0, 999), snr_db=st.floats(0, 45))
def test_fixed_equals_golden_on_frames_at_any_word_lengths(qam, data, seed, snr_db):
    design = data.draw(designs(qam))
    frame = simulate(design, Rayleigh((0, 1, 3), (0.3, -1.2, 1)), snr_db, seed).frame
    quantised = QuantisedFrame(design, frame)
    assert_bit_exact(design, quantised.settings, quantised.words)


@pytest.mark.parametrize("qam", ORDERS)
@settings(max_examples=50)
@given(data=st.data(), seed=st.integers(0, 999), extreme=st.booleans())
def test_fixed_equals_golden_on_any_inputs(qam, data, seed, extreme):
    design = data.draw(designs(qam))
    assert_bit_exact(design, *random_inputs(design, np.random.default_rng(seed), extreme))


@pytest.mark.parametrize("qam", ORDERS)
def test_fixed_counts_the_same_saturations(qam):
    design = Design(doppler_bins=4, delay_bins=8, qam=qam, taps=9, iterations=4)
    rng = np.random.default_rng(qam)
    outcomes = [assert_bit_exact(design, *random_inputs(design, rng, True)) for _ in range(5)]
    assert all(outcome.saturations for outcome in outcomes)


@pytest.mark.parametrize("snr_db", [8, 14, 30])
def test_the_preset_fast_equals_golden_and_decides_as_float_does(snr_db):
    design = Design("fast", iterations=12, spacing_hz=120e3, carrier_hz=32e9)
    frame = simulate(design, Profile("eva", 500), snr_db, seed=2).frame
    quantised = QuantisedFrame(design, frame)
    found = quantised.detection(assert_bit_exact(design, quantised.settings, quantised.words))
    assert (found.x_est != make_engine("float", design).detect(frame).x_est).mean() < 0.02


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("qam", ORDERS)
def test_both_engines_follow_their_models_on_the_papers_delays(qam, pulse):
    design = Design(
        delay_bins=32, qam=qam, pulse=pulse, iterations=12, spacing_hz=240e3, carrier_hz=64e9
    )
    frame = simulate(design, Profile("eva", 500), SNR_DB[qam], seed=2).frame
    exact = partial(detect_fixed, golden=True)
    for engine, model, tolerance in (("fixed", exact, 0), ("float", floating.detect, 1e-3)):
        got, want = make_engine(engine, design).detect(frame), model(design, frame)
        np.testing.assert_array_equal(got.x_est, want.x_est)
        np.testing.assert_allclose(got.llr, want.llr, rtol=tolerance, atol=tolerance)
        assert astuple(got)[2:] == astuple(want)[2:]


@pytest.mark.parametrize("shape", [(8, 8), (6, 12), (1, 16), (3, 5), (17, 4)])
@pytest.mark.parametrize("qam", ORDERS)
def test_float_keeps_its_decisions_through_200_iterations(qam, shape):
    """Only a frame that a 1e-4 change in y would also alter may differ."""
    design = Design("sample-code", doppler_bins=shape[0], delay_bins=shape[1], qam=qam)
    engine = make_engine("float", design)
    longest = 0
    for index in range(4):
        frame = simulate(design, Rayleigh((0, 2, 3), (0, 2, 3)), SNR_DB[qam] - 3, 5, index).frame
        got, want = engine.detect(frame), floating.detect(design, frame)
        longest = max(longest, want.iterations)
        if (got.x_est != want.x_est).any():
            nudged = Frame(frame.paths, frame.sigma_2, y=frame.y * (1 + 1e-4))
            assert (floating.detect(design, nudged).x_est != want.x_est).any()
    assert longest == 200


@pytest.mark.parametrize("engine", ["float", "fixed"])
@pytest.mark.parametrize("qam", ORDERS)
def test_silence_and_a_noiseless_frame_give_finite_results(engine, qam):
    design = Design(doppler_bins=8, delay_bins=8, qam=qam)
    x, frame = simulate(design, Rayleigh((0,), (1,)), 200, seed=1)
    detect = make_engine(engine, design).detect
    np.testing.assert_array_equal(detect(Frame(frame.paths, 0, y=frame.y)).x_est, x)
    assert np.isfinite(detect(Frame(Paths([0], [0], [0]), 0, y=0 * x)).llr).all()


@pytest.mark.parametrize("scale", [1e-4, 1e4])
@pytest.mark.parametrize("qam", [4, 16])
def test_a_scaled_frame_gives_the_same_decisions(qam, scale):
    design = Design(delay_bins=32, qam=qam, taps=128, spacing_hz=240e3, carrier_hz=64e9)
    frame = simulate(design, Profile("eva", 500), SNR_DB[qam], seed=4).frame
    scaled = Frame(frame.paths.scaled(scale), frame.sigma_2 * scale**2, y=frame.y * scale)
    for engine in (make_engine(name, design) for name in ("float", "fixed")):
        np.testing.assert_array_equal(engine.detect(scaled).x_est, engine.detect(frame).x_est)


def test_numba_is_not_imported_until_a_frame_is_detected():
    script = (
        "import sys, otfs_model as m; m.make_engine('fixed', m.Design());"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
