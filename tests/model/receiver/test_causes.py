"""A frame that does not fit gets a note with its cause, and the note's remedy cures it."""

import re

import numpy as np
import pytest

from otfs_model import Design, Frame, Paths, Static, detect, make_engine, simulate
from otfs_model.receiver.diagnose import causes
from otfs_model.study import Study, run_study

PATHS = Paths([0.7 - 0.4j, 0.1 + 0.45j, -0.25 + 0.2j], [0, 1, 4], [0.6, -1.7, 2.3])
LINKS = [("mp", 4, 15), ("dt", 4, 15), ("mp", 16, 25), ("dt", 16, 25)]

pytestmark = pytest.mark.filterwarnings("error")


def link(detector="dt", qam=4, snr_db=15, **settings):
    design = Design(**{"doppler_bins": 8, "delay_bins": 16} | settings, detector=detector, qam=qam)
    return design, *simulate(design, Static(PATHS), snr_db, seed=3)


def changed(frame, r=None, sigma_2=None, **paths):
    samples = frame.samples if r is None else r
    sigma_2 = frame.sigma_2 if sigma_2 is None else sigma_2
    return Frame(Paths(**vars(frame.paths) | paths), sigma_2, r=samples)


def note_on(frame, design):
    (note,) = detect(frame, design).notes
    return note


def number(pattern, note):
    return complex(re.search(pattern.replace("#", r"([-+\d.ej]+)"), note)[1])


def assert_cured(frame, design, x):
    found = detect(frame, design)
    assert (found.notes, int((found.x_est != x).sum())) == ((), 0)


@pytest.fixture(params=LINKS, ids=str)
def valid_link(request):
    return link(*request.param)


def test_the_misfit_of_right_decisions_is_that_of_the_noise(valid_link):
    design, x, frame = valid_link
    noise = frame.grid - simulate(design, Static(PATHS), 300, seed=3).frame.grid
    expected = 10 * np.log10(np.mean(np.abs(noise) ** 2) / frame.sigma_2)
    assert_cured(frame, design, x)
    assert detect(frame, design).misfit_db == pytest.approx(expected)


def test_symbols_of_unit_power(valid_link):
    design, x, frame = valid_link
    energy = design.constellation.energy
    weak = changed(frame, frame.samples / energy**0.5, frame.sigma_2 / energy)
    divisor = number(r"unit power; divide the gains .* by sqrt\(#\)", note_on(weak, design)) ** 0.5
    assert_cured(changed(weak, gains=PATHS.gains / divisor), design, x)


@pytest.mark.parametrize("gain", [0.01, 40])
def test_gains_at_any_other_scale(valid_link, gain):
    design, _, frame = valid_link
    note = note_on(changed(frame, gains=PATHS.gains / gain), design)
    assert number(r"multiply the gains .* by # ", note) == pytest.approx(gain, rel=0.03)


def test_gains_that_were_divided_by_the_root_of_es_for_nothing(valid_link):
    design, _, frame = valid_link
    energy = design.constellation.energy
    note = note_on(changed(frame, gains=PATHS.gains / energy**0.5), design)
    assert f"multiply the gains (chan_coef) by sqrt({energy})" in note


def test_dopplers_in_hertz(valid_link):
    design, _, frame = valid_link
    in_hertz = changed(frame, dopplers=PATHS.dopplers * 30e3 / 8 / 4)
    note = note_on(in_hertz, design.replace(spacing_hz=30e3 / 4))
    assert number("in hertz.* divide them by #,", note) == 30e3 / 8 / 4
    assert "far beyond the grid's 8 bins; they must be in bins" in note_on(in_hertz, design)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda f: changed(f, dopplers=-PATHS.dopplers), "other sign"),
        (lambda f: changed(f, f.samples.conj()), "swapped in the time samples, or .* conjugated"),
        (lambda f: changed(f, f.samples.imag + 1j * f.samples.real), "swapped in the time"),
        (lambda f: Frame(PATHS, f.sigma_2, y=f.grid.conj()), "swapped in the grid"),
        (lambda f: changed(f, gains=PATHS.gains.conj()), "gains .* are conjugated"),
        (lambda f: changed(f, delays=PATHS.delays + 1), "delays count from 1"),
    ],
    ids=["sign", "conjugate", "swap", "grid", "gains", "delays"],
)
def test_other_conventions(valid_link, spoil, words):
    design, _, frame = valid_link
    assert re.search(f"Likely cause: .*{words}", note_on(spoil(frame), design))


