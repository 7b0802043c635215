"""`otfs send`: turn a file into samples for a radio."""

import argparse

from otfs_model import MODES, send_file

from ..design_flags import add_design_flags, design_from
from ..radio_flags import SAMPLES, add_ends, add_engine, radio_report
from ..report import Report, progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_ends(parser, "the file to send", SAMPLES)
    parser.add_argument(
        "--mode",
        metavar="QAM-RATE",
        help=f"one of {', '.join(MODES)} (default: {MODES[0]})",
    )
    add_engine(parser)
    add_design_flags(parser, "air")


def run(args: argparse.Namespace) -> Report:
    """Write the samples. The exit status is 1 if a simulated core failed to keep its DAC fed."""
    with progress_bar("send") as progress:
        sent = send_file(
            args.input,
            args.output,
            design_from(args),
            args.engine,
            mode=args.mode,
            format=args.format,
            progress=progress,
            clocks_a_sample=args.clocks_a_sample,
        )
    seconds = sent.samples / sent.sample_rate_hz
    lines = [
        f"{sent.bytes} bytes in {sent.frames} frame{'s' * (sent.frames > 1)} of mode {sent.mode}, "
        f"as the file {sent.file}: {seconds * 1e3:.1f} ms on the air",
        f"wrote {args.output}: {sent.samples} samples, to play at {sent.sample_rate_hz:.9g} Hz",
    ]
    return radio_report(args, sent, lines, not sent.overruns)
