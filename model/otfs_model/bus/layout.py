"""The positions of the fields in a stream's beat or in a register. Bytes are little-endian."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numeric.arrays import Ints
from ..numeric.format import Format


@dataclass(frozen=True)
class Field:
    """An integer in `low..high` that occupies `bits` bits of a beat or a register.

    It is in two's complement if `low` is negative. `meaning` describes it in the datasheet, and
    `form` is its format if it is a fixed-point value.
    """

    name: str
    meaning: str
    bits: int
    low: int
    high: int
    form: Format | None = None

    @classmethod
    def number(cls, name: str, meaning: str, form: Format, bits: int | None = None) -> "Field":
        """Make a field for a value in the format `form`, padded to `bits` or to whole bytes."""
        return cls(name, meaning, bits or -(-form.width // 8) * 8, form.low, form.high, form)


@dataclass(frozen=True)
class Layout:
    """The fields of one beat or register, in order from bit 0 upwards.

    If `padded`, zeros follow the fields, up to `stride` bytes.
    """

    fields: tuple[Field, ...] = ()
    padded: bool = False

    @classmethod
    def complex(cls, meaning: str, form: Format, bits: int | None = None) -> "Layout":
        """Make the layout of a complex value: the field `i` in the low half, `q` in the high."""
        return cls(tuple(Field.number(a, f"{meaning}, {a.upper()}", form, bits) for a in "iq"))

    @property
    def bits(self) -> int:
        """The width of a beat in bits, with any padding."""
        return 8 * self.stride if self.padded else sum(field.bits for field in self.fields)

    @property
    def stride(self) -> int:
        """The bytes per beat in DMA memory: the least power of two that holds the fields."""
        return 1 << max((sum(field.bits for field in self.fields) - 1).bit_length() - 3, 0)

    @property
    def size(self) -> int:
        """The width of a beat in bytes, rounded up."""
        return -(-self.bits // 8)

    def offset(self, name: str) -> int:
        """Return the position of the named field's least significant bit."""
        position = [field.name for field in self.fields].index(name)
        return sum(field.bits for field in self.fields[:position])

    def pack(self, values: Mapping[str, ArrayLike]) -> bytes:
        """Pack beats into bytes, from an array for each field, read in row-major order."""
        columns = []
        for field in self.fields:
            column = np.ascontiguousarray(values[field.name], dtype="<i8").reshape(-1, 1)
            if (outside := (column < field.low) | (column > field.high)).any():
                raise InputError(
                    f"{field.name} is {column[outside][0]}; "
                    f"this core takes {field.low} to {field.high}"
                )
            columns.append(np.unpackbits(column.view(np.uint8), 1, field.bits, "little"))
        if not columns:
            return b""
        beats = np.packbits(np.hstack(columns), 1, "little")
        return np.pad(beats, ((0, 0), (0, self.size - beats.shape[1]))).tobytes()

    def unpack(self, words: bytes) -> dict[str, Ints]:
        """Split the bytes of a sequence of beats into an array for each field."""
        if not self.fields:
            return {}
        rows = np.frombuffer(words, np.uint8).reshape(-1, self.size)
        bits = np.unpackbits(rows, 1, bitorder="little")
        values = {}
        for field in self.fields:
            weights = 1 << np.arange(field.bits)
            weights[-1] *= -1 if field.low < 0 else 1
            values[field.name] = bits[:, self.offset(field.name) :][:, : field.bits] @ weights
        return values
