"""`otfs transform`: apply one OTFS transform to an array."""

import argparse
from pathlib import Path

from otfs_model import transform
from otfs_model.cores.transform import TRANSFORMS
from otfs_model.files.npy import read_array, write_array

from ..design_flags import add_design_flags, design_from
from ..report import Report, working


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("name", choices=TRANSFORMS, help="the transform, which is unitary")
    parser.add_argument(
        "input", type=Path, metavar="IN.npy", help="an N x M array; time samples are N rows of M"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT.npy", help="the result"
    )
    parser.add_argument(
        "--engine", default="fixed", metavar="E", help="float, fixed (the default) or rtl"
    )
    add_design_flags(parser)


def run(args: argparse.Namespace) -> Report:
    """Transform the array and write the result."""
    design = design_from(args)
    array = read_array(args.input)
    with working(f"Running {args.name} in the {args.engine} engine"):
        result = transform(args.name, array, design, args.engine)
    write_array(args.output, result.array)
    rows, columns = array.shape
    data = {
        "transform": args.name,
        "engine": args.engine,
        "doppler_bins": rows,
        "delay_bins": columns,
        "output": str(args.output),
    }
    summary = f"{args.name} of {rows} x {columns}, {args.engine}"
    if result.cycles is not None:
        data["cycles"] = result.cycles
        summary += f": {result.cycles} cycles"
    return Report(data, [summary, f"wrote {args.output}"])
