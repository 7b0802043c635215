"""Designs as TOML files."""

import tomllib
from pathlib import Path

import tomli_w

from ..design import Design
from ..errors import InputError
from ..settings import Value, checked
from .atomic import write_text


def read_config(path: Path) -> tuple[str | None, dict[str, Value]]:
    """The preset that a file names, if any, and its validated settings."""
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        preset = table.pop("preset", None)
        return None if preset is None else str(preset), checked(table)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error


def load_design(path: str | Path) -> Design:
    """The design in a TOML file."""
    preset, settings = read_config(Path(path))
    return Design(preset or "board", **settings)


def save_design(design: Design, path: str | Path) -> None:
    """Write every key of a design as TOML."""
    plain = {key: value for key, value in design.settings().items() if "." not in key}
    write_text(Path(path), tomli_w.dumps({**plain, "widths": dict(design.widths)}))
