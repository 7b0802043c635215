"""Run all the regressions of a core: first each stage alone, and then the whole core."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from otfs_hdl.export.source import Origin, core_verilog, default_top, origin_of
from otfs_model import Design, InputError
from otfs_model.arguments import typed
from otfs_model.cores.catalogue import core_interface, usual_preset

from .cores import suite
from .harness.benches import run_benches
from .harness.regression import run_regression
from .harness.simulators import StageResult, choose_simulator, require_simulator

_LARGEST_FILE = 256 << 20


@dataclass(frozen=True)
class Verification:
    """The result of each testbench, and the command that runs them again."""

    stages: tuple[StageResult, ...]
    replay: str

    @property
    def passed(self) -> bool:
        """Whether every testbench compared something, and found no difference."""
        return all(stage.vectors and not stage.mismatches for stage in self.stages)


def _read(path: Path, design: Design | None, core: str | None) -> tuple[str, Origin]:
    """Return the text of a user's Verilog file, and the design and core to test it as."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path} is over {_LARGEST_FILE >> 20} MB; it is not a generated core")
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error

    if not (origin := origin_of(text)):
        tops = [m for m in re.findall(r"^\s*module\s+(\w+)", text, re.MULTILINE) if "__" not in m]
        if len(tops) != 1:
            raise InputError(f"{path} has no single top module; give a file from `otfs generate`")
        return text, Origin(design or Design(usual_preset(core)), core or "detector", tops[0])

    asked = core_interface(design or origin.design, core or origin.core)
    if asked.identity != core_interface(origin.design, origin.core).identity:
        raise InputError(
            f"{path} holds another core or design than the one asked for; leave out --core and "
            "the design flags to test it as it was generated"
        )
    return text, origin


@typed
def verify(
    design: Design | None = None,
    core: str | None = None,
    *,
    sim: str | None = None,
    seed: int = 0,
    waves: str | Path | None = None,
    verilog: str | Path | None = None,
) -> Verification:
    """Simulate a core, and compare every output beat with the golden model.

    By default the core is the `detector` of the preset `board`. If `verilog` names a file, that
    file is tested as a whole core, and its header gives the design. `seed` chooses the test vectors
    and the stalls, and `waves` is a folder for waveforms. `sim` is by default Verilator, or Icarus
    if Verilator is missing.
    """
    sim = choose_simulator() if sim is None else sim
    require_simulator(sim)
    if seed < 0:
        raise InputError(f"the seed is {seed}; it must be 0 or more")
    folder = None if waves is None else Path(waves)
    results = []
    if verilog is None:
        core = core or "detector"
        design = design or Design(usual_preset(core))
        text = core_verilog(design, core)
        top = default_top(core)
        benches = suite(design, core).benches(design, np.random.default_rng([seed, 0]))
        results += run_benches(benches, sim, seed, folder)
    else:
        text, origin = _read(Path(verilog), design, core)
        design = origin.design
        core = origin.core
        top = origin.top
    regression = suite(design, core).regression(design, np.random.default_rng([seed, 1]))
    results += run_regression(regression, text, top, sim, seed, folder)

    flags = ["--core", core, "--sim", sim, "--seed", str(seed), *design.flags()]
    source = [] if verilog is None else ["--verilog", str(verilog)]
    return Verification(tuple(results), shlex.join(["otfs", "verify", *flags, *source]))
