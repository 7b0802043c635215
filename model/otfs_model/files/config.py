"""Read and write designs as TOML files."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from ..arguments import typed
from ..design import Design
from ..design.key import Value
from ..design.presets import PRESETS
from ..design.settings import checked
from ..errors import InputError
from .atomic import write_text
from .source import brief, naming, read_lines

MAX_TOML_BYTES = 1 << 16
# The limit on dots and brackets in a file. It is far more than a design needs, and too few to make
# the parser run out of stack or time.
_MAX_NESTING = 200


def read_config(path: Path) -> tuple[str | None, dict[str, Value]]:
    """Return the preset that a TOML file names, if any, and the file's validated settings."""
    with naming(path):
        table = _parse(read_lines(path, MAX_TOML_BYTES))
        preset = table.pop("preset", None)
        if preset not in (None, *PRESETS):
            raise InputError(f"unknown preset {preset!r}; choose one of {', '.join(PRESETS)}")
        return preset, checked(table)


def _parse(lines: list[str]) -> dict[str, Any]:
    code = "".join(line for line in lines if not line.lstrip().startswith("#"))
    if sum(map(code.count, ".[{")) > _MAX_NESTING:
        raise InputError("this has far more dots and brackets than a design; is it the right file?")
    if number := re.search("0[xob][0-9a-fA-F_]{100}", code):
        raise InputError(f"{brief(number[0], 20)} has too many digits; no design key is that large")
    # Text pasted from a web page or a document may have non-breaking spaces and curly quotes.
    text = "\n".join(lines).translate(str.maketrans("\xa0\u202f\u201c\u201d", '  ""'))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1 if place else -1]
        cure = (
            "write decimals with a point"
            if re.search(r"\d,\d", line)
            else 'write `key = value`, with words in "quotes" and # before a title or a comment'
        )
        raise InputError(f"{brief(error, 120)}: {brief(line)!r}; {cure}") from error


@typed
def load_design(path: str | Path) -> Design:
    """Return the design that a TOML file describes."""
    preset, settings = read_config(Path(path))
    with naming(Path(path)):
        return Design(preset or "board", **settings)


@typed
def save_design(design: Design, path: str | Path) -> None:
    """Write every key of a design as TOML."""
    plain = {key: value for key, value in design.settings().items() if "." not in key}
    write_text(Path(path), tomli_w.dumps({**plain, "widths": dict(design.widths)}))
