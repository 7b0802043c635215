"""The radio's commands agree on which designs they take, and name the keys that they ignore."""

import pytest

from otfs_model import Design
from otfs_model.design.settings import KEYS
from otfs_model.receiver.key_use import idle_key_notes, idle_keys

GRID = ("--doppler-bins", 8, "--delay-bins", 128)


def commands(folder):
    (folder / "in").write_bytes(bytes(range(200)))
    (folder / "in.cf32").write_bytes(bytes(800))
    return {
        "send": ("send", folder / "in", "-o", folder / "made.cf32"),
        "receive": ("receive", folder / "in.cf32", "-o", folder / "made"),
        "plan": ("plan",),
        "radio-tx": ("generate", "--core", "radio-tx", "-o", folder / "made"),
        "radio-rx": ("generate", "--core", "radio-rx", "-o", folder / "made"),
    }


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("guard=1", "guard of 4"),
        ("guard=3", "guard of 4"),
        ("guard=129", "guard of 4"),
        ("guard=300", "leaves no data"),
        ("delay_bins=4096", "choose 4 to 128"),
        ("delay_bins=128 guard=32", "repeats"),
        ("delay_bins=32", "more delay bins"),
        ("delay_bins=500", "power of two"),
        ("doppler_bins=48", "power of two"),
        ("doppler_bins=4", "8 or more"),
        ("doppler_bins=8 delay_bins=64", "1024 symbols"),
        ("pilot=none", "pilot=word"),
        ("pilot=impulse", "pilot=word"),
        ("csi=true", "csi=estimated"),
        ("pulse=ideal", "rect-cp"),
        ("prefix=8", "prefix of 32"),
        ("spacing_hz=0", "spacing_hz"),
        ("code_length=1000", "648, 1296, 1944"),
    ],
)
def test_a_design_that_cannot_go_on_the_air_is_refused_alike(otfs, tmp_path, settings, cause):
    flags = [word for setting in settings.split() for word in ("--set", setting)]
    runs = [otfs(*command, *flags) for command in commands(tmp_path).values()]
    for run in runs:
        run.refused(cause)
    assert len({run.err for run in runs}) == 1
    assert list(tmp_path.glob("*made*")) == []


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("widths.mean=18", "is 18, and the radio adds"), ("derive_spread=true", "unset it")],
)
def test_a_receiver_that_cannot_have_all_modes_is_refused(otfs, tmp_path, setting, cause):
    for name in ("receive", "plan", "radio-rx"):
        otfs(*commands(tmp_path)[name], "--set", setting).refused(cause)


def test_a_code_that_fits_only_the_denser_modes_is_sent_and_received(otfs, tmp_path):
    design = (*GRID, "--set", "code_length=1944")
    command = commands(tmp_path)
    assert otfs(*command["send"], "--mode", "16-3/4", *design).status == 0
    assert otfs("receive", tmp_path / "made.cf32", "-o", tmp_path / "out", *design).status == 0
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()

    plan = otfs("plan", *design, "--json").json
    assert plan["modes"][0]["mode"] == "16-1/2"
    assert "too small for a codeword" in plan["notes"][0]
    otfs(*command["send"], *design).refused("set code_length to 1296")
    otfs(*command["radio-rx"], *design).refused("set code_length to 1296")


@pytest.mark.parametrize(
    ("command", "engine", "idle"),
    [
        ("send", "fixed", "cfo_hz iterations damping widths.tone"),
        ("channel", "fixed", "qam iterations damping widths.tone"),
        ("receive", "fixed", "cfo_hz qam damping"),
        ("receive", "float", "cfo_hz qam damping widths.tone"),
        ("link", "fixed", "cfo_hz damping"),
    ],
)
def test_the_keys_without_effect(command, engine, idle):
    changed = {"cfo_hz": 1e4, "qam": 16, "iterations": 3, "damping": 0.1, "widths.tone": 13}
    design = Design("narrow", **changed, spacing_hz=1e4, clock_ppm=0, guard=16)
    assert idle_keys(design, command, engine) == idle.split()


def test_a_note_says_where_an_idle_key_acts(otfs, tmp_path):
    run = otfs(*commands(tmp_path)["receive"], "--set", "cfo_hz=10000", "--json")
    assert "the key cfo_hz has no effect on receive; it acts on channel" in run.json["notes"]


def test_a_design_that_spells_out_every_default_has_no_idle_key():
    design = Design("air", **Design("air").settings())
    assert design.given.keys() >= KEYS.built_in
    assert idle_key_notes(design, "send") == []
