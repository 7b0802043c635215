"""`otfs send`: turn a file into samples for a radio."""

import argparse

from otfs_model import MODES, send_file

from ..design_flags import add_design_flags, design_from
from ..radio_flags import SAMPLES, add_ends, add_engine, radio_report, spare_design_files
from ..report import Report, progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_ends(parser, "the file to send", f"{SAMPLES}; or zmq:ADDRESS or soapy:ARGUMENTS")
    parser.add_argument(
        "--mode",
        metavar="QAM-RATE",
        help=f"one of {', '.join(MODES)} (default: {MODES[0]})",
    )
    add_engine(parser)
    add = parser.add_argument_group("the samples that a radio takes").add_argument
    add(
        "--rate",
        type=float,
        metavar="HZ",
        help="resample to this rate (default: two samples per symbol)",
    )
    add("--shift", type=float, default=0, metavar="HZ", help="move the signal from the centre")
    add("--bits", type=int, metavar="B", help="keep integers within B bits: 12 for a bladeRF")
    add("--real", action="store_true", help="write one real channel, with its carrier at --shift")
    add("--tx-hz", type=float, metavar="HZ", help="the frequency that a soapy: radio is tuned to")
    add_design_flags(parser, "air")


def run(args: argparse.Namespace) -> Report:
    """Write the samples. The exit status is 1 if a simulated core failed to keep its DAC fed."""
    spare_design_files(args, args.output)
    with progress_bar("send") as progress:
        sent = send_file(
            args.input,
            args.output,
            design_from(args),
            args.engine,
            mode=args.mode,
            format=args.format,
            rate_hz=args.rate,
            shift_hz=args.shift,
            bits=args.bits,
            real=args.real,
            tx_hz=args.tx_hz,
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
