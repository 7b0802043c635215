"""`otfs channel`: pass samples through multipath, Doppler, noise and the faults of two radios."""

import argparse
from dataclasses import replace
from typing import NamedTuple

from otfs_model import InputError, Profile, channel_file
from otfs_model.apps.transfer.channel import HEADROOM_DB
from otfs_model.design.key import Key

from ..design_flags import add_design_flags, design_from
from ..radio_flags import SAMPLES, add_ends, radio_report
from ..report import Report, progress_bar
from ..study_flags import add_channel_flags, channel_from

_RAYS = 16
_DC = Key("decibels", float, -200, 60)


class _Fault(NamedTuple):
    """A flag that sets one design key."""

    flag: str
    key: str
    metavar: str
    help: str


_SENDER = (
    _Fault("--leak", "leak_db", "DB", "its carrier leak, relative to the signal's power, as -20"),
    _Fault(
        "--backoff",
        "backoff_db",
        "DB",
        "how far the signal's mean power is below the saturation of its amplifier",
    ),
)
_RECEIVER = (
    _Fault("--cfo", "cfo_hz", "HZ", "its carrier frequency offset"),
    _Fault("--drift", "drift_hz_per_s", "HZ_PER_S", "the rate at which that offset changes"),
    _Fault("--phase-noise", "phase_noise_hz", "HZ", "the 3 dB linewidth of its carrier"),
    _Fault("--ppm", "clock_ppm", "P", "its sample clock error, in parts per million"),
    _Fault(
        "--iq-image",
        "iq_image_db",
        "DB",
        "the image from its I/Q imbalance, relative to the signal's power, as -25",
    ),
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_ends(parser, SAMPLES, "the impaired samples, in any format that IN takes")
    add = parser.add_argument
    add("--out-format", metavar="TYPE", help="OUT's sample type; --format is then IN's alone")
    add(
        "--snr",
        type=float,
        required=True,
        metavar="DB",
        help="the SNR, with the noise measured in a bandwidth equal to the symbol rate",
    )
    add("--seed", type=int, default=0, metavar="S", help="the seed of the channel and the noise")
    add_channel_flags(parser, speed=120, usual="awgn, or eva with --speed")
    for title, faults in (("the sending radio", _SENDER), ("the receiving radio", _RECEIVER)):
        add = parser.add_argument_group(title).add_argument
        for fault in faults:
            add(fault.flag, dest=fault.key, type=float, metavar=fault.metavar, help=fault.help)
    add("--dc", type=float, metavar="DB", help="its DC offset, relative to the signal's power")
    add(
        "--tone",
        metavar="HZ:DB",
        help="a tone that it picks up: its frequency from the centre, and its power relative to "
        "the signal's, as 1.3e6:-5",
    )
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


def _fault_keys(args: argparse.Namespace) -> dict[str, float]:
    """Return the design keys that the flags for the two radios set."""
    keys = {fault.key: getattr(args, fault.key) for fault in (*_SENDER, *_RECEIVER)}
    if args.dc is not None:
        keys["dc_offset"] = 10 ** (float(_DC.check("--dc", args.dc)) / 20)
    if args.tone is not None:
        try:
            keys["tone_hz"], keys["tone_db"] = map(float, args.tone.split(":"))
        except ValueError:
            raise InputError(
                f"--tone is {args.tone!r}; give its frequency and its level, as --tone 1.3e6:-5"
            ) from None
    return {key: value for key, value in keys.items() if value is not None}


def run(args: argparse.Namespace) -> Report:
    """Write the impaired samples. A profile has fractional delays and, by default, 16 rays."""
    if all(flag is None for flag in (args.channel, args.speed, args.delays, args.dopplers)):
        args.channel = "awgn"
    if isinstance(channel := channel_from(args), Profile):
        channel = replace(channel, fractional=True, rays=args.rays or _RAYS)
    with progress_bar("channel") as progress:
        result = channel_file(
            args.input,
            args.output,
            args.snr,
            channel,
            design_from(args).replace(**_fault_keys(args)),
            seed=args.seed,
            lead=args.lead,
            gain_db=args.gain,
            format=args.format,
            out_format=args.out_format,
            rate_hz=args.rate,
            progress=progress,
        )
    line = f"wrote {args.output}: {result.samples} samples at an SNR of {args.snr:g} dB"
    return radio_report(args, result, [line])
