"""`otfs widths`: find the cheapest word lengths whose SNR loss stays within a limit."""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from rich.console import RenderableType

from otfs_model.files.config import save_design
from otfs_model.study import Choice, choose_widths
from otfs_model.study.widths.cost import cost_bits
from otfs_model.study.widths.search import CONFIRMING, SCAN_ERRORS

from ..design_flags import add_design_flags, design_from
from ..report import Report, progress_bar, say, table
from ..study_flags import add_channel_flags, add_worker_flags, channel_from


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add(
        "--loss",
        type=float,
        default=0.1,
        metavar="DB",
        help="the largest SNR loss allowed against floating point (default: 0.1)",
    )
    add(
        "--ber",
        type=float,
        default=1e-3,
        help="the BER at which the loss is measured (default: 1e-3)",
    )
    add(
        "--frames",
        type=int,
        metavar="F",
        help=f"the number of frames in the scan (default: enough for {SCAN_ERRORS} bit errors)",
    )
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("widths.toml"),
        metavar="FILE.toml",
        help="where to write the chosen design, for use with --config (default: widths.toml)",
    )
    add_channel_flags(parser, speed=500)
    add_worker_flags(parser)
    add_design_flags(parser)


def _rows(choice: Choice) -> Iterator[tuple[object, ...]]:
    for name, losses in choice.scan.items():
        cells = (f"{bits}: {'floor' if x.floor else f'{x.db:.2f}'}" for bits, x in losses.items())
        yield name, choice.start.widths[name], choice.design.widths[name], "  ".join(cells)


def run(args: argparse.Namespace) -> Report:
    """Search for word lengths, and write the design if fresh frames confirm its loss."""
    design = design_from(args)
    with progress_bar("widths, this round") as progress:
        choice = choose_widths(
            design,
            channel_from(args),
            args.loss,
            ber=args.ber,
            frames=args.frames,
            seed=args.seed,
            workers=args.workers,
            scheduler=args.scheduler,
            progress=progress,
        )
    for note in choice.notes:
        say(f"otfs: {note}")
    if choice.confirmed:
        save_design(choice.design, args.output)
    loss = choice.loss
    cost = cost_bits(choice.design)
    cost_before = cost_bits(design)
    data = {
        "confirmed": choice.confirmed,
        "config": str(args.output) if choice.confirmed else None,
        "widths": {name: choice.design.widths[name] for name in choice.scan},
        "loss_db": loss.db,
        "loss": asdict(loss),
        "cost_bits": cost,
        "cost_bits_before": cost_before,
        "snr_db": choice.snr_db,
        "frames": choice.frames,
        "notes": list(choice.notes),
        "scan": [
            {"word": name, "bits": bits, **asdict(found)}
            for name, losses in choice.scan.items()
            for bits, found in losses.items()
        ],
    }
    view: list[RenderableType] = [
        f"Float reaches a BER of {args.ber:g} at {choice.snr_db:g} dB on {choice.frames} frames.",
        table(
            ("value", "start", "chosen", "bits: loss in dB, each shortened alone"), _rows(choice)
        ),
        f"On {CONFIRMING * choice.frames} fresh frames the chosen lengths lose {loss.db:.3f} dB "
        f"(95%: {loss.low_db:.3f} to {loss.high_db:.3f}), with {'a' if loss.floor else 'no'} "
        f"floor. They cost {cost} bits, against {cost_before}.",
        f"That leaves out frames that diverged: {loss.diverged} in fixed point and "
        f"{loss.float_diverged} in float. With them, the loss is {loss.raw_db:.3f} dB.",
        f"Next: otfs generate --config {args.output} -o DIR"
        if choice.confirmed
        else f"No set was confirmed: none had its whole interval within {args.loss:g} dB, and no "
        f"floor. Allow more loss, or narrow the interval with --frames {4 * choice.frames}.",
    ]
    return Report(data, view, passed=choice.confirmed)
