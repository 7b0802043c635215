"""Writing a core, and what goes with it, into a folder."""

from dataclasses import dataclass
from pathlib import Path

from otfs_model import Design
from otfs_model.files.atomic import write_text

from .source import core_verilog, default_top


@dataclass(frozen=True)
class Generated:
    """The top module's name, and the files that were written."""

    top: str
    verilog: Path


def generate(
    design: Design, folder: str | Path, core: str = "detector", name: str | None = None
) -> Generated:
    """Write a core's Verilog into `folder`, as `<name>.v`."""
    top = default_top(core) if name is None else name
    text = core_verilog(design, core, top)
    path = Path(folder) / f"{top}.v"
    write_text(path, text)
    return Generated(top, path)
