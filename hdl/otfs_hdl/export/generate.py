"""Writing a core, and what goes with it, into a folder."""

from dataclasses import dataclass
from pathlib import Path

from otfs_model import Design
from otfs_model.files.atomic import write_text

from ..radio.crossing import CROSSINGS
from .datasheet import datasheet
from .header import c_header
from .instance import instantiation
from .source import Origin, core_verilog, crossing_verilog, default_top


@dataclass(frozen=True)
class Generated:
    """The top module's name, and the files that were written. A radio's core has a `crossing`."""

    top: str
    verilog: Path
    header: Path
    example: Path
    datasheet: Path
    crossing: Path | None = None


def generate(
    design: Design, folder: str | Path, core: str = "detector", name: str | None = None
) -> Generated:
    """Write a core's Verilog, C header, instantiation example and datasheet into `folder`."""
    top = default_top(core) if name is None else name
    verilog, origin = core_verilog(design, core, top), Origin(design, core, top)
    texts = {
        Path(folder) / f"{top}.v": verilog,
        Path(folder) / f"{top}.h": c_header(origin),
        Path(folder) / f"{top}.veo": instantiation(origin),
        Path(folder) / f"{top}.md": datasheet(origin),
    }
    if core in CROSSINGS:
        texts[Path(folder) / f"{top}_crossing.v"] = crossing_verilog(origin)
    for path, text in texts.items():
        write_text(path, text)
    return Generated(top, *texts)
