"""The flags that choose a design, which every command shares."""

import argparse
import importlib
import sys
from pathlib import Path

from otfs_model import Design, InputError
from otfs_model.cores.catalogue import usual_preset
from otfs_model.design.key import Value, parse_value
from otfs_model.design.presets import PRESETS
from otfs_model.design.settings import DETECTORS, KEYS, checked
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
    """Add the design flags to a command. Without `preset`, its `--core` selects the default."""
    parser.set_defaults(usual_preset=preset)
    usual = preset or "board, or air for a radio's core"
    group = parser.add_argument_group(
        "design", "Flags override --config, which overrides the preset."
    )
    group.add_argument(
        "--preset", choices=PRESETS, help=f"the design to start from (default: {usual})"
    )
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
    group.add_argument(
        "--plugin",
        action="append",
        default=[],
        metavar="FILE.py",
        help="a Python file or module that registers detectors, estimators or keys (repeatable)",
    )


def load_plugin(name: str) -> None:
    """Import a user's module, given by its name or by the path of its file."""
    path = Path(name).resolve()
    is_file = path.suffix == ".py"
    if is_file:
        if not path.is_file():
            raise InputError(f"the plug-in {name} does not exist")
        # A study's workers import the plug-in's functions by module name, so they need its folder.
        sys.path.append(str(path.parent))
    try:
        module = importlib.import_module(path.stem if is_file else name)
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"the plug-in {name} failed to load: {cause}") from error
    if is_file and Path(module.__file__ or "").resolve() != path:
        raise InputError(f"another Python module is already called {path.stem}; rename {name}")


def design_is_given(args: argparse.Namespace) -> bool:
    """Return whether the user gave any design flag."""
    return any(getattr(args, name) for name in ("preset", "config", "set", *_FLAGS))


def design_from(args: argparse.Namespace) -> Design:
    """Return the design that the flags describe."""
    preset, settings = settings_from(args)
    return Design(preset, **settings)


def settings_from(args: argparse.Namespace) -> tuple[str, dict[str, Value]]:
    """Return the preset and the settings from the flags, before they are checked together."""
    for name in args.plugin:
        load_plugin(name)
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
