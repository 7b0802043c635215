"""The LDPC encoder, which runs in time proportional to the code's length.

In the base matrix, the first parity column has three blocks, with shifts 1, 0 and 1, and the other
parity columns are dual-diagonal. In the sum of all layers' checks, every parity block but the first
therefore cancels, which gives that block. Each layer then gives the next parity block.
"""

import numpy as np

from otfs_model.numeric.arrays import Array

from .matrix import CheckMatrix


def encode(matrix: CheckMatrix, message: Array) -> Array:
    """Encode messages `[codeword, k]` into codewords `[codeword, n]` that start with them."""
    count = len(message)
    lifting = matrix.lifting
    k = matrix.message_bits
    # With the bits on the first axis, a block is gathered as whole rows.
    codewords = np.zeros((matrix.length, count), np.uint8)
    codewords[:k] = message.T
    sums = np.stack([np.bitwise_xor.reduce(codewords[bits]) for bits in matrix.neighbours])
    first = codewords[k : k + lifting] = np.bitwise_xor.reduce(sums)
    for total, layer in zip(sums, matrix.layers, strict=True):
        for column, shift in layer:
            if column == matrix.message_columns:
                total ^= np.roll(first, -shift, axis=0)
    codewords[k + lifting :] = np.bitwise_xor.accumulate(sums[:-1]).reshape(
        codewords[k + lifting :].shape
    )
    return np.ascontiguousarray(codewords.T)
