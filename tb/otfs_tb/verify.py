"""All the regressions of a core: its stages, then the whole."""

import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otfs_hdl.source import Origin, core_verilog, default_top, origin_of
from otfs_model import Design, InputError
from otfs_model.cores.catalogue import choose, interface
from otfs_model.modem.plans import TRANSFORM_CORES

from .benches import Bench, run_benches
from .regression import Regression, run_regression
from .simulators import StageResult, require_simulator
from .suites import dt, dt_stages, modem, mp, mp_stages

_LARGEST_FILE = 256 << 20


class Suite(NamedTuple):
    """How to make a core's stage benches and its regression."""

    benches: Callable[[Design, np.random.Generator], list[Bench]]
    regression: Callable[[Design, np.random.Generator], Regression]


_SUITES: Mapping[str, Suite] = {
    "detector/mp": Suite(mp_stages.benches, mp.regression),
    "detector/dt": Suite(dt_stages.benches, dt.regression),
    **{
        core: Suite(
            partial(modem.transform_benches, core=core),
            partial(modem.transform_regression, core=core),
        )
        for core in TRANSFORM_CORES
    },
    "transmitter": Suite(modem.transmitter_benches, modem.transmitter_regression),
    "receiver/mp": Suite(modem.receiver_benches, modem.receiver_regression),
    "receiver/dt": Suite(dt_stages.benches, partial(dt.regression, core="receiver")),
}


def suite(design: Design, core: str) -> Suite:
    """The testbenches of a core."""
    return choose(_SUITES, core, design)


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
    """A user's Verilog file, and the core that it should be."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path} is over {_LARGEST_FILE >> 20} MB; it is no generated core")
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error

    if not (origin := origin_of(text)):
        tops = [m for m in re.findall(r"^\s*module\s+(\w+)", text, re.MULTILINE) if "__" not in m]
        if len(tops) != 1:
            raise InputError(f"{path} has no single top module; give a file from `otfs generate`")
        return text, Origin(design or Design(), core or "detector", tops[0])

    asked = interface(design or origin.design, core or origin.core)
    if asked.identity != interface(origin.design, origin.core).identity:
        raise InputError(
            f"{path} holds another core or design than the one asked for; leave out --core and "
            "the design flags to test it as it was generated"
        )
    return text, origin


def verify(
    design: Design | None = None,
    core: str | None = None,
    *,
    sim: str = "verilator",
    seed: int = 0,
    waves: str | Path | None = None,
    verilog: str | Path | None = None,
) -> Verification:
    """Compare a core, the `board` detector by default, with the golden model in every word.

    Given `verilog`, that file is simulated as a whole core, and its header gives the design.
    `waves` is a folder for waveforms.
    """
    require_simulator(sim)
    if seed < 0:
        raise InputError(f"the seed is {seed}; it must be 0 or more")
    folder = None if waves is None else Path(waves)
    results = []
    if verilog is None:
        design, core = design or Design(), core or "detector"
        text, top = core_verilog(design, core), default_top(core)
        benches = suite(design, core).benches(design, np.random.default_rng([seed, 0]))
        results += run_benches(benches, sim, seed, folder)
    else:
        text, origin = _read(Path(verilog), design, core)
        design, core, top = origin.design, origin.core, origin.top
    regression = suite(design, core).regression(design, np.random.default_rng([seed, 1]))
    results += run_regression(regression, text, top, sim, seed, folder)

    flags = ["--core", core, "--sim", sim, "--seed", str(seed), *design.flags()]
    source = [] if verilog is None else ["--verilog", str(verilog)]
    return Verification(tuple(results), shlex.join(["otfs", "verify", *flags, *source]))
