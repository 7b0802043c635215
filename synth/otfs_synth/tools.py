"""Yosys, nextpnr and ecppack: a native program on PATH, or else its WebAssembly wheel."""

import shutil
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from otfs_model import MissingToolError
from otfs_model.errors import pip_cure
from otfs_model.files.cache import cached
from otfs_tb.tools import BuildError, run


@dataclass(frozen=True)
class Tool:
    """An installed program. Give it relative paths: the wheels have a `/tmp` of their own."""

    program: Path

    @property
    def version(self) -> str:
        """What it calls itself. A wheel is compiled on this first call, which takes a minute."""

        def ask(folder: Path) -> None:
            banner = run([self.program, "--version"], folder).strip().rpartition("\n")[2]
            (folder / "version").write_text(banner, encoding="utf-8")

        folder = cached("tool", [str(self.program), str(self.program.stat().st_mtime_ns)], ask)
        return (folder / "version").read_text(encoding="utf-8")

    def run(self, arguments: Sequence[str], folder: Path, makes: str) -> None:
        """Run it in `folder`, where it must leave the file `makes`."""
        run([self.program, *arguments], folder)
        if not (folder / makes).is_file():
            raise BuildError(f"{self.program.name} ended without writing {makes} (see {folder})")


def find_tool(name: str) -> Tool:
    """`yosys`, `nextpnr-ecp5` or `ecppack`."""
    # A wheel's launcher is on PATH only while its environment is active.
    places = (
        (name, None),
        (f"yowasp-{name}", sysconfig.get_path("scripts")),
        (f"yowasp-{name}", None),
    )
    for program, path in places:
        if found := shutil.which(program, path=path):
            return Tool(Path(found).absolute())
    raise MissingToolError(
        f"{name} is not installed; {pip_cure('otfs-fpga[synth]')}, or put your own on PATH"
    )
