"""`otfs detect`: detect the frame in a file."""

import argparse
from pathlib import Path

from otfs_model import Capture, Design, InputError, detect_file
from otfs_model.files.samples.containers import RAW_FORMATS

from ..design_flags import add_design_flags, settings_from
from ..report import Report, say, table


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("input", type=Path, metavar="IN", help="a .mat or .npz frame, or a capture")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="the result: .mat or .npz"
    )
    parser.add_argument(
        "--engine", default="fixed", metavar="E", help="float, fixed (the default) or rtl"
    )
    group = parser.add_argument_group(
        "captures",
        "For SigMF, WAV, .npy and raw I/Q files, whose grid comes from the design flags.",
    )
    group.add_argument("--channel", type=Path, metavar="FILE.csv", help="the channel's paths")
    group.add_argument("--sigma-2", type=float, metavar="VARIANCE", help="the noise variance")
    group.add_argument(
        "--offset",
        type=int,
        metavar="INDEX",
        help="the index of the frame's first sample after any prefix; the file starts at 0",
    )
    group.add_argument("--format", choices=RAW_FORMATS, help="the sample type of a raw file")
    add_design_flags(parser)


def _capture(args: argparse.Namespace) -> Capture | None:
    if all(flag is None for flag in (args.channel, args.sigma_2, args.offset, args.format)):
        return None
    if args.channel is None or args.sigma_2 is None:
        raise InputError(
            "for a capture, give --channel and --sigma-2; a frame file takes no capture flags"
        )
    return Capture(args.channel, args.sigma_2, args.offset, args.format)


def run(args: argparse.Namespace) -> Report:
    """Detect the frame and write the result."""
    preset, settings = settings_from(args)
    lanes = int(settings.pop("lanes")) if "lanes" in settings else None
    design = Design(preset, **settings)
    result = detect_file(args.input, args.output, design, args.engine, _capture(args), lanes=lanes)
    design = result.design
    detection = result.detection
    for note in detection.notes:
        say(f"otfs: note: {note}")
    optional = {
        "misfit_db": detection.misfit_db,
        "taps": detection.taps,
        "cycles": detection.cycles,
        "bit_errors": result.bit_errors,
    }
    figures = {
        "iterations": detection.iterations,
        "eta": detection.eta,
        "saturations": detection.saturations,
        "bits": result.bits,
    } | {name: value for name, value in optional.items() if value is not None}
    keys = ("detector", "doppler_bins", "delay_bins", "qam", "pulse")
    data = {"engine": args.engine} | {key: getattr(design, key) for key in keys} | figures
    title = (
        f"{design.doppler_bins} x {design.delay_bins}, {design.qam}-QAM, "
        f"{design.pulse}, {design.detector}"
    )
    rows = [(name.replace("_", " "), round(value, 4)) for name, value in figures.items()]
    return Report(
        data | {"output": str(args.output), "notes": list(detection.notes)},
        [table((title, args.engine), rows), f"wrote {args.output}"],
    )
