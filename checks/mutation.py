"""Plant single faults in generated Verilog, and count how many the cocotb regressions catch.

Each fault is first run through its core's regression. If it survives, and its module belongs to a
stage with a bench, it is then run through the benches. Faults go only into logic that synthesis
keeps.
"""

import argparse
import random
import re
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.script import Run, run_script
from checks.equivalence import changes_nothing
from checks.faults import Fault, choose, logic, outline, switch, with_faults
from otfs_hdl.export.source import core_verilog, default_top
from otfs_model import Design
from otfs_model.files.cache import cached
from otfs_synth.tools import find_tool
from otfs_tb.cores import suite
from otfs_tb.harness.benches import rack_verilog, run_benches
from otfs_tb.harness.regression import run_regression

NEEDED = 0.95
"""The share of the faults that must be caught."""

SMALL = Design(doppler_bins=8, delay_bins=4, lanes=2, taps=6, paths=4)
LAYERED = Design("layered", doppler_bins=8, delay_bins=8, lanes=2, taps=14)
# The modules that flooding lacks, or has in another form.
LAYERED_PARTS = (
    r"datapath(__(gather|scatter|observations))?$"
    r"|__(scan|lookup|preparation|priors|results|ruling|settled|on_\w+ing|share\d*)(__|$)"
)
RADIO = Design("air", doppler_bins=16, delay_bins=128, guard=8)
OUTSIDE_LDPC = r"^(?!.*__(decoder|encoder))"


class Share(NamedTuple):
    """A core, its share of a campaign's faults, and the modules that may have them.

    If it is `screened`, a fault that is proved to change nothing is drawn again, before any test.
    """

    design: Design
    core: str
    share: float
    sim: str = "icarus"
    modules: str = ""
    screened: bool = False


TARGETS = {
    "mp": Share(SMALL, "detector", 0.4),
    "layered": Share(LAYERED, "detector", 0.4, "verilator", LAYERED_PARTS, screened=True),
    "dt": Share(SMALL.replace(detector="dt", delay_bins=8, max_delay=2), "detector", 0.35),
    "fft": Share(Design(doppler_bins=4, delay_bins=32), "sfft", 0.25),
    "rx": Share(RADIO, "radio-rx", 0.8, "verilator", OUTSIDE_LDPC, screened=True),
    "tx": Share(RADIO, "radio-tx", 0.2, "verilator", OUTSIDE_LDPC, screened=True),
}
TINY = Share(Design(doppler_bins=4, delay_bins=4), "modulator", 0.01, screened=True)


def live_lines(verilog: str, top: str) -> set[int]:
    """Return the numbers (from 0) of the lines that some output depends on."""

    def build(folder: Path) -> None:
        (folder / "core.v").write_text(verilog)
        steps = f"read_verilog core.v; hierarchy -top {top}; proc; flatten; opt_expr -fine"
        script = f"{steps}; opt_clean -purge; write_rtlil core.il"
        find_tool("yosys").run(["-q", "-p", script], folder, "core.il")

    netlist = (cached("live", [verilog], build) / "core.il").read_text()
    sources = re.findall(r'attribute \\src "([^"]*)"\n(?:  attribute .*\n)*  cell \$', netlist)
    return {int(line) - 1 for source in sources for line in re.findall(r"\.v:(\d+)", source)}


