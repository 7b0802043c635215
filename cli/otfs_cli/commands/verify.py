"""`otfs verify`: simulate a core, and compare it with the golden model."""

import argparse
from dataclasses import asdict
from pathlib import Path

from otfs_model.cores.catalogue import CORES, core_notes
from otfs_tb import verify
from otfs_tb.harness.simulators import ICARUS_NOTICE, SIMULATORS, choose_simulator

from ..design_flags import add_design_flags, design_from, design_is_given
from ..report import Report, say, table, working


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("--core", choices=CORES, help="the core to test (default: detector)")
    parser.add_argument(
        "--sim",
        choices=SIMULATORS,
        help="the simulator (default: verilator, or icarus if it is missing)",
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="the seed of the test vectors and stalls (default: 0)",
    )
    parser.add_argument(
        "--waves",
        nargs="?",
        type=Path,
        const=Path("waves"),
        metavar="DIR",
        help="save waveforms in this folder (default: waves)",
    )
    parser.add_argument(
        "--verilog",
        type=Path,
        metavar="FILE",
        help="test this file instead of a newly generated core",
    )
    add_design_flags(parser)


def run(args: argparse.Namespace) -> Report:
    """Run the regressions."""
    design = design_from(args) if design_is_given(args) else None
    for note in core_notes(design, args.core or "detector") if design else ():
        say(f"otfs: note: {note}")
    sim = args.sim or choose_simulator()
    if not args.sim and sim == "icarus":
        say(f"otfs: note: {ICARUS_NOTICE}")
    with working(f"Simulating under {sim}"):
        result = verify(
            design, args.core, sim=sim, seed=args.seed, waves=args.waves, verilog=args.verilog
        )
    for stage in result.stages:
        if stage.mismatches:
            say(f"{stage.name} failed with seed {args.seed}: {stage.first}")
    if not result.passed:
        say(f"Replay with: {result.replay}")
    if args.waves:
        say(f"The waveforms are in {args.waves}")

    rows = [(stage.name, stage.vectors, stage.mismatches) for stage in result.stages]
    verdict = "Every beat equals the golden model's." if result.passed else "FAILED"
    data = {"stages": [asdict(stage) for stage in result.stages], "replay": result.replay}
    view = (table(("stage", "vectors", "mismatches"), rows), verdict)
    return Report(data | {"passed": result.passed}, view, result.passed)
