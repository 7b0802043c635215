"""`otfs reproduce`: run the paper's five experiments, or test its claims."""

import argparse
from pathlib import Path

from otfs_model.study import Claim, judge_claims, reproduce
from otfs_model.study.crossing import Crossing, crossing
from otfs_model.study.record import FORMAT
from otfs_model.study.reproduce.experiments import SCALES

from ..report import Report, progress_bar, table
from ..study_flags import add_worker_flags

# The bit error rates at which the paper compares its curves.
_RATES = (1e-3, 1e-4)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--scale",
        choices=SCALES,
        default="quick",
        help="quick takes minutes (the default); full is the paper's, and needs a cluster",
    )
    what.add_argument(
        "--claims",
        action="store_true",
        help="test the paper's claims by importance sampling, instead of redrawing its figures",
    )
    add("--frames", type=int, metavar="F", help="frames per point (default: set by the scale)")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="the folder for the studies and the figures; a run already there is continued "
        "(default: reproduction, or claims with --claims)",
    )
    add_worker_flags(parser)


def _cell(found: Crossing) -> str:
    snr, low, high = ("?" if value is None else f"{value:.1f}" for value in found)
    return "" if found.snr_db is None else f"{snr} ({low} to {high})"


def _verdicts(folder: Path, claims: list[Claim]) -> Report:
    rows = []
    for claim in claims:
        value, low, high = ("?" if x is None else f"{x:.3g}" for x in claim.found)
        rows.append((claim.said, claim.measure, f"{value} ({low} to {high})", claim.verdict))
    data = {"format": FORMAT, "folder": str(folder), "claims": [claim.row() for claim in claims]}
    shown = table(("claim", "measure", "found (95%)", "verdict"), rows)
    return Report(data, [shown, f"The figures and the CSVs are in {folder}"])


def run(args: argparse.Namespace) -> Report:
    """Run the experiments, and report where each curve reaches a BER of 1e-3 and 1e-4."""
    folder = args.output or Path("claims" if args.claims else "reproduction")
    common = {name: getattr(args, name) for name in ("frames", "seed", "workers", "scheduler")}
    with progress_bar("reproduce") as progress:
        if args.claims:
            return _verdicts(folder, judge_claims(folder, progress=progress, **common))
        results = reproduce(folder, args.scale, progress=progress, **common)
    crossings = {
        (name, engine, curve[0].frames): [crossing(curve, rate) for rate in _RATES]
        for name, found in results.items()
        if len(found.study.variants) == 1
        for engine, curve in found.curves().items()
    }
    data = {
        "format": FORMAT,
        "folder": str(folder),
        "points": [
            {"study": name, **point.row()}
            for name, found in results.items()
            for point in found.points
        ],
        "crossings": [
            {"study": name, "engine": engine, "ber": rate, **found._asdict()}
            for (name, engine, _), row in crossings.items()
            for rate, found in zip(_RATES, row, strict=True)
        ],
    }
    header = ("study", "engine", "frames", *(f"SNR at {rate:.0e}, dB" for rate in _RATES))
    rows = ((*key, *map(_cell, row)) for key, row in crossings.items())
    return Report(data, [table(header, rows), f"The figures and the CSV are in {folder}"])
