"""Test the delay-time detector on the simulated link, which shares none of its channel code."""

from dataclasses import replace

import numpy as np
import pytest

from otfs_model import (
    Design,
    Frame,
    InputError,
    Paths,
    Profile,
    Static,
    detect,
    make_engine,
    simulate,
)
from otfs_model.blocks.dt import floating, golden, host
from otfs_model.blocks.dt.host import lag_gains, scale_frame
from otfs_model.link.channel import propagate
from otfs_model.numeric.arrays import join
from otfs_model.numeric.transforms import modulate
from otfs_model.receiver.engines import fit_design

ENGINES = ["float", "fixed"]
PATHS = Paths([0.3j, 0.8, 0.4 - 0.2j, -0.3], [7, 0, 3, 3], [-1.3, 0.4, 2.25, -0.7])


def small(**changes):
    return Design(**{"detector": "dt", "doppler_bins": 8, "delay_bins": 16} | changes)


def errors(design, engine, trial):
    found = make_engine(engine, design).detect(trial.frame)
    return design.constellation.bit_errors(trial.x, found.x_est)


def quantised(design, frame):
    scaled = scale_frame(design, frame)
    return host.quantise_settings(design, scaled), host.quantise_samples(design, scaled, frame)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("pulse", ["rect", "rect-cp"])
@pytest.mark.parametrize("qam", [4, 16, 64])
def test_a_clean_frame_is_detected_without_errors(engine, pulse, qam):
    design = small(qam=qam, pulse=pulse, doppler_bins=16)
    assert errors(design, engine, simulate(design, Static(PATHS), 45, seed=1)) == 0


def test_float_takes_any_grid():
    design = small(doppler_bins=6, delay_bins=15)
    assert errors(design, "float", simulate(design, Static(PATHS), 30, seed=1)) == 0


@pytest.mark.parametrize("pulse", ["rect", "rect-cp"])
def test_the_float_residual_is_what_the_soft_symbols_leave(pulse):
    design = small(pulse=pulse, iterations=2)
    frame = simulate(design, Static(PATHS), 6, seed=2).frame
    states = []

    def watched(design, channel, state):
        floating.sweep(design, channel, state)
        states.append(state)

    floating.detect(design, frame, watched)
    explained = propagate(modulate(states[-1].soft.T), PATHS, pulse)
    left = (frame.samples - explained) * scale_frame(design, frame).gain
    assert np.abs(states[-1].residual.T - left).max() < 1e-12


@pytest.mark.parametrize("pulse", ["rect", "rect-cp"])
@pytest.mark.parametrize("rows", [8, 16])
def test_the_fixed_residual_is_what_the_soft_symbols_leave(pulse, rows):
    design = small(pulse=pulse, doppler_bins=rows, iterations=3)
    formats = design.formats
    frame = simulate(design, Static(PATHS), 6, seed=2).frame
    *_, (state, _, _) = golden.iterate(design, *quantised(design, frame))
    explained = propagate(modulate(join(formats.mean.real(state.soft))), PATHS, pulse)
    left = (frame.samples - explained) * scale_frame(design, frame).gain
    assert np.abs(join(formats.time_sample.real(state.residual)) - left).max() < 0.03


def test_one_static_path_gives_the_llrs_of_theory():
    design = small(trust=1, iterations=1)
    frame = simulate(design, Static(Paths([0.5j], [0], [0])), 6, seed=3).frame
    matched = frame.grid * -0.5j / frame.sigma_2
    theory = 4 * np.stack([-matched.real, matched.imag], -1)
    assert np.allclose(detect(frame, design, "float").llr, theory)
    step = 1 / design.formats.llr.one
    assert np.abs(detect(frame, design, "fixed").llr - theory).max() < 1.5 * step


@pytest.mark.parametrize(("qam", "snr_db"), [(4, 7), (16, 16), (64, 23)])
def test_fixed_llrs_follow_float(qam, snr_db):
    design = small(qam=qam, doppler_bins=32, delay_bins=32, iterations=3)
    frame = simulate(design, Static(PATHS), snr_db, seed=4).frame
    exact, fixed = (detect(frame, design, engine) for engine in ENGINES)
    unclipped = np.abs(exact.llr) < 14
    want, got = exact.llr[unclipped], fixed.llr[unclipped]
    # Each of three reciprocals can be 0.8% off, and `trust` is 0.4% off.
    gain = want @ got / (want @ want)
    assert gain == pytest.approx(1, abs=0.028)
    assert np.std(got - gain * want) < 1 / design.formats.llr.one
    assert fixed.saturations == 0


def test_it_makes_fewer_errors_than_message_passing():
    # The paper's delays in samples, and its Dopplers in bins at 500 km/h, on a quarter of its rows.
    design = Design("realtime", doppler_bins=32, delay_bins=64, spacing_hz=120e3)
    trials = [simulate(design, Profile("eva", 4000), 9, 5, index) for index in range(4)]
    paper = design.replace(detector="mp", absorb_idi=False)
    ours = sum(errors(design, "fixed", trial) for trial in trials)
    assert 20 < ours < sum(errors(paper, "float", trial) for trial in trials)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("index", [36, 143, 178])
