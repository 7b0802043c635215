"""Find and run Yosys, nextpnr and ecppack: a native program on PATH, or its WebAssembly wheel."""

import os
import shutil
import sysconfig
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from otfs_model import MissingToolError
from otfs_model.errors import pip_cure
from otfs_model.files.cache import cached, shelter_tools
from otfs_model.files.tool_output import require_memory
from otfs_tb.harness.tools import BuildError, run


@dataclass(frozen=True)
class Tool:
    """An installed program. Give it relative paths: the wheels have a `/tmp` of their own."""

    program: Path

    def _call(self, arguments: Sequence[str], folder: Path) -> str:
        try:
            return run([self.program, *arguments], folder)
        except BuildError:
            log = (folder / "build.log").read_text(encoding="utf-8")
            require_memory(self.program.name.removeprefix("yowasp-"), log)
            raise

    def prepare(self, folder: Path) -> None:
        """Let a WebAssembly wheel compile itself, under a lock. The first time takes a minute.

        The lock is needed because the wheel overwrites its machine code in place, which would crash
        any other process that is running that file.
        """
        if not self.program.name.startswith("yowasp-"):
            return
        shelter_tools()
        default = user_cache_path("YoWASP", appauthor=False)
        cache = Path(os.environ.get("YOWASP_CACHE_DIR") or default)
        # If the cache is read-only, the lock fails, but then nothing can overwrite the code.
        with suppress(OSError):
            cache.mkdir(parents=True, exist_ok=True)
            with FileLock(cache / f"{self.program.name}.lock"):
                self._call(["--version"], folder)

    @property
    def version(self) -> str:
        """The version line that the program prints."""

        def ask(folder: Path) -> None:
            self.prepare(folder)
            banner = self._call(["--version"], folder).strip().rpartition("\n")[2]
            (folder / "version").write_text(banner, encoding="utf-8")

        folder = cached("tool", [str(self.program), str(self.program.stat().st_mtime_ns)], ask)
        return (folder / "version").read_text(encoding="utf-8")

    def run(self, arguments: Sequence[str], folder: Path, makes: str) -> None:
        """Run the program in `folder`, and raise an error unless it writes the file `makes`."""
        self.prepare(folder)
        self._call(arguments, folder)
        if not (folder / makes).is_file():
            raise BuildError(f"{self.program.name} ended without writing {makes} (see {folder})")


def find_tool(name: str) -> Tool:
    """Return the program `yosys`, `nextpnr-ecp5` or `ecppack`, or raise `MissingToolError`."""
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
