"""`otfs generate`."""

import argparse
from pathlib import Path

from otfs_hdl import generate
from otfs_model.cores.catalogue import CORES

from ..design_flags import add_design_flags, design_from
from ..report import Report


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder"
    )
    parser.add_argument("--core", choices=CORES, default="detector", help="default: detector")
    parser.add_argument("--name", metavar="TOP", help="the top module (default: otfs_<core>)")
    add_design_flags(parser)


def run(args: argparse.Namespace) -> Report:
    """Write the core."""
    made = generate(design_from(args), args.output, args.core, args.name)
    return Report({"top": made.top, "verilog": str(made.verilog)}, [f"Wrote {made.verilog}"])
