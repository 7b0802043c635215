"""Layered sum-product decoding in floating point: the baseline for the fixed-point decoder."""

import numpy as np

from otfs_model.numeric.arrays import Reals

from .layered import Decoded, iterate
from .matrix import CheckMatrix

# The largest double below 1. It keeps a message finite, at a magnitude of 37.4 or less.
_ALMOST_ONE = np.nextafter(1.0, 0.0)


def update(posterior: Reals, messages: Reals) -> tuple[Reals, Reals]:
    """Update one layer by the sum-product rule, and return its new posteriors and messages.

    With `extrinsic = posterior - message`, a check's new message to a bit is
    `2 atanh(prod tanh(extrinsic / 2))`. The product is over the check's other bits, along axis 0.
    """
    extrinsic = posterior - messages
    soft = np.tanh(extrinsic / 2)
    # Forward and backward products leave out one factor without dividing by it: it may be zero.
    others = np.full_like(soft, _ALMOST_ONE)
    for block in range(1, len(soft)):
        np.multiply(others[block - 1], soft[block - 1], out=others[block])
    after = np.ones_like(soft[0])
    for block in reversed(range(len(soft))):
        others[block] *= after
        after *= soft[block]
    messages = np.log((1 + others) / (1 - others))
    return extrinsic + messages, messages


def decode(matrix: CheckMatrix, llr: Reals, limit: int) -> Decoded:
    """Decode LLRs `[codeword, n]` in at most `limit` iterations. An infinite LLR is a known bit."""
    return iterate(matrix, llr, limit, update)
