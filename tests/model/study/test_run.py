import csv
from dataclasses import replace

import pytest

from otfs_model import Design, InputError, Rayleigh, make_engine, simulate
from otfs_model.study import Study, batch, receivers, run_study, sweep
from otfs_model.study.crossing import crossing

DESIGN = Design("sample-code")
CHANNEL = Rayleigh((0, 2, 3), (0, 2, 3))
STUDY = Study(DESIGN, CHANNEL, [6, 12], ["float", "fixed"], seed=3, frames=40)


def test_a_point_counts_the_frames_of_its_seed():
    point = run_study(STUDY, workers=1).points[2]
    trials = [simulate(DESIGN, CHANNEL, 6, 3, index) for index in range(40)]
    found = [make_engine("fixed", DESIGN).detect(trial.frame) for trial in trials]
    count = DESIGN.constellation.bit_errors
    errors = [count(trial.x, one.x_est) for trial, one in zip(trials, found, strict=True)]
    assert (point.engine, point.snr_db, point.frames, point.bits) == ("fixed", 6, 40, 5120)
    assert (point.bit_errors, point.ber) == (sum(errors), sum(errors) / 5120)
    assert point.fer == sum(map(bool, errors)) / 40
    assert point.mean_iterations == sum(one.iterations for one in found) / 40
    assert point.saturations == sum(one.saturations for one in found)


@pytest.mark.parametrize("study", [STUDY, replace(STUDY, frames=None, errors=25)])
def test_counts_depend_on_neither_workers_nor_batches(study, monkeypatch):
    expected = run_study(study, workers=1).points
    assert run_study(study, workers=3).points == expected
    monkeypatch.setattr(batch, "LONGEST_SECONDS", 0.002)
    assert run_study(study, workers=1).points == expected


def test_a_point_ends_at_its_errors_or_its_frames():
    study = Study(DESIGN, CHANNEL, [8, 40], ["float"], errors=10, max_frames=70)
    noisy, clean = run_study(study, workers=1).points
    assert (noisy.frame_errors, clean.frames) == (10, 70)
    before = run_study(replace(study, frames=noisy.frames - 1), workers=1).points[0]
    assert before.frame_errors == 9


def test_a_swept_design_gives_what_it_gives_alone():
    variants = sweep({"qam": [4, 16], "iterations": [1, 5]})
    points = run_study(Study(Design(), CHANNEL, [9], variants=variants, frames=2), workers=1).points
    assert [point.variant for point in points] == list(variants)
    for point in points:
        alone = run_study(Study(Design(**point.variant), CHANNEL, [9], frames=2), workers=1)
        assert [replace(point, variant={})] == alone.points


def test_an_engine_is_built_once_for_each_design(monkeypatch):
    built = []
    monkeypatch.setattr(receivers, "_built", {})
    monkeypatch.setattr(receivers, "make_engine", lambda *a: built.append(a) or make_engine(*a))
    run_study(replace(STUDY, variants=sweep({"damping": [0.5, 0.6]})), workers=1)
    assert len(built) == len(set(built)) == 4


def test_progress_rises_to_one():
    shares = []
    run_study(STUDY, workers=1, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < 0.1
    assert shares[-1] == 1


def test_too_large_a_study_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="1000000000 designs"):
        sweep(dict.fromkeys(["idi", "taps", "prefix"], range(1, 1001)))
    with pytest.raises(InputError, match="20000 points"):
        replace(STUDY, snr_db=range(100), variants=sweep({"taps": range(1, 101)}))


@pytest.mark.parametrize("label", ["=1+1", "+1", "-2+3", "@SUM(A1)", "\t=1", 'a,"b"\nc'])
def test_a_label_stays_text_in_the_csv(label):
    text = run_study(replace(STUDY, snr_db=[-3], frames=1, label=label), workers=1).csv()
    row = next(csv.DictReader(text.splitlines(keepends=True)))
    assert row["label"] == (label if label[0] == "a" else "'" + label)
    assert row["snr_db"] == "-3.0"


def test_a_crossing_is_interpolated_and_never_extrapolated():
    point = run_study(replace(STUDY, frames=1), workers=1).points[0]
    rates = {10: 1e-2, 14: 1e-4, 18: 0}
    curve = [replace(point, snr_db=s, ber=r, ci_low=r / 10, ci_high=r) for s, r in rates.items()]
    assert crossing(curve, 10**-3.5) == pytest.approx((13, 11, 13))
    assert crossing(curve, 0.1) == (None, None, None)
    assert crossing(curve, 1e-6) == (None, None, None)


@pytest.mark.parametrize(("qam", "frames"), [(4, 2500), (16, 500)])
def test_the_sample_code_preset_gives_the_published_rates(reference, qam, frames):
    """The published rates come from 10,000 frames, so they have a sampling error too."""
    with (reference / "published_ber.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if int(row["qam"]) == qam]
    published = {float(row["snr_db"]): float(row["ber"]) for row in rows}
    study = Study(DESIGN.replace(qam=qam), CHANNEL, list(published), ["float"], frames=frames)
    for point in run_study(study, workers=1).points:
        both = (1 + frames / 10_000) ** 0.5
        low, high = (point.ber + (end - point.ber) * both for end in (point.ci_low, point.ci_high))
        assert low <= published[point.snr_db] <= high, point
