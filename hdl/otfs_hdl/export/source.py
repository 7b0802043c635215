"""A core's Verilog file, whose header says how it was made."""

import json
import re
import shlex
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import otfs_model
from otfs_model import Design, InputError
from otfs_model.cores.catalogue import core_interface
from otfs_model.files.cache import cached

from ..cores import make_core
from ..radio.crossing import CROSSINGS
from .names import require_module_name
from .verilog import convert

_RECORD = "// otfs: "


@dataclass(frozen=True)
class Origin:
    """What a Verilog file was generated from."""

    design: Design
    core: str
    top: str

    @property
    def command(self) -> str:
        """The command that writes the file again."""
        flags = ["--core", self.core, "--name", self.top, *self.design.flags()]
        return shlex.join(["otfs", "generate", "-o", ".", *flags])


def default_top(core: str) -> str:
    """The name of a core's top module, unless the user chooses one."""
    return f"otfs_{core}".replace("-", "_")


@cache
def _generator() -> str:
    """The text of all the code that shapes the Verilog, as a cache key."""
    roots = (Path(__file__).parents[1], Path(otfs_model.__file__).parent)
    texts = (path.read_text(encoding="utf-8") for r in roots for path in sorted(r.rglob("*.py")))
    return version("amaranth") + "".join(texts)


def core_verilog(design: Design, core: str = "detector", top: str | None = None) -> str:
    """A core as Verilog that needs no other file."""
    top = default_top(core) if top is None else top
    require_module_name(top)
    interface = core_interface(design, core)

    def build(folder: Path) -> None:
        text = convert({"core": make_core(design, core)}, top)
        (folder / "core.v").write_text(text, encoding="utf-8")

    body = cached("verilog", [_generator(), top, interface.description], build) / "core.v"
    record = json.dumps({"core": core, "top": top, "design": interface.design.settings()})
    return (
        f"// The OTFS core `{core}`, ID {interface.identity:#010x}. "
        f"otfs-fpga {version('otfs-fpga')}:\n"
        f"//   {Origin(design, core, top).command}\n"
        f"// `otfs verify --verilog` reads the next line.\n{_RECORD}{record}\n\n"
        + body.read_text(encoding="utf-8")
    )


def crossing_verilog(origin: Origin) -> str:
    """The module that takes a radio's core to its converter's clock."""
    text = convert({"core": CROSSINGS[origin.core]()}, f"{origin.top}_crossing")
    about = f"// Between `{origin.top}` and its converter's clock. From:"
    return f"{about}\n//   {origin.command}\n\n{text}"


def origin_of(verilog: str) -> Origin | None:
    """What the header of a generated file records, or None if it has been removed."""
    if not (found := re.search(f"^{_RECORD}(.*)$", verilog, re.MULTILINE)):
        return None
    try:
        record = json.loads(found[1])
        origin = Origin(Design(**record["design"]), str(record["core"]), str(record["top"]))
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"the file's `{_RECORD.strip()}` line is damaged ({error}); remove it and give the "
            "design flags instead"
        ) from error
    require_module_name(origin.top)
    return origin
