"""`otfs link`: carry live datagrams or IP packets over the radio."""

import argparse

from ..design_flags import add_design_flags


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument_group("the network").add_argument
    add(
        "--udp-in",
        action="append",
        default=[],
        metavar="[HOST:]PORT",
        help="send the datagrams that arrive here; a port alone means loopback (repeatable)",
    )
    add(
        "--udp-out",
        action="append",
        default=[],
        metavar="[HOST:]PORT",
        help="deliver datagrams here; the n-th gets those of the sender's n-th --udp-in",
    )
    add("--tun", metavar="NAME", help="carry the IP packets of this TUN device (Linux)")
    add(
        "--queue",
        type=float,
        metavar="S",
        help="drop a datagram that has waited this many seconds to be sent (default: 0.4)",
    )

    add = parser.add_argument_group("the radio").add_argument
    ends = "-, a file or FIFO, zmq:ADDRESS, soapy:ARGUMENTS or packets:PATH"
    add("--tx", metavar="SINK", help=f"where to transmit: {ends}")
    add("--rx", metavar="SOURCE", help="where to receive from, named as for --tx")
    add(
        "--mode",
        metavar="QAM-RATE",
        help="a mode such as 16-3/4, or auto to follow the other end's reports (default: 4-1/2)",
    )
    add("--format", metavar="TYPE", help="the sample type of a pipe, such as cf32, cs16 or cs8")
    add("--rate", type=float, metavar="HZ", help="the sample rate, if not two samples per symbol")
    add("--shift", type=float, metavar="HZ", help="the signal's distance from the centre frequency")
    add("--tx-hz", type=float, metavar="HZ", help="the frequency on which a radio transmits")
    add("--rx-hz", type=float, metavar="HZ", help="the frequency on which a radio receives")
    add("--tx-gain", type=float, metavar="DB", help="a radio's transmit gain")
    add("--rx-gain", type=float, metavar="DB", help="a radio's receive gain")
    add("--engine", default="float", metavar="E", help="float (default), or the slower fixed")

    add = parser.add_argument_group("the run").add_argument
    add("--seconds", type=float, metavar="S", help="end this many seconds after the start")
    add("--log", metavar="FILE", help="append the status to this file each second, as JSON lines")
    add("--plot", metavar="FILE", help="at the end, draw what the receiver saw: .png, .svg or .pdf")
    add_design_flags(parser, "narrow")


def run(args: argparse.Namespace) -> None:
    """Run the link."""
    raise NotImplementedError
