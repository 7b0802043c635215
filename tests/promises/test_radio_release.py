"""What the release with the radio made: each mode's samples, the cores' ids, and a recording.

`radio.json`, `stored_recording.*` and `stored_coded_study` were written by that release, and are
never changed.
"""

import csv
import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from otfs_model.cores.radio import Piece, RadioTx

from otfs_model import MODES, Design, core_interface, receive_file
from otfs_model.study import load_study, read_results, run_study

HERE = Path(__file__).parent
SMALL = Design("air", doppler_bins=16, delay_bins=128, guard=8)
PAYLOAD = bytes(range(100))

CORES = {
    "radio-tx": (Design("air"), "radio-tx"),
    "radio-rx": (Design("air"), "radio-rx"),
    "small radio-tx": (SMALL.replace(widths={"rotation": 11}), "radio-tx"),
    "small radio-rx": (SMALL.replace(iterations=3, code_lanes=9, pad_streams=True), "radio-rx"),
    "ep detector": (Design("air"), "detector"),
    "ep receiver": (SMALL.replace(qam=16, pad_streams=True, gamma=0.02), "receiver"),
    "encoder": (Design(), "encoder"),
    "decoder": (Design(code_length=648, code_lanes=9, pad_streams=True), "decoder"),
    "mp with later keys": (Design("fast", code="1/2", code_lanes=9, pad_streams=True), "detector"),
    "mp with a pilot": (Design(pilot="word", guard=6, widths={"tone": 12}), "receiver"),
}


def core_facts(design, core):
    buses = core_interface(design, core)
    return {
        "id": buses.identity,
        "registers": {r.name: r.offset for r in buses.registers.registers},
    }


def samples_digest(mode):
    qam, rate = mode.split("-")
    frames = RadioTx(Design("air", qam=int(qam), code=rate)).send([Piece(PAYLOAD, 7, 0, 100)])
    values = np.concatenate([*frames]).view(float) * 2048
    return hashlib.sha256(values.astype("<i2").tobytes()).hexdigest()[:16]


@pytest.fixture(scope="module")
def pinned():
    return json.loads((HERE / "radio.json").read_text())


@pytest.mark.parametrize("mode", MODES)
def test_each_mode_sends_the_released_samples(mode, pinned):
    assert samples_digest(mode) == pinned["samples"][mode]


@pytest.mark.parametrize("name", CORES)
def test_a_core_keeps_its_id_and_its_registers(name, pinned):
    found, released = core_facts(*CORES[name]), pinned["cores"][name]
    assert found["id"] == released["id"]
    assert found["registers"].items() >= released["registers"].items()


@pytest.mark.parametrize("engine", ["fixed", "float"])
def test_a_released_recording_is_received(engine, tmp_path):
    received = receive_file(HERE / "stored_recording.sigmf-meta", tmp_path / "out", SMALL, engine)
    assert received.complete
    assert (tmp_path / "out").read_bytes() == PAYLOAD


def test_a_released_coded_study_opens_and_continues_as_if_never_stopped(tmp_path):
    stored = HERE / "stored_coded_study"
    with (stored / "results.csv").open() as table:
        rows = [
            (x["engine"], int(x["bit_errors"]), float(x["bler"])) for x in csv.DictReader(table)
        ]
    points = read_results(stored).points
    assert [(point.engine, point.bit_errors, point.bler) for point in points] == rows

    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    longer = replace(load_study(tmp_path), frames=points[0].frames + 1)
    assert run_study(longer, tmp_path, workers=1).points == run_study(longer, workers=1).points
