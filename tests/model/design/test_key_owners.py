"""The lists of who reads which key are derived from the table of keys, and are true."""

import pytest

from otfs_model import Design, core_interface
from otfs_model.design.key import GROUPS
from otfs_model.design.settings import KEYS, OWNERS
from otfs_model.design.widths import WORDS
from otfs_model.radio import Piece, RadioRx, RadioTx
from otfs_model.receiver.key_use import radio_keys

RADIO = Design("air", doppler_bins=16, delay_bins=128, guard=8)


def test_every_key_has_a_group_and_an_owner_and_is_in_the_help():
    for name, key in KEYS.items():
        assert key.group in GROUPS
        assert key.owner in OWNERS
        assert f"`{name}`" in Design.__doc__.partition(GROUPS[key.group])[2].split("\n\n")[1]


@pytest.mark.parametrize("change", [{"guard": 16}, {"iterations": 3}, {"reestimates": 0}])
def test_the_radios_receiver_fixes_keys_that_mp_takes_at_run_time(change):
    def is_same_core(design, core):
        before, after = (core_interface(x, core) for x in (design, design.replace(**change)))
        return before.identity == after.identity

    assert set(change) <= set(core_interface(RADIO, "radio-rx").keys)
    assert not is_same_core(RADIO, "radio-rx")
    assert is_same_core(Design(), "detector")


def other_value(design, name):
    key = KEYS[name]
    value = design.settings()[name]
    if key.kind is bool:
        return not value
    if name == "code_lanes":
        return 9
    if key.choices:
        return next(choice for choice in key.choices if choice != value)
    if name.startswith("widths."):
        word = WORDS[name.removeprefix("widths.")]
        return word.shortest(64) if value == word.longest else max(value + 1, word.shortest(64))
    return value + 1 if key.kind is int else value / 2 or 1.0


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_the_keys_that_the_radio_is_said_to_ignore_change_nothing(engine):
    def run(design):
        samples = [*RadioTx(design, engine).send([Piece(b"data", 1, 0, 4)])]
        (frame,) = RadioRx(design, engine).receive(samples)
        return samples[0].tolist(), frame.detection.llr.tolist(), frame.delivery

    # derive_spread is refused with the denser modes.
    ignored = KEYS.keys() - radio_keys(RADIO, engine) - {"derive_spread"}
    assert len(ignored) > 35
    assert "spacing_hz" not in ignored
    assert run(RADIO.replace(**{name: other_value(RADIO, name) for name in ignored})) == run(RADIO)
