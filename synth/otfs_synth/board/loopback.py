"""The golden model of the radio's self-test: the packets it sends, and the lines it must print."""

import re
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from otfs_model import MODES, Design
from otfs_model.blocks.frontend.stages import CONVERTER
from otfs_model.numeric.arrays import join, split
from otfs_model.radio.ports import REPORT, rx_interface
from otfs_tb.radio.signals import burst, flush, golden_receiver, random_packet

SMALL_GRID = {"doppler_bins": 16, "delay_bins": 64}
"""The self-test's default grid. With the grid of the preset `air`, the RAMs exceed the chip."""

ECHO_SAMPLES = 3
"""The echo's delay. The channel is `x[n] / 2 + j x[n - 3] / 8`, an echo of 1.5 symbols."""

VERDICT = re.compile(r"radio ([0-9a-f]{8}) (passed|FAILED)")


class Loopback(NamedTuple):
    """One round of the self-test.

    `packets` has one packet for each mode, with `bits` of payload in all. `checksum` is the CRC-32
    of the receiver's whole output, and `lines` are its reports as the board prints them.
    """

    packets: tuple[bytes, ...]
    checksum: int
    lines: tuple[str, ...]
    bits: int


def on_board(design: Design) -> Design:
    """Return the design with `SMALL_GRID`, unless the user chose a grid size."""
    return design if SMALL_GRID.keys() & design.given.keys() else design.replace(**SMALL_GRID)


def verdict_line(design: Design, passed: bool) -> str:
    """Return the line that ends a round: the receiver's `id`, and whether the round passed."""
    return f"radio {rx_interface(design).identity:08x} {'passed' if passed else 'FAILED'}"


@lru_cache(maxsize=4)
def loopback(design: Design) -> Loopback:
    """Run one round in the golden model. A report prints as one hex number, `passed` first."""
    rng = np.random.default_rng(0)
    packets = [random_packet(design, mode, rng) for mode in range(len(MODES))]
    sent = np.concatenate([burst([packet.symbols for packet in packets], design), flush(design)])
    direct = CONVERTER.quantise(split(sent))
    i, q = np.roll(direct, ECHO_SAMPLES, 1) >> 3
    frames = golden_receiver(design, join(CONVERTER.real((direct >> 1) + np.stack([-q, i]))))[0]
    words = [frame.delivery.words for frame in frames]
    return Loopback(
        tuple(packet.words for packet in packets),
        zlib.crc32(b"".join(words)),
        tuple(packet[-REPORT.size :][::-1].hex() for packet in words),
        sum(8 * len(packet.payload) for packet in packets),
    )
