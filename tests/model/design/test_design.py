import dataclasses
import pickle

import numpy as np
import pytest

from otfs_model import Design, InputError
from otfs_model.design.key import parse_value
from otfs_model.design.presets import PRESETS
from otfs_model.numeric.qam import ORDERS


@pytest.mark.parametrize(
    ("preset", "promised"),
    [
        ("board", {"shape": (16, 64), "taps": 32, "lanes": 4, "idi": 10, "iterations": 20}),
        ("board", {"detector": "mp", "qam": 4, "pulse": "rect-cp", "prefix_samples": 20}),
        ("paper", {"shape": (128, 512), "pulse": "rect", "damping": 0.7, "prefix_samples": 0}),
        ("sample-code", {"shape": (8, 8), "damping": 0.6, "iterations": 200}),
        ("realtime", {"detector": "dt", "paths": 9, "max_delay": 20, "iterations": 5}),
    ],
)
def test_presets(preset, promised):
    assert {key: getattr(Design(preset), key) for key in promised} == promised


def test_defaults_follow_other_settings_unless_they_are_set():
    assert Design().replace(qam=16).damping == 0.5
    assert Design(damping=0.9).replace(qam=16).damping == 0.9
    assert Design("sample-code", qam=16).damping == 0.6
    assert Design().replace(qam=64).widths["mean"] > Design().widths["mean"]
    assert Design(doppler_bins=3).lanes == 2
    assert Design("paper", widths={"mean": 12}).replace(qam=16).given == {
        "widths.mean": 12,
        "qam": 16,
    }


@pytest.mark.parametrize(
    ("preset", "qam"),
    [(x, qam) for x in PRESETS for qam in ORDERS if qam == 4 or not Design(x).derive_spread],
)
def test_a_design_survives_pickling_and_its_own_settings(preset, qam):
    design = Design(preset, qam=np.int32(qam), widths={"llr": 9})
    copy = pickle.loads(pickle.dumps(design))
    assert (copy, copy.preset, copy.given, hash(copy)) == (
        design,
        preset,
        design.given,
        hash(design),
    )
    assert Design(**design.settings()) == design
    assert design.replace(widths={"llr": 10}) != design
    assert type(design.qam) is int


def test_a_design_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Design().qam = 16
    with pytest.raises(TypeError):
        Design().widths["mean"] = 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"qam": 8}, "one of 4, 16, 64"),
        ({"taps": True}, "taps is True"),
        ({"taps": 2.5}, "whole number"),
        ({"taps": 0}, "from 1 to 4096"),
        ({"absorb_idi": 1}, "true or false"),
        ({"damping": float("nan")}, "damping is nan"),
        ({"lanes": 3}, "lanes is 3"),
        ({"lanes": 32}, "more than the 16 Doppler bins"),
        ({"doppler_bins": 4096, "delay_bins": 4096}, "limit is 4194304"),
        ({"detector": "dt", "pulse": "ideal"}, "no time-domain form"),
        ({"widths": {"meen": 9}}, "did you mean widths.mean"),
        ({"qam": 64, "widths": {"mean": 5}}, "for 64-QAM, choose 6 to"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        Design(**settings)


def test_an_unknown_preset():
    with pytest.raises(InputError, match="board, fast, layered, paper"):
        Design("quick")


@pytest.mark.parametrize("grid", [{"doppler_bins": 6}, {"delay_bins": 12}, {"doppler_bins": 2}])
def test_grids_for_the_float_engine_alone(grid):
    design = Design(**grid)
    with pytest.raises(InputError, match="float engine"):
        design.require_hardware()


@pytest.mark.parametrize(
    ("text", "value"), [(" 16", 16), ("4e9", 4e9), ("False", False), ("'rect'", "rect")]
)
def test_values_as_typed(text, value):
    assert repr(parse_value(text)) == repr(value)
