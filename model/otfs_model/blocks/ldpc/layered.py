"""The layered schedule and its stopping rule, which the float and the golden decoder share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otfs_model.numeric.arrays import Array, Flags, Ints

from .matrix import CheckMatrix

Update = Callable[[Array, Array], tuple[Array, Array]]
"""A function that takes one layer's posteriors and messages, and returns their new values."""


@dataclass(frozen=True, eq=False)
class Decoded:
    """The result of LDPC decoding.

    `bits[..., k]` are the decoded message bits. For each codeword, `passed` says whether it met
    every parity check, and `iterations` is the number that were run. The bits of a codeword that
    did not pass are the hard decisions after the last iteration.
    """

    bits: Array
    passed: Flags
    iterations: Ints


def iterate(matrix: CheckMatrix, llr: Array, limit: int, update: Update) -> Decoded:
    """Decode `llr[codeword, n]` by applying `update` to each layer in turn.

    A codeword stops when its parity checks pass, or after `limit` iterations. One whose channel
    LLRs already pass takes no iteration.
    """
    bits = np.zeros((len(llr), matrix.message_bits), np.uint8)
    result = Decoded(bits, np.zeros(len(llr), bool), np.zeros(len(llr), np.int64))
    running = np.arange(len(llr))
    posterior = llr.T.copy()
    messages = [np.zeros((*layer.shape, len(llr)), llr.dtype) for layer in matrix.neighbours]
    for iteration in range(limit + 1):
        passed = matrix.accepts(posterior.T)
        if (done := passed | (iteration == limit)).any():
            result.bits[running[done]] = posterior[: matrix.message_bits, done].T < 0
            result.passed[running] = passed
            result.iterations[running] = iteration
            running = running[~done]
            posterior = posterior.compress(~done, axis=-1)
            messages = [layer.compress(~done, axis=-1) for layer in messages]
        if not len(running):
            break
        for layer, read in enumerate(matrix.neighbours):
            posterior[read], messages[layer] = update(posterior[read], messages[layer])
    return result
