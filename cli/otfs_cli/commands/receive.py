"""`otfs receive`: turn samples back into the file."""

import argparse

from otfs_model import FrameReport, Received, receive_file
from otfs_model.apps.transfer.receive import MAX_BYTES

from ..design_flags import add_design_flags, design_from
from ..radio_flags import SAMPLES, add_ends, add_engine, radio_report
from ..report import Report, progress_bar, say


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_ends(parser, SAMPLES, "the file that was sent")
    add_engine(parser)
    add = parser.add_argument
    add("--plot", metavar="FILE", help="draw what the receiver saw: .png, .svg or .pdf")
    add(
        "--file",
        metavar="ID",
        help="the ID of the file to receive, if there are several (default: the first)",
    )
    add("--until-complete", action="store_true", help="stop once the file is complete")
    add(
        "--max-bytes",
        type=int,
        default=MAX_BYTES,
        metavar="B",
        help="refuse a file of more bytes than this (default: %(default)s)",
    )
    add_design_flags(parser, "air")


def _print_frame(frame: FrameReport) -> None:
    place = "no header" if frame.offset is None else f"{frame.length} bytes at {frame.offset}"
    say(
        f"sample {frame.sample:>9}  mode {frame.mode:<6}  SNR {frame.snr_db:5.1f} dB  "
        f"offset {frame.cfo_hz / 1e3:+7.2f} kHz  {'passed' if frame.passed else 'FAILED'}  {place}"
    )


def _summary(result: Received, output: str) -> list[str]:
    if not result.frames:
        return ["no frame was found, so nothing was written; check --format and --rate"]
    passed = f"{sum(frame.passed for frame in result.frames)} of {len(result.frames)} frames passed"
    if result.bytes is None:
        return [f"{passed}, and none had a usable header, so nothing was written"]
    state = "complete" if result.complete else "with zeros for those that are missing:"
    gaps = [f"  {start} to {'the end' if end is None else end}" for start, end in result.missing]
    return [passed, f"wrote {output}: {result.bytes} bytes, {state}", *gaps]


def run(args: argparse.Namespace) -> Report:
    """Receive the file. The exit status is 1 unless every byte arrived."""
    with progress_bar("receive") as progress:
        result = receive_file(
            args.input,
            args.output,
            design_from(args),
            args.engine,
            format=args.format,
            rate_hz=args.rate,
            file=args.file,
            max_bytes=args.max_bytes,
            until_complete=args.until_complete,
            plot=args.plot,
            on_frame=_print_frame,
            progress=progress,
            clocks_a_sample=args.clocks_a_sample,
        )
    return radio_report(args, result, _summary(result, args.output), result.complete)
