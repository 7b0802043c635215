"""`otfs channel`: pass samples through multipath, Doppler and noise."""

import argparse
from dataclasses import replace

from otfs_model import Profile, channel_file
from otfs_model.apps.transfer.channel import HEADROOM_DB
from otfs_model.design.key import Key

from ..design_flags import add_design_flags, design_from
from ..radio_flags import SAMPLES, add_ends, radio_report
from ..report import Report, progress_bar
from ..study_flags import add_channel_flags, channel_from

_RAYS = 16
_DC = Key("decibels", float, -200, 60)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_ends(parser, SAMPLES, "the impaired samples, in any format that IN takes")
    add = parser.add_argument
    add(
        "--snr",
        type=float,
        required=True,
        metavar="DB",
        help="the SNR, with the noise measured in a bandwidth equal to the symbol rate",
    )
    add("--seed", type=int, default=0, metavar="S", help="the seed of the channel and the noise")
    add_channel_flags(parser, speed=120, usual="awgn, or eva with --speed")
    add = parser.add_argument_group("the receiving radio").add_argument
    add("--cfo", type=float, metavar="HZ", help="its carrier frequency offset")
    add("--ppm", type=float, metavar="P", help="its sample clock error, in parts per million")
    add("--dc", type=float, metavar="DB", help="its DC offset, relative to the signal's power")
    add(
        "--gain",
        type=float,
        metavar="DB",
        help=f"its gain (default: 0, or -{HEADROOM_DB:g} for integer output)",
    )
    add(
        "--lead",
        type=int,
        default=0,
        metavar="SAMPLES",
        help="the number of noise-only samples before the signal",
    )
    add_design_flags(parser, "air")


def run(args: argparse.Namespace) -> Report:
    """Write the impaired samples. A profile has fractional delays and, by default, 16 rays."""
    if all(flag is None for flag in (args.channel, args.speed, args.delays, args.dopplers)):
        args.channel = "awgn"
    if isinstance(channel := channel_from(args), Profile):
        channel = replace(channel, fractional=True, rays=args.rays or _RAYS)
    dc = None if args.dc is None else 10 ** (float(_DC.check("--dc", args.dc)) / 20)
    faults = {"cfo_hz": args.cfo, "clock_ppm": args.ppm, "dc_offset": dc}
    design = design_from(args).replace(**{k: v for k, v in faults.items() if v is not None})
    with progress_bar("channel") as progress:
        result = channel_file(
            args.input,
            args.output,
            args.snr,
            channel,
            design,
            seed=args.seed,
            lead=args.lead,
            gain_db=args.gain,
            format=args.format,
            rate_hz=args.rate,
            progress=progress,
        )
    line = f"wrote {args.output}: {result.samples} samples at an SNR of {args.snr:g} dB"
    return radio_report(args, result, [line])
