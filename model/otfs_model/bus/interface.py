"""The description of a core's streams and registers, and of one frame's traffic on them."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..design.design import Design
from ..errors import InputError
from ..numeric.arrays import Ints
from .identity import RUN_TIME_KEYS as RUN_TIME_KEYS
from .identity import describe_core
from .layout import Layout
from .registers import Register, RegisterMap, Values


@dataclass(frozen=True)
class Lengths:
    """The length of a frame in beats, for each value of the register `setting`."""

    setting: str
    words: tuple[int, ...]


def _chosen(lengths: Lengths | None, settings: Values) -> int | None:
    if lengths is None:
        return None
    if (value := settings.get(lengths.setting)) not in range(len(lengths.words)):
        raise InputError(f"{lengths.setting} is {value}; give 0 to {len(lengths.words) - 1}")
    return lengths.words[cast(int, value)]


@dataclass(frozen=True)
class Interface:
    """Everything that a host must know about a core: its two streams and its registers.

    `input` and `output` give the fields of one beat, `input_words` and `output_words` the beats in
    a frame, and `input_order` and `output_order` say in prose how a frame is ordered. If a register
    selects the frame's length, those counts are the maxima, and `input_lengths` and
    `output_lengths` list each choice.

    `status` is sent on `m_axis_tuser`, and registers of the same names keep its last value.
    `settings` are the registers that the host writes. `keys` lists the design keys that are fixed
    when the core is generated; if it is empty, those are all the keys outside `RUN_TIME_KEYS`.
    """

    core: str
    design: Design
    input: Layout
    input_words: int
    input_order: str
    output: Layout
    output_words: int
    output_order: str
    status: Layout = field(default_factory=Layout)
    settings: tuple[Register, ...] = ()
    input_lengths: Lengths | None = None
    output_lengths: Lengths | None = None
    keys: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("input", "output"):
            self.__dict__[name] = replace(self.__dict__[name], padded=self.design.pad_streams)

    @property
    def can_wait(self) -> bool:
        """Whether `s_axis` has a `tready`."""
        return True

    def words_in(self, settings: Values) -> int:
        """Return the number of input beats that a frame with these settings must have."""
        return _chosen(self.input_lengths, settings) or self.input_words

    def words_out(self, settings: Values) -> int:
        """Return the number of output beats for a frame with these settings."""
        return _chosen(self.output_lengths, settings) or self.output_words

    @cached_property
    def registers(self) -> RegisterMap:
        """The register map."""
        return RegisterMap.of(self.status, self.settings)

    @property
    def description(self) -> str:
        """The core's name and the design keys that it was generated for, as canonical JSON."""
        return describe_core(self.core, self.design, self.keys)

    @property
    def identity(self) -> int:
        """The value of the register `id`, which is the CRC-32 of `description`."""
        return zlib.crc32(self.description.encode())

    def request(self, settings: Values, words: Ints) -> "Request":
        """Pack a frame's integer samples, `[I or Q, ...]`, for the input stream.

        If the core expects a prefix, the end of the frame is repeated there. The core drops it.
        """
        i, q = np.take(words.reshape(2, -1), range(-self.input_words, 0), 1, mode="wrap")
        return Request(settings, self.input.pack({"i": i, "q": q}))


@dataclass(frozen=True)
class Request:
    """One frame for a core: the values of its setting registers, and the bytes for `s_axis`."""

    settings: Values
    data: bytes


@dataclass(frozen=True)
class Reply:
    """A core's output for one frame: the bytes from `m_axis`, and the status from `m_axis_tuser`.

    `cycles` is the time that the frame took. Only a simulation knows it, and `==` ignores it.
    """

    data: bytes
    status: bytes = b""
    cycles: int | None = field(default=None, compare=False)


def prefix_words(design: Design, core: str) -> int:
    """Return the number of beats that a core drops from the start of each frame."""
    return design.prefix_samples if core == "receiver" else 0
