"""Running a cocotb module on Verilog, under Verilator or Icarus."""

import json
import logging
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import cast

from find_libpython import find_libpython

from otfs_hdl.export.polish import NO_ALIASES
from otfs_model import CheckError, InputError, MissingToolError
from otfs_model.errors import pip_cure
from otfs_model.files.atomic import replacing
from otfs_model.files.cache import cached

from . import verilator
from .installs import VERILATOR_CURE, find_verilator, installed_verilator
from .tools import require, run

SIMULATORS = ("verilator", "icarus")
ICARUS_NOTICE = "there is no Verilator, so the far slower Icarus stands in; see `otfs setup`"

_QUIET = {"COCOTB_REWRITE_ASSERTION_FILES": "", "PYTHONWARNINGS": "ignore::DeprecationWarning"}
_ICARUS_CURE = "install Icarus Verilog (on Debian: apt install iverilog), or use --sim verilator"


@dataclass(frozen=True)
class StageResult:
    """The result of one testbench.

    `vectors` is the number of values compared, and `mismatches` the number of failures. `first`
    describes the first failure, if there was one.
    """

    name: str
    vectors: int
    mismatches: int
    first: str | None = None


def choose_simulator() -> str:
    """Return "verilator" if it is installed, or else "icarus". Raise if neither is."""
    if installed_verilator():
        return "verilator"
    if shutil.which("iverilog") and shutil.which("vvp"):
        return "icarus"
    raise MissingToolError(
        f"there is no simulator; {VERILATOR_CURE}; or install Icarus Verilog, which is far slower"
    )


def find_shared_python() -> str:
    """Return the path of the shared libpython, which cocotb loads into the simulator."""
    if found := os.environ.get("LIBPYTHON_LOC") or find_libpython():
        return found
    raise MissingToolError(
        "cocotb needs a shared libpython, and this Python has none; install it (on Debian: apt "
        "install libpython3-dev), or use a Python that was built with --enable-shared"
    )


def require_simulator(sim: str) -> None:
    """Raise an error if the simulator `sim` is unknown, or if cocotb cannot run it here."""
    if sim == "icarus":
        require("iverilog", _ICARUS_CURE)
        require("vvp", _ICARUS_CURE)
    elif sim == "verilator":
        find_verilator()
    else:
        raise InputError(f"unknown simulator {sim!r}; choose one of {', '.join(SIMULATORS)}")
    if not find_spec("cocotb"):
        raise MissingToolError(
            f"cocotb is not installed; {pip_cure('cocotbext-axi')}, or if cocotb does not yet "
            "take this Python, use 3.11 to 3.14"
        )
    find_shared_python()


def _build_verilator(verilog: str, top: str, visible: Sequence[str], waves: bool) -> Path:
    from cocotb_tools import config

    # Exposing every signal to cocotb would switch off most of Verilator's optimisation.
    exposed = [(top, "*"), *(("*", name) for name in sorted(set(visible)))]
    rules = "".join(f'public_flat_rw -module "{m}" -var "{v}"\n' for m, v in exposed)
    main = config.share_dir / "lib" / "verilator" / "verilator.cpp"
    files = {
        "visible.vlt": f"`verilator_config\n{rules}",
        "design.v": verilog,
        "main.cpp": f"// cocotb {version('cocotb')}\n{main.read_text(encoding='utf-8')}",
    }
    link = f"-Wl,-rpath,'{config.libs_dir}' -L'{config.libs_dir}' -lcocotbvpi_verilator"
    flags = ["--vpi", "--timescale", "1ns/1ps", "-LDFLAGS", link, *(["--trace"] if waves else [])]
    return verilator.build(top, files, flags)


def build_icarus(verilog: str, top: str, waves: bool) -> Path:
    """Compile Verilog with Icarus, and return the path of the cached program for `vvp`."""
    dump = f'$dumpfile("dump.fst"); $dumpvars(0, {top});' if waves else ""
    setup = f"`timescale 1ns/1ps\nmodule otfs__waves; initial begin {dump} end endmodule\n"
    setup += "" if waves else f"`define {NO_ALIASES}\n"

    def compile_into(folder: Path) -> None:
        (folder / "setup.v").write_text(setup, encoding="utf-8")
        (folder / "design.v").write_text(verilog, encoding="utf-8")
        roots = ["-s", top, "-s", "otfs__waves"]
        run(["iverilog", "-g2012", "-o", "sim.vvp", *roots, "setup.v", "design.v"], folder)

    program = Path(require("iverilog", _ICARUS_CURE))
    content = [str(program), str(program.stat().st_mtime), top, setup, verilog]
    return cached("icarus", content, compile_into) / "sim.vvp"


def simulate(
    verilog: str,
    top: str,
    driver: str,
    job: Mapping[str, object],
    sim: str,
    visible: Sequence[str] = (),
    waves: Path | None = None,
) -> list[StageResult]:
    """Simulate `verilog` under the cocotb module `drivers.<driver>`, and return its results.

    `job` holds the driver's stimuli and expected values. `visible` names the signals below the top
    module that the driver reads. `waves` is a folder for the waveform.
    """
    require_simulator(sim)
    # cocotb is imported late, because the rest of this package works without it.
    from cocotb_tools.runner import get_runner

    with tempfile.TemporaryDirectory(prefix="otfs-") as scratch:
        work = Path(scratch)
        if sim == "icarus":
            shutil.copy(build_icarus(verilog, top, bool(waves)), work)
        else:
            shutil.copy(_build_verilator(verilog, top, visible, bool(waves)), work / top)
        (work / "job.json").write_text(json.dumps(job), encoding="utf-8")

        runner = get_runner(sim)
        runner.log.setLevel(logging.CRITICAL)
        # Whether the runner exits on a failure depends on pytest, so the results file decides.
        with suppress(SystemExit, RuntimeError):
            runner.test(
                f"{__package__}.drivers.{driver}",
                top,
                hdl_toplevel_lang="verilog",
                build_dir=work,
                results_xml=str(work / "results.xml"),
                log_file=work / "run.log",
                extra_env=_QUIET,
                seed=0,
                plusargs=cast(list[str], job.get("plusargs", [])),
                waves=bool(waves),
            )
        for dump in work.glob("dump.*") if waves else ():
            assert waves
            with replacing(waves / f"{top}{dump.suffix}") as copy, dump.open("rb") as original:
                shutil.copyfileobj(original, copy)
        return _read_findings(work)


def _read_findings(work: Path) -> list[StageResult]:
    from cocotb_tools.check_results import get_results

    findings = work / "findings.json"
    if findings.exists() and (work / "results.xml").exists():
        results = [StageResult(*r) for r in json.loads(findings.read_text(encoding="utf-8"))]
        tests, failed = get_results(work / "results.xml")
        if tests and (not failed or any(result.mismatches for result in results)):
            return results
    log = (work / "run.log").read_text(encoding="utf-8", errors="replace")
    raise CheckError(f"the simulation did not finish; its log ends:\n{log[-3000:]}")