def test_a_clean_frame_with_strong_echoes_does_not_lock_onto_errors(engine, index):
    # Given the true noise variance, the detector keeps 24 to 83 bit errors in each of these.
    design = Design("realtime")
    assert errors(design, engine, simulate(design, Profile("eva", 120), 30, 0, index)) == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_it_stops_one_iteration_after_all_symbols_settle(engine):
    design = small(iterations=9)
    frame = simulate(design, Static(Paths([1], [2], [0.3])), 30, seed=1).frame
    found = detect(frame, design, engine)
    assert (found.iterations, found.eta) == (2, 1)
    assert detect(frame, design.replace(iterations=1), engine).iterations == 1


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_scale_and_the_domain_of_a_frame_do_not_matter(engine, scale):
    design = small()
    frame = simulate(design, Static(PATHS), 9, seed=6).frame
    scaled = Frame(PATHS.scaled(scale), frame.sigma_2 * scale**2, r=frame.samples * scale)
    assert np.allclose(detect(scaled, design, engine).llr, detect(frame, design, engine).llr)


def test_the_order_of_the_paths_does_not_matter():
    design = small()
    settings, samples = quantised(design, simulate(design, Static(PATHS), 9, seed=6).frame)
    arrays = ("delays", "magnitudes", "phases", "dopplers", "powers")
    turned = replace(settings, **{x: getattr(settings, x)[[2, 0, 1, 3]] for x in arrays})
    one, other = (golden.detector(design, x, samples) for x in (settings, turned))
    assert np.array_equal(one.llr, other.llr)


def test_a_lags_power_is_the_mean_over_the_frame():
    scaled = scale_frame(small(), simulate(small(), Static(PATHS), 9, seed=6).frame)
    lags, gains = lag_gains(scaled.paths, (np.arange(4000) + 0.5) / 4000)
    powers = np.mean(np.abs(gains) ** 2, 1)
    assert np.allclose(scaled.powers, powers[np.searchsorted(lags, PATHS.delays)], rtol=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_paths_that_nearly_cancel_are_detected(engine):
    design = small()
    trial = simulate(design, Static(Paths([1, -0.9], [2, 2], [0.01, 0.02])), 40, seed=1)
    assert errors(design, engine, trial) == 0


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("gain", "sigma_2"), [(0, 0), (0, 1), (1, 0)])
def test_no_channel_or_no_noise_gives_finite_output(engine, gain, sigma_2):
    design = small()
    x, frame = simulate(design, Static(PATHS), 200, seed=1)
    found = detect(Frame(PATHS.scaled(gain), sigma_2, y=frame.grid), design, engine)
    assert np.isfinite(found.llr).all()
    assert np.array_equal(found.x_est, x) if gain else not found.llr.any()


@pytest.mark.parametrize("engine", ENGINES)
def test_surplus_paths_become_noise(engine):
    design = small(paths=2)
    frame = simulate(design, Static(PATHS), 20, seed=1).frame
    found = detect(frame, design, engine)
    assert "4 paths and the design holds 2" in found.notes[0]
    strongest = Paths(PATHS.gains[1:3], PATHS.delays[1:3], PATHS.dopplers[1:3])
    same = detect(Frame(strongest, frame.sigma_2 + 2 * 0.18, y=frame.grid), design, engine)
    assert np.allclose(found.llr, same.llr)
    assert not same.notes


@pytest.mark.parametrize("engine", ENGINES)
def test_a_delay_beyond_the_design_is_refused(engine):
    frame = simulate(small(), Static(PATHS), 20, seed=1).frame
    with pytest.raises(InputError, match=r"delay of 7 samples is beyond the 6 .* max_delay=7"):
        detect(frame, small(max_delay=6), engine)


def test_a_design_grows_to_a_frame_unless_its_preset_is_a_chip():
    paths = Paths(np.ones(12), np.arange(12) * 3, np.zeros(12))
    frame = Frame(paths, 1, y=np.zeros((4, 64)))
    grown, held = (fit_design(x, frame) for x in (Design(detector="dt"), Design("realtime")))
    assert (grown.paths, grown.max_delay, held.paths, held.max_delay) == (12, 33, 9, 20)


def test_ideal_pulses_are_refused():
    with pytest.raises(InputError, match="no time-domain form"):
        small(pulse="ideal")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("qam", "snr_db"), [(16, 30), (64, 38)])
def test_dense_constellations_have_no_floor_on_a_few_strong_paths(engine, qam, snr_db):
    design = Design(detector="dt", qam=qam)
    channel = Static(Paths([0.75 - 0.3j, 0.1 + 0.5j, -0.3 - 0.1j], [0, 2, 5], [-0.4, 1.3, -2.1]))
    trials = (simulate(design, channel, snr_db, 1, index) for index in range(12))
    assert sum(errors(design, engine, trial) for trial in trials) == 0
