"""The flags that choose a design, which every command shares."""

import argparse
from pathlib import Path

from otfs_model import Design, InputError
from otfs_model.cores.catalogue import usual_preset
from otfs_model.design.settings import DETECTORS, KEYS, PRESETS, Value, checked, parse_value
from otfs_model.files.config import read_config

_FLAGS = {
    "doppler_bins": "N",
    "delay_bins": "M",
    "qam": "4|16|64",
    "detector": "|".join(DETECTORS),
    "pulse": "ideal|rect|rect-cp",
    "idi": "N_i",
    "taps": "S",
    "lanes": "L",
    "damping": "D",
    "iterations": "I",
}


def add_design_flags(parser: argparse.ArgumentParser, preset: str | None = None) -> None:
    """Add the design flags to a command, whose default is `preset`, or else its `--core`'s."""
    parser.set_defaults(usual_preset=preset)
    usual = preset or "board, or air for a radio's core"
    group = parser.add_argument_group("design", "A preset, then --config, then flags: later wins.")
    group.add_argument("--preset", choices=PRESETS, help=f"where to start (default: {usual})")
    group.add_argument("--config", type=Path, metavar="FILE.toml", help="a file of design keys")
    for key, metavar in _FLAGS.items():
        group.add_argument(f"--{key.replace('_', '-')}", metavar=metavar, help=KEYS[key].meaning)
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any design key, such as widths.mean=10; may be repeated",
    )


def design_is_given(args: argparse.Namespace) -> bool:
    """Whether the user gave any design flag."""
    return any(getattr(args, name) for name in ("preset", "config", "set", *_FLAGS))


def design_from(args: argparse.Namespace) -> Design:
    """The design that the flags describe."""
    preset, settings = settings_from(args)
    return Design(preset, **settings)


def settings_from(args: argparse.Namespace) -> tuple[str, dict[str, Value]]:
    """The preset and the settings that the flags give, not yet checked against each other."""
    preset, settings = read_config(args.config) if args.config else (None, {})
    texts = {key: getattr(args, key) for key in _FLAGS if getattr(args, key) is not None}
    for assignment in args.set:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value; write --set KEY=VALUE")
        texts[key.strip()] = text
    flags = checked({key: parse_value(text) for key, text in texts.items()})
    usual = args.usual_preset or usual_preset(getattr(args, "core", None))
    return args.preset or preset or usual, settings | flags
