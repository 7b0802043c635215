import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from otfs_model import AWGN, Design, InputError, Paths, Profile, Rayleigh, Static
from otfs_model.study import Study, folder, load_study, plot, pools, read_results, run_study, sweep
from otfs_model.study.batch import run_job

STORED = Path(__file__).parent / "stored-format-1"
CHANNEL = Rayleigh((0, 2, 3), (0, 2, 3))
STUDY = Study(Design("sample-code"), CHANNEL, [6, 12], ["float"], frames=30)


@pytest.fixture(autouse=True)
def ran(monkeypatch):
    """Counts the frames that are run, and spares these tests the plot."""
    frames = []

    def counted(job):
        batch = run_job(job)
        frames.extend(batch.counts)
        return batch

    monkeypatch.setattr(pools, "run_job", counted)
    monkeypatch.setattr(plot, "plot_results", lambda *_: None)
    return frames


def run(study, path=None):
    return run_study(study, path, workers=1).points


def contents(path):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in path.iterdir()}


@pytest.mark.parametrize(
    ("change", "new_frames"),
    [
        ({}, 0),
        ({"frames": 50}, 40),
        ({"frames": 10}, 0),
        ({"snr_db": [6, 9, 12]}, 30),
        ({"engines": ["fixed", "float"]}, 60),
        ({"frames": None, "errors": 3}, 0),
    ],
)
def test_a_study_is_extended_by_only_the_frames_it_lacks(tmp_path, ran, change, new_frames):
    run(STUDY, tmp_path)
    ran.clear()
    points = run(replace(STUDY, **change), tmp_path)
    assert len(ran) == new_frames
    assert points == run(replace(STUDY, **change)) == read_results(tmp_path).points


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"design": Design("sample-code", qam=16)}, "qam is 4 there and 16 here"),
        ({"design": Design("sample-code", widths={"mean": 14})}, "widths.mean is"),
        ({"channel": Rayleigh((0, 2, 3), (0, 2, 2))}, "channel's dopplers"),
        ({"channel": AWGN}, "channel's kind"),
        ({"snr_db": [6]}, "snr_db"),
        ({"engines": ["fixed"]}, "engines"),
        ({"variants": sweep({"idi": [1, 2]})}, "sweep"),
    ],
)
def test_another_study_is_refused_and_the_folder_untouched(tmp_path, change, words):
    run(STUDY, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=words):
        run(replace(STUDY, **change), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-7],
        lambda data: data[:-1],
        lambda data: data[len(data) // 2 :],
        lambda data: data.replace(b'"bit_errors":[', b'"bit_errors":[1', 1),
        lambda data: data[:-40] + bytes(500),
        lambda data: data + data,
    ],
)
def test_torn_records_are_dropped_and_redone(tmp_path, ran, damage):
    expected = run(STUDY, tmp_path)
    journal = tmp_path / "frames.log"
    journal.write_bytes(damage(journal.read_bytes()))
    assert run(STUDY, tmp_path) == expected
    ran.clear()
    assert run(STUDY, tmp_path) == expected
    assert not ran


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("study.json", '{"format": 2}', "format 2"),
        ("study.json", '{"format": 1}', "damaged"),
        ("study.json", "[", "damaged"),
        ("study.json", "[]", "damaged"),
        ("results.csv", "mine", "results.csv but no study"),
    ],
)
def test_files_that_are_not_this_studys_are_left_alone(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        run(STUDY, tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]


def test_a_folder_in_use_is_refused_but_can_be_read(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "LOCK_SECONDS", 0.05)
    with folder.opened(tmp_path, STUDY):
        with pytest.raises(InputError, match="another run is using"):
            run(STUDY, tmp_path)
        assert not read_results(tmp_path).complete


@pytest.mark.parametrize(
    "channel", [CHANNEL, Profile("etu", 30), Static(Paths([1, 0.1 - 0.3j], [0, 2], [0.1, -1]))]
)
def test_a_folder_replays_its_study(tmp_path, channel):
    variants = sweep({"qam": [4, 16], "pulse": ["rect"]})
    expected = run(replace(STUDY, channel=channel, variants=variants, frames=3), tmp_path)
    assert run(load_study(tmp_path)) == expected


def test_a_default_that_changes_later_keeps_its_stored_value(tmp_path):
    run(STUDY, tmp_path)
    record = json.loads((tmp_path / "study.json").read_text())
    record["design"]["gamma"] = 0.02
    (tmp_path / "study.json").write_text(json.dumps(record))
    assert load_study(tmp_path).design.gamma == 0.02
    with pytest.raises(InputError, match=r"gamma is 0\.02 there"):
        run(STUDY, tmp_path)


def test_the_stored_study_of_format_1_opens_and_continues(tmp_path, ran):
    """Never regenerate this folder: users have ones like it."""
    with (STORED / "results.csv").open() as table:
        stored = [(row["engine"], int(row["bit_errors"])) for row in csv.DictReader(table)]
    points = read_results(STORED).points
    assert [(point.engine, point.bit_errors) for point in points] == stored

    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    longer = replace(load_study(tmp_path), frames=points[0].frames + 5)
    continued = run(longer, tmp_path)
    assert len(ran) == 5 * len(points)
    assert continued == run(longer)
