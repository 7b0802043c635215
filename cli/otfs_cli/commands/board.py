"""`otfs board`: build a bitstream, or send frames through a board."""

import argparse
import shlex
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from otfs_synth import Goal, SimulatedBoard, Trials, build_board, run_board
from otfs_synth.board import host, simulated
from otfs_synth.board.bitstreams import HOSTED_MODEM, RADIO_SELF_TEST
from otfs_synth.board.boards import board_names
from otfs_synth.board.build import PLACER
from otfs_synth.board.protocol import BAUD
from otfs_synth.nextpnr import PLACERS

from ..chip_report import cost_table, timing_data, timing_view
from ..design_flags import add_design_flags, design_from
from ..report import Report, say, table


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the two actions and their arguments."""
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, summary: str) -> argparse.ArgumentParser:
        flags = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # With a default, this would undo a --json that came before the action.
        flags.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON object"
        )
        flags.add_argument(
            "--baud", type=int, default=BAUD, help=f"the UART's baud rate (default: {BAUD})"
        )
        add_design_flags(flags)
        return flags

    build = action(
        "build", "make a bitstream of the modem, or with --preset air of the radio's self-test"
    )
    build.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("build/board"),
        metavar="DIR",
        help="the folder to write to (default: build/board)",
    )
    build.add_argument(
        "--board",
        choices=board_names(),
        default="ulx3s-85f",
        help="the development board (default: ulx3s-85f)",
    )
    build.add_argument(
        "--clock",
        type=float,
        metavar="MHZ",
        help=f"the clock frequency (default: {HOSTED_MODEM.clock_mhz}, "
        f"or {RADIO_SELF_TEST.clock_mhz} for a radio)",
    )
    build.add_argument(
        "--seed", type=int, default=Goal.seed, metavar="S", help="the placer's seed (default: 1)"
    )
    build.add_argument(
        "--placer",
        choices=PLACERS,
        default=PLACER,
        help=f"nextpnr's placement algorithm (default: {PLACER})",
    )

    run = action("run", "send frames through a board, and compare them with the golden model")
    where = run.add_mutually_exclusive_group(required=True)
    where.add_argument("--port", metavar="P", help="the serial port, such as /dev/ttyUSB0")
    where.add_argument("--simulate", action="store_true", help="use a simulated board")
    run.add_argument(
        "--frames", type=int, default=10, metavar="F", help="how many frames to send (default: 10)"
    )
    run.add_argument(
        "--snr",
        type=float,
        default=14,
        metavar="DB",
        help="the SNR of the frames, in dB (default: 14)",
    )
    run.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="the seed of the random frames (default: 0)",
    )
    run.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help=f"how long to wait for the board to answer (default: {host.TIMEOUT:g})",
    )


def _build(args: argparse.Namespace) -> Report:
    made = build_board(
        design_from(args),
        args.output,
        args.board,
        args.clock,
        args.baud,
        args.seed,
        args.placer,
        say,
    )
    data = {
        "board": args.board,
        "bitstream": made.bitstream and str(made.bitstream),
        "config": made.design_file and str(made.design_file),
        "baud": args.baud,
        **asdict(made.cost),
        **timing_data(made.timing),
        "tools": made.tools,
    }
    totals = {"total": made.cost, f"the {made.target.chip} has": made.target.capacity}
    steps = ["No bitstream was written: try another --seed, or a lower --clock"]
    if made.bitstream and made.design_file:
        check = ["--port", "PORT", "--baud", str(args.baud), "--config", str(made.design_file)]
        steps = [
            f"Load it:  {made.load} {shlex.quote(str(made.bitstream))}",
            f"Check it: otfs board run {shlex.join(check)}",
        ]
    view = [cost_table(args.board, made.stages | totals), *timing_view(made.timing), *steps]
    return Report(data, view, passed=made.timing.met)


def _run(args: argparse.Namespace) -> Report:
    design = design_from(args)
    port = args.port
    timeout = host.TIMEOUT
    trials = Trials(args.frames, args.snr, args.seed)
    with ExitStack() as stack:
        if args.simulate:
            say("building the simulated board")
            port = stack.enter_context(SimulatedBoard(design)).port
            timeout = simulated.TIMEOUT
        timeout = timeout if args.timeout is None else args.timeout
        result = run_board(design, port, trials, args.baud, timeout)
    if not result.self_test_passed:
        say("otfs: the board failed its self-test")
    for mismatch in result.mismatches:
        say(f"otfs: {mismatch}")
    figures = asdict(result) | {"mismatches": len(result.mismatches)}
    rows = ((name.replace("_", " "), value) for name, value in figures.items())
    title = "simulated board" if args.simulate else port
    return Report({"port": port, **figures}, [table((title, ""), rows)], passed=result.passed)


def run(args: argparse.Namespace) -> Report:
    """Build a bitstream, or check a board."""
    return _build(args) if args.action == "build" else _run(args)
