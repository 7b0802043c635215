"""The radio's cores at full size, on the points of `radio_frames.py`, for docs/radio/hardware.md.

Each point is one burst from `radio-tx`, through that point's channel, into `radio-rx`. Every second
frame has the point's mode, and those between have others.
"""

import argparse
import sys

import numpy as np
from benchmarks.targets import Targets
from experiments.radio_frames import CHANNELS, RADIO, ROWS, SEED

from otfs_hdl.radio.timing import receiver_cycles
from otfs_model import MODES, Design
from otfs_model.blocks.frontend import air
from otfs_model.link.impairments import at_receiver, through_paths
from otfs_model.radio.ports import CLOCKS_A_SAMPLE
from otfs_model.radio.receiver import RadioRx
from otfs_model.radio.transmitter import RadioTx
from otfs_tb.radio.signals import burst, random_packet

AIR, LEAD = Design("air"), 1234


def point(targets, mode, channel, snr_db, frames):
    rng, own = np.random.default_rng([SEED, round(10 * snr_db)]), MODES.index(mode)
    others = [number for number in range(len(MODES)) if number != own]
    modes = [rng.choice(others) if index % 2 else own for index in range(frames)]
    packets, tx = [random_packet(AIR, number, rng) for number in modes], RadioTx(AIR, "rtl").core
    sent = np.concatenate([*tx.send(packet.words for packet in packets)])
    wrong = np.count_nonzero(sent != burst([packet.symbols for packet in packets]))

    echoed = through_paths(
        [np.pad(sent, (LEAD, 256))], CHANNELS[channel].draw(AIR, rng), AIR, air.OVERSAMPLING
    )
    heard = np.concatenate(
        [*at_receiver(echoed, RADIO, air.sample_rate(AIR), air.POWER, snr_db, [SEED])]
    )
    rx = RadioRx(AIR, "rtl")
    start = rx.core.core.clocks
    got, due = list(rx.receive([heard])), list(RadioRx(AIR).receive([heard]))
    wrong += sum(a.delivery.words != b.delivery.words for a, b in zip(got, due, strict=True))
    label = f"{mode}, {channel}, {snr_db:g} dB"
    targets.at_most(f"{label}: unlike the model", wrong, "", 0)
    targets.at_most(f"{label}: overruns", tx.overruns + rx.core.overruns, "", 0)

    ends = [frame.sample + air.OVERSAMPLING * air.frame_symbols(AIR) for frame in got]
    delays = (np.array(rx.core.left) - start) / CLOCKS_A_SAMPLE - ends
    whole = [frame.packet.payload is not None for frame in got]
    print(f"  {len(got)} frames of {frames} found, {sum(whole)} passed; in its mode {whole[::2]}")
    print(f"  their delays: {np.round(delays[::2] / air.sample_rate(AIR) * 1e3, 2)} ms")
    return delays.max() * CLOCKS_A_SAMPLE


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10, help="a point (default: 10)")
    frames, targets = parser.parse_args().frames, Targets()
    delays = [
        point(targets, mode, channel, snr, frames)
        for mode, channel, snrs, _ in ROWS
        for snr in snrs
    ]
    targets.at_most("the longest delay", max(delays), "clocks", receiver_cycles(AIR).delay)
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
