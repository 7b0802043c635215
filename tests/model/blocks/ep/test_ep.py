import numpy as np
import pytest
from scipy.special import erfc

from otfs_model import (
    AWGN,
    Design,
    Frame,
    Paths,
    PilotFrame,
    Profile,
    Rayleigh,
    Static,
    make_engine,
    simulate,
)  # fmt: skip
from otfs_model.blocks.ep import floating, golden, host
from otfs_model.blocks.ep.fast.launch import CompiledPasses
from otfs_model.blocks.ep.rules import Rows
from otfs_model.design.widths import WORDS
from otfs_model.link.channel import propagate
from otfs_model.link.fading import gaussian
from otfs_model.link.pilots import design_pilot, zadoff_chu
from otfs_model.numeric.arrays import split
from otfs_model.numeric.transforms import modulate, wigner

SMALL = Design("air", doppler_bins=32, delay_bins=256, guard=32, spacing_hz=30e3, carrier_hz=8e9)
TINY = Design("air", doppler_bins=16, delay_bins=64)
EVA = Profile("eva", 500, fractional=True, rays=8)
ECHOES = Rayleigh((0, 1, 3, 7), (0.3, -1.1, 0.8, 1.4))
OWN_FORMATS = [name for name, word in WORDS.items() if "ep" in word.parts]


def errors(design, engine, channel, snr_db, frames):
    total = 0
    detector = make_engine(engine, design)
    for index in range(frames):
        x, frame = simulate(design, channel, snr_db, 5, index)
        total += design.constellation.bit_errors(x, detector.detect(frame).x_est)
    return total


def blind(frame, scale=1):
    return PilotFrame(frame.pilot, y=frame.y * scale)


@pytest.mark.parametrize("settings", [{"pulse": "rect"}, {}, {"pulse": "ideal"}, {"pilot": "word"}])
def test_the_sent_samples_leave_only_the_curvature(settings):
    design = Design(detector="ep", **settings)
    x, frame = simulate(design, ECHOES, 200, seed=0)
    scaled = host.scale_frame(design, frame)
    channel = floating.tone_channel(scaled.rows, scaled.known_csi)
    tones = wigner(scaled.rows.with_history(modulate(x) / 2**0.5))
    residual = floating.residual(scaled.rows, channel, scaled.samples, tones)
    assert np.sum(np.abs(residual) ** 2) / x.size == pytest.approx(
        scaled.sigma_2, rel=0.3, abs=1e-12
    )


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_in_noise_alone_it_meets_theory(engine):
    theory = erfc(np.sqrt(10**0.6 * 3 / 4 / 2)) / 2 * 4 * 32 * 192 * 2
    assert errors(SMALL, engine, AWGN, 6, 4) == pytest.approx(theory, rel=0.08)


@pytest.mark.parametrize(("qam", "snr_db", "cost_db"), [(4, 11, 0.9), (16, 19, 0.9), (64, 27, 2)])
def test_what_estimating_and_fixed_point_cost(qam, snr_db, cost_db):
    design = SMALL.replace(qam=qam)
    known_csi = errors(design.replace(csi="true"), "float", EVA, snr_db - cost_db, 4)
    exact, worse = (errors(design, "float", EVA, snr_db - loss, 4) for loss in (0, 0.25))
    assert 50 < exact < known_csi
    assert errors(design, "fixed", EVA, snr_db, 4) < worse


def test_reestimation_lowers_the_error_count():
    once, again = (errors(SMALL.replace(reestimates=n), "fixed", EVA, 11, 6) for n in (0, 1))
    assert again < 0.75 * once


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_more_iterations_do_not_diverge(engine):
    design = SMALL.replace(qam=64)
    counts = [errors(design.replace(iterations=n), engine, EVA, 36, 1) for n in (1, 3, 6, 12, 30)]
    assert counts == sorted(counts, reverse=True)
    assert counts[0] > 1000
    assert counts[-2] == 0


@pytest.mark.parametrize("pulse", ["ideal", "rect", "rect-cp"])
@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_it_needs_no_pilot(engine, pulse):
    design = Design(detector="ep", qam=16, pulse=pulse, doppler_bins=32)
    late = Static(Paths([0.5, 0.9j, 0.4], [0, 6, 19], [0.4, -0.2, 0.7]))
    assert errors(design, engine, late, 26, 3) == 0


