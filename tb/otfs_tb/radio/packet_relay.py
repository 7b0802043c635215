"""Both of the radio's cores in a row, as they stand between the two ends of `packets:PATH`."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from otfs_model.radio.ports import HEADER, WORD_BYTES

from .hosts import RxHost, TxHost
from .signals import converted, flush, through_air

# The simulated channel can double a sample, and the converter must not clip it.
_RX_GAIN = 0.5


def packets_in(stream: BinaryIO) -> Iterator[bytes]:
    """Split the input of `radio-tx` where its host must raise `tlast`, by each header's length."""
    while header := stream.read(HEADER.size):
        length = int(HEADER.unpack(header)["length"][0])
        yield header + stream.read(length + -length % WORD_BYTES)


def relay(tx: TxHost, rx: RxHost, packet: bytes, snr_db: float, rng: np.random.Generator) -> bytes:
    """Send one packet through `radio-tx`, a fading channel and `radio-rx`. Return the output."""
    design = rx.core.interface.design
    sent = np.concatenate([*tx.send([packet]), flush(design)])
    heard = converted(_RX_GAIN * through_air(design, sent, snr_db, rng))
    return b"".join(delivery.words for delivery in (*rx.push(heard), *rx.finish()))
