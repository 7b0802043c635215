"""A GNU Radio flowgraph: raw float32 samples through its fading model and its channel model.

It uses nothing from this project. Run it with a Python that has GNU Radio, as `make interop` does:

    otfs send FILE -o sent.cf32 --mode 16-1/2
    python3 channel.py sent.cf32 heard.cf32 --snr 20 --speed 500
    otfs receive heard.cf32 -o COPY

For a real radio, connect `source` to a UHD or Soapy sink at 15.36 MHz, and record from a second
radio's source into `sink`. That is untried: we have no radio.
"""

import argparse
import math

from gnuradio import blocks, channels, gr

RATE_HZ = 15.36e6
SYMBOL_RATE_HZ = 7.68e6
CARRIER_HZ = 4e9
LIGHT_SPEED = 299_792_458
SENT_POWER = 0.1058

# The 3GPP profile EVA: the power in dB at each delay in ns.
EVA = {0: 0, 30: -1.5, 150: -1.4, 310: -3.6, 370: -0.6, 710: -9.1, 1090: -7, 1730: -12, 2510: -16.9}
# The fading model's filter has room for the pulse's tails before and after the echoes.
LEAD = 8
TAPS = 56
SINUSOIDS = 8


def flowgraph(args: argparse.Namespace) -> gr.top_block:
    powers = [10 ** (decibels / 10) for decibels in EVA.values()]
    fading = channels.selective_fading_model(
        SINUSOIDS,
        args.speed / 3.6 / LIGHT_SPEED * CARRIER_HZ / RATE_HZ,
        False,
        0,
        args.seed,
        [LEAD + nanoseconds * 1e-9 * RATE_HZ for nanoseconds in EVA],
        [math.sqrt(power / sum(powers)) for power in powers],
        TAPS,
    )
    radios = channels.channel_model(
        noise_voltage=math.sqrt(SENT_POWER * RATE_HZ / SYMBOL_RATE_HZ * 10 ** (-args.snr / 10)),
        frequency_offset=args.cfo / RATE_HZ,
        epsilon=1 + args.ppm * 1e-6,
        taps=[1],
        noise_seed=args.seed,
    )
    source = blocks.file_source(gr.sizeof_gr_complex, args.input)
    sink = blocks.file_sink(gr.sizeof_gr_complex, args.output)
    graph = gr.top_block()
    graph.connect(source, blocks.delay(gr.sizeof_gr_complex, 3001), fading, radios, sink)
    return graph


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("input")
    parser.add_argument("output")
    parser.add_argument("--snr", type=float, default=20, help="in dB, at the symbol rate")
    parser.add_argument("--speed", type=float, default=500, help="in km/h")
    parser.add_argument(
        "--cfo", type=float, default=80e3, help="the carrier frequency offset, in Hz"
    )
    parser.add_argument("--ppm", type=float, default=20, help="the sample clock's error, in ppm")
    parser.add_argument("--seed", type=int, default=1)
    flowgraph(parser.parse_args()).run()