def test_a_dc_offset(valid_link):
    design, x, frame = valid_link
    samples = frame.samples + (0.3 - 0.2j) * design.constellation.energy**0.5
    offset = number("DC offset; subtract # from the time", note_on(changed(frame, samples), design))
    assert_cured(changed(frame, samples - offset), design, x)


def test_the_wrong_qam_order(valid_link):
    design, _, frame = valid_link
    assert f"--qam {design.qam} " in note_on(frame, design.replace(qam=20 - design.qam))


def test_an_order_that_was_not_given_is_said_to_be_assumed():
    *_, frame = link(qam=16, snr_db=12)
    assert "4-QAM was assumed, but the signal's power fits 16" in note_on(frame, Design())


def test_the_wrong_pulse():
    design, _, frame = link("mp", snr_db=30, pulse="ideal")
    assert "--pulse ideal" in note_on(frame, design.replace(pulse="rect-cp"))


def test_a_shift_is_found_in_a_frame_whose_mean_hides_it():
    design, _, frame = link(doppler_bins=32, delay_bins=256)
    found = detect(changed(frame, delays=PATHS.delays + 1), design)
    assert found.misfit_db < 1
    assert "delays count from 1" in found.notes[0]


def test_a_mistake_that_no_trial_shows_still_gets_a_note(valid_link):
    design, _, frame = valid_link
    note = note_on(changed(frame, delays=[0, 7, 2]), design)
    assert "do not explain" in note
    assert "Check the paths" in note


def test_a_note_never_changes_the_result():
    design, _, frame = link()
    wrong = changed(frame, dopplers=-PATHS.dopplers)
    checked = detect(wrong, design)
    bare = detect(wrong, design, check=False)
    assert (bare.notes, bare.misfit_db) == ((), None)
    assert checked.misfit_db > 6
    np.testing.assert_array_equal(checked.llr, bare.llr)


def test_a_detector_that_was_stopped_early_is_blamed_and_not_the_frame():
    design, x, frame = link(qam=16, snr_db=30, iterations=1)
    note = note_on(frame, design)
    more = number("frame is valid.* dt detector's; give --iterations # ", note)
    assert_cured(frame, design.replace(iterations=int(more.real)), x)


@pytest.mark.parametrize("detector", ["mp", "dt"])
@pytest.mark.parametrize("qam", [4, 16])
def test_noise_alone_gets_no_note(detector, qam):
    design = link(detector, qam)[0]
    for snr_db in range(-10, 31, 2):
        frame = simulate(design, Static(PATHS), snr_db, seed=4, index=snr_db + 10).frame
        assert detect(frame, design).notes == (), snr_db


def test_a_frame_without_noise_fits_though_it_was_rounded():
    design, x, frame = link(snr_db=300)
    rounded = changed(frame, frame.samples.astype(np.complex64), sigma_2=0)
    assert_cured(rounded, design, x)
    assert -100 <= detect(rounded, design).misfit_db < 0


def test_a_valid_frame_costs_no_trial(valid_link, monkeypatch):
    design, _, frame = valid_link
    monkeypatch.setattr(causes, "_Search", None)
    assert detect(frame, design).notes == ()


def test_engines_and_studies_check_no_fit(monkeypatch):
    design, _, frame = link()
    monkeypatch.setattr(causes, "Misfit", None)
    with pytest.raises(TypeError):
        detect(frame, design)
    assert make_engine("fixed", design).detect(frame).misfit_db is None
    assert run_study(Study(design, Static(PATHS), [5], frames=2), workers=1).points