class Target:
    """One core with its planted faults, its regression and the benches of its stages.

    The *rack* is the one Verilog file that holds every stage's bench. It and the core must both
    pass with all faults switched off.
    """

    def __init__(self, name: str, target: Share, args: argparse.Namespace) -> None:
        design, core, share, self.sim, modules, screened = target
        self.top = default_top(core)
        self.seed = args.seed
        verilog = core_verilog(design, core)
        rng = random.Random(f"{args.seed} {name}")
        live = live_lines(verilog, self.top)

        def is_void(fault: Fault) -> bool:
            if proved := changes_nothing(verilog, fault):
                print(f"{'void':9}{name:5}{fault.kind:11}line {fault.line + 1} in {fault.module}")
            return proved

        count = round(share * args.faults)
        faults = choose(verilog, live, count, rng, modules, is_void if screened else None)
        self.faults = [fault for fault in faults if not args.lines or fault.line + 1 in args.lines]
        tests = suite(design, core)
        self.regression = tests.regression(design, np.random.default_rng([args.seed, 1]))
        self.benches = tests.benches(design, np.random.default_rng([args.seed, 0]))
        rack = rack_verilog(self.benches)
        copies = list(self._copies(verilog, rack))
        self.in_rack = {number for number, _ in copies}
        self.verilog = with_faults(verilog, ((n, x, x.line) for n, x in enumerate(self.faults)))
        self.rack = with_faults(rack, ((n, self.faults[n], at) for n, at in copies))
        if self.core_fails() or self.stages_fail():
            sys.exit(f"{self.top} fails with no fault in it")

    def _copies(self, verilog: str, rack: str) -> Iterator[tuple[int, int]]:
        """Yield each fault's number with its line in the rack, wherever its module has a copy."""
        lines = verilog.splitlines()
        modules = logic(verilog)
        racked = logic(rack)
        rack_lines = rack.splitlines()
        outlines = {module: outline(rack_lines, numbers) for module, numbers in racked.items()}
        for number, fault in enumerate(self.faults):
            wanted = outline(lines, modules[fault.module])
            part = fault.module.rpartition("__")[2]
            copies = [module for module in racked if outlines[module] == wanted]
            # Small modules can look alike, so those of the same name go first. A narrowing also
            # has a bench of its own.
            named = [module for module in copies if re.search(rf"({part}|__narrow\d+)$", module)]
            for copy in named or copies[:1]:
                yield number, racked[copy][fault.place]

    def core_fails(self, *switches: str) -> bool:
        arguments = self.regression, self.verilog, self.top, self.sim, self.seed
        return any(x.mismatches for x in run_regression(*arguments, plusargs=switches))

    def stages_fail(self, *switches: str) -> bool:
        results = run_benches(self.benches, self.sim, self.seed, None, self.rack, switches)
        return any(result.mismatches for result in results)

    def fate(self, number: int) -> str:
        if self.core_fails(f"+{switch(number)}"):
            return "core"
        if number in self.in_rack and self.stages_fail(f"+{switch(number)}"):
            return "stage"
        return "survived"


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--only", choices=TARGETS, nargs="+", default=["mp", "dt", "fft"])
    parser.add_argument("--lines", type=int, nargs="+", help="only the faults on these lines")


def main(run: Run) -> None:
    args = run.args
    fates: Counter[str] = Counter()
    for name, share in run.size({x: TARGETS[x] for x in args.only}, {"tiny": TINY}).items():
        target = Target(name, share, args)
        with ThreadPoolExecutor(args.workers) as pool:
            found = pool.map(target.fate, range(len(target.faults)))
            for fault, fate in zip(target.faults, found, strict=True):
                fates[fate] += 1
                print(
                    f"{fate:9}{name:5}{fault.kind:11}line {fault.line + 1} in {fault.module}",
                    flush=True,
                )
                if fate == "survived":
                    print(
                        f"  - {fault.before.strip()}\n  + {fault.applied_to(fault.before).strip()}"
                    )
                    flags = f"--faults {args.faults} --seed {args.seed} "
                    flags += run.size(f"--only {name}", "--tiny")
                    print(f"  replay: python -m checks.mutation {flags} --lines {fault.line + 1}")
    caught = fates["core"] + fates["stage"]
    print(
        f"Caught {caught} of {fates.total()}: {fates['core']} by cores, {fates['stage']} by stages."
    )
    run.at_least("caught", 100 * caught / max(fates.total(), 1), "%", 100 * NEEDED)


if __name__ == "__main__":
    run_script(__doc__, main, options=options)
