"""A code's parity-check matrix, as layers of cyclically shifted identity blocks."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from otfs_model.design.settings import CODE_LENGTHS, CODE_RATES
from otfs_model.errors import InputError
from otfs_model.numeric.arrays import Array, Flags, Ints

from .tables import BASE_MATRICES

COLUMNS = 24
"""The number of block columns in every base matrix."""


class Block(NamedTuple):
    """A nonzero Z x Z block: its check z reads bit `(z + shift) mod Z` of the block `column`."""

    column: int
    shift: int


@dataclass(frozen=True)
class CheckMatrix:
    """The parity-check matrix H of the code with this rate and length.

    A layer is one row of blocks. It has `lifting` checks, of which no two share a bit.
    """

    rate: str
    length: int

    @property
    def lifting(self) -> int:
        """The lifting size Z: each block of H has Z rows and Z columns."""
        return self.length // COLUMNS

    @cached_property
    def layers(self) -> tuple[tuple[Block, ...], ...]:
        """The nonzero blocks of each layer."""
        rows = (row.split() for row in BASE_MATRICES[self.length, self.rate].strip().splitlines())
        return tuple(
            tuple(Block(column, int(entry)) for column, entry in enumerate(row) if entry != "-")
            for row in rows
        )

    @property
    def message_columns(self) -> int:
        """The number of block columns that hold the message. They come first."""
        return COLUMNS - len(self.layers)

    @property
    def message_bits(self) -> int:
        """The number of message bits in a codeword, k."""
        return self.message_columns * self.lifting

    @cached_property
    def neighbours(self) -> tuple[Ints, ...]:
        """For each layer, the indices of the bits that its checks read, as `[block, check]`."""
        size = self.lifting
        return tuple(
            np.array([column * size + (np.arange(size) + shift) % size for column, shift in layer])
            for layer in self.layers
        )

    def syndrome(self, words: Array) -> Array:
        """Multiply bit vectors `[..., n]` by H modulo 2, which gives syndromes `[..., n - k]`."""
        parts = [np.bitwise_xor.reduce(words[..., bits], axis=-2) for bits in self.neighbours]
        return np.concatenate(parts, axis=-1)

    def accepts(self, posterior: Array) -> Flags:
        """Test the stopping rule on LLRs `[..., n]`: none is zero, and their signs meet all checks.

        Without the first condition, an input of all zeros would pass as the all-zero codeword.
        """
        return np.asarray(posterior.all(axis=-1) & ~self.syndrome(posterior < 0).any(axis=-1))


@cache
def check_matrices(length: int) -> tuple[CheckMatrix, ...]:
    """Return the matrices of the four codes of one length, from the lowest rate up."""
    return tuple(CheckMatrix(rate, length) for rate in CODE_RATES)


def check_matrix(rate: str, length: int) -> CheckMatrix:
    """Return the matrix of the code with this rate and length, or raise `InputError`."""
    if not isinstance(rate, str) or rate not in CODE_RATES:
        choices = ", ".join(map(repr, CODE_RATES))
        raise InputError(f"unknown code rate {rate!r}; choose one of {choices}")
    if not isinstance(length, int | np.integer) or length not in CODE_LENGTHS:
        choices = ", ".join(map(str, CODE_LENGTHS))
        raise InputError(f"unknown code length {length!r}; choose one of {choices}")
    return check_matrices(int(length))[CODE_RATES.index(rate)]
