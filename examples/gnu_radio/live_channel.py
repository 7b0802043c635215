"""A GNU Radio flowgraph that carries a live link over ZeroMQ, through fading and noise.

It uses nothing from this project. Run it with a Python that has GNU Radio, between two links:

    otfs link --preset narrow --udp-in 5600 --tx zmq:5555
    python3 live_channel.py tcp://127.0.0.1:5555 tcp://127.0.0.1:5556 --snr 25
    otfs link --preset narrow --rx zmq:5556 --udp-out 5601

The sending link sets the pace, so the flowgraph has no throttle.
"""

import argparse
import math
import signal

from gnuradio import analog, blocks, channels, gr, zeromq

RATE_HZ = 3.84e6
SYMBOL_RATE_HZ = 1.92e6
CARRIER_HZ = 2.4e9
LIGHT_SPEED = 299_792_458
SENT_POWER = 0.1058

# The power in dB of each path, at its delay in samples of 260 ns. The first has a line of sight.
# Each further path costs about a tenth of a core.
PATHS = {0: 0, 5: -5}
RICIAN_FACTOR = 10
SINUSOIDS = 8
# GNU Radio's fading models are too slow to run at the sample rate, so each gain is held for this
# share of a Doppler cycle. The steps are then 38 dB below the signal.
HOLD_CYCLES = 0.01
MOST_HOLD = 256
NOISE_POOL = 1 << 16
# GNU Radio's default queue of 1000 messages would hold seconds of samples.
QUEUE_MESSAGES = 8
TIMEOUT_MS = 100
ITEM = gr.sizeof_gr_complex


def flowgraph(args: argparse.Namespace) -> gr.top_block:
    graph = gr.top_block()
    source = zeromq.pull_source(ITEM, 1, args.input, TIMEOUT_MS, False, QUEUE_MESSAGES)
    sink = zeromq.push_sink(ITEM, 1, args.output, TIMEOUT_MS, False, QUEUE_MESSAGES)
    total = blocks.add_cc()

    doppler = abs(args.speed) / 3.6 / LIGHT_SPEED * CARRIER_HZ / RATE_HZ
    hold = max(int(HOLD_CYCLES / max(doppler, HOLD_CYCLES / MOST_HOLD)), 1)
    powers = {delay: 10 ** (decibels / 10) for delay, decibels in PATHS.items()}
    for path, (delay, power) in enumerate(powers.items()):
        level = blocks.vector_source_c([math.sqrt(power / sum(powers.values()))], repeat=True)
        seed = args.seed * len(PATHS) + path
        fading = channels.fading_model(SINUSOIDS, doppler * hold, path == 0, RICIAN_FACTOR, seed)
        faded = blocks.multiply_cc()
        graph.connect(level, fading, blocks.repeat(ITEM, hold), (faded, 1))
        graph.connect(source, blocks.delay(ITEM, delay), faded, (total, path))

    voltage = math.sqrt(SENT_POWER * RATE_HZ / SYMBOL_RATE_HZ * 10 ** (-args.snr / 10))
    noise = analog.fastnoise_source_c(analog.GR_GAUSSIAN, voltage, args.seed, NOISE_POOL)
    graph.connect(noise, (total, len(PATHS)))
    graph.connect(total, blocks.rotator_cc(2 * math.pi * args.cfo / RATE_HZ), sink)
    return graph


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("input", help="the address to connect to, where the sender listens")
    parser.add_argument("output", help="the address to listen on, for the receiver")
    parser.add_argument("--snr", type=float, default=25, help="in dB, at the symbol rate")
    parser.add_argument("--speed", type=float, default=120, help="in km/h")
    parser.add_argument(
        "--cfo", type=float, default=10e3, help="the carrier frequency offset, in Hz"
    )
    parser.add_argument("--seed", type=int, default=1)
    running = flowgraph(parser.parse_args())
    endings = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, endings)
    running.start()
    print("ready", flush=True)
    signal.sigwait(endings)
    running.stop()
    running.wait()