@pytest.mark.parametrize(("qam", "snr_db"), [(4, 5), (16, 13), (64, 21)])
def test_no_other_scale_of_the_llrs_carries_more_information(qam, snr_db):
    design = SMALL.replace(qam=qam)
    x, frame = simulate(design, EVA, snr_db, seed=3)
    llr = make_engine("fixed", design).detect(frame).llr
    points = design.constellation
    bits = points.nearest(x)[..., None] >> np.arange(points.bits)[::-1] & 1
    agreeing = (llr * (1 - 2 * bits))[frame.pilot.data]
    lost = [
        np.logaddexp(0, -scale * agreeing).mean() / np.log(2)
        for scale in 2 ** np.arange(-1, 1.1, 0.1)
    ]
    assert lost[10] < min(0.5, min(lost) + 0.01)


@pytest.mark.parametrize("scale", [1e-120, 3e-7, 1e120])
def test_the_input_scale_changes_no_llr(scale):
    frame = simulate(TINY, ECHOES, 12, seed=0).frame
    engine = make_engine("fixed", TINY)
    plain = engine.detect(blind(frame))
    scaled = engine.detect(blind(frame, scale))
    assert (plain.llr == scaled.llr).all()
    assert scaled.estimate.sigma_2 == pytest.approx(plain.estimate.sigma_2 * scale**2)


def test_an_estimating_design_never_reads_the_channel():
    frame = simulate(TINY, ECHOES, 12, seed=0).frame
    engine = make_engine("fixed", TINY)
    lie = Frame(Paths([3j], [5], [2]), 7, y=frame.y, pilot=frame.pilot)
    assert (engine.detect(lie).llr == engine.detect(frame).llr).all()


@pytest.mark.parametrize("seed", range(24))
def test_the_compiled_model_equals_the_golden_model(seed):
    rng = np.random.default_rng(seed)
    qam = int(rng.choice([4, 16, 64]))
    lengths = {
        x: int(rng.integers(WORDS[x].shortest(qam), WORDS[x].longest + 1)) for x in OWN_FORMATS
    }
    kinds = [{}, {}, {"csi": "true"}, {"pilot": "none"}, {"pilot": "none", "pulse": "ideal"}]
    design = TINY.replace(
        qam=qam,
        iterations=4,
        delay_bins=int(rng.choice([32, 128])),
        widths={name: bits for name, bits in lengths.items() if rng.random() < seed % 3 / 2},
        **kinds[seed % 5],
    )
    frame = simulate(design, ECHOES, rng.choice([-5, 10, 25, 60]), seed).frame
    frame = blind(frame) if design.csi == "estimated" else frame
    slow, fast = (golden.detect(design, frame, x) for x in (golden.Passes, CompiledPasses))
    assert (slow.llr == fast.llr).all()
    assert (slow.x_est == fast.x_est).all()
    assert (slow.eta, slow.saturations) == (fast.eta, fast.saturations)


def test_the_compiled_model_saturates_as_the_golden_model_does():
    rows = Rows(64, 8, cyclic=True, word=zadoff_chu(8))
    values = np.full((2, 16, 64), TINY.formats.stored_sample.high)
    slow, fast = (golden.receiver(TINY, rows, values, x) for x in (golden.Passes, CompiledPasses))
    assert slow.outcome.saturations == fast.outcome.saturations > 0
    assert (slow.outcome.llr == fast.outcome.llr).all()


def test_a_closing_unique_word_helps_the_last_row():
    design = SMALL.replace(iterations=1)
    rng = np.random.default_rng(0)
    paths = Paths([0.8, 0.5], [1, 9], [3.5, -2.9])
    rows = Rows(256, 32, True, word=zadoff_chu(32))
    longer = Paths(paths.gains, paths.delays, paths.dopplers * 33 / 32)
    clean = propagate(rows.known(33), longer, "rect-cp")
    true = host.row_response(design, paths)
    wrong = np.zeros(2)
    for _ in range(6):
        samples = clean + 0.1 * gaussian(rng, clean.shape)
        values = design.formats.stored_sample.quantise(split(samples))
        for closed in (0, 1):
            mean = golden.receiver(design, rows, values[:, : 32 + closed]).response.mean
            gap = design.formats.response.real(mean[:, -1, :10]) - split(true.mean[-1])
            wrong[closed] += np.sum(gap**2)
    assert wrong[1] < wrong[0] / 2


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_zeros_give_finite_output(engine):
    zeros = np.zeros(TINY.shape)
    detector = make_engine(engine, TINY)
    for frame in (PilotFrame(design_pilot(TINY), y=zeros), Frame(Paths([0], [0], [0]), 0, y=zeros)):
        found = detector.detect(frame)
        assert np.isfinite([found.x_est, found.llr.sum(-1)]).all()
        assert np.abs(found.llr).max() < 0.01


def test_a_doppler_that_bends_within_a_row_gets_a_note():
    design = TINY.replace(pilot="none")
    frame = simulate(design, Static(Paths([1], [0], [7])), 30, seed=0).frame
    assert "too fast for ep" in make_engine("float", design).detect(frame).notes[0]
