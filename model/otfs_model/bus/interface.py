"""A core's buses, and one frame's traffic on them."""

import json
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..design.design import Design, default_settings
from ..errors import InputError
from ..numeric.arrays import Ints
from .layout import Layout
from .registers import Register, RegisterMap, Values

# These keys steer the host or the channel simulation, and leave the hardware as it is.
RUN_TIME_KEYS = (
    *("idi", "absorb_idi", "damping", "max_loop_gain", "iterations", "carrier_hz", "spacing_hz"),
    *("pilot", "guard", "pilot_snr_db", "csi", "estimator", "reestimates"),
    *("code", "code_iterations", "cfo_hz", "clock_ppm", "dc_offset"),
)

# Every `id` hashes these keys. Any other joins only where it is off its default, so that a new key
# leaves the `id` of every older design as it was. Never add to this list.
_ALWAYS_HASHED = frozenset(
    """
    doppler_bins delay_bins qam detector pulse prefix taps lanes rules gamma epsilon paths max_delay
    trust widths.sample widths.coefficient widths.phasor widths.power widths.residual
    widths.variance widths.precision widths.matched widths.evidence widths.mean widths.spread
    widths.damping widths.exp_index widths.exp_value widths.reciprocal_index widths.llr
    widths.time_sample widths.magnitude widths.doppler widths.angle widths.lag_gain widths.lag_power
    widths.noise widths.weight widths.weighted widths.strength widths.combined widths.mmse
    widths.equalised widths.scale widths.twiddle widths.transform widths.waveform
    """.split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Lengths:
    """The words in a frame, for each value of the setting that chooses among them."""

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
    """The words of a core's streams, and its registers.

    `status` rides on `m_axis_tuser`, and the registers of the same names keep the last frame's.
    `input_order` and `output_order` say in words how a frame is laid out. If a setting chooses a
    frame's length, `input_words` or `output_words` is the most. A core that only a few design keys
    shape lists them in `keys`.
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
        """The words that a frame with these settings must have."""
        return _chosen(self.input_lengths, settings) or self.input_words

    def words_out(self, settings: Values) -> int:
        """The words that the core gives for a frame with these settings."""
        return _chosen(self.output_lengths, settings) or self.output_words

    @cached_property
    def registers(self) -> RegisterMap:
        """The register map."""
        return RegisterMap.of(self.status, self.settings)

    @property
    def description(self) -> str:
        """The core's name and the keys that shape hardware, as one canonical text."""
        defaults = default_settings(self.design)
        keys = {
            key: value
            for key, value in self.design.settings().items()
            if key in _ALWAYS_HASHED or (key not in RUN_TIME_KEYS and value != defaults[key])
        }
        own = {key: self.design.settings()[key] for key in self.keys}
        return json.dumps([self.core, own or keys], sort_keys=True)

    @property
    def identity(self) -> int:
        """The register `id`: a CRC-32 of the description."""
        return zlib.crc32(self.description.encode())

    def request(self, settings: Values, words: Ints) -> "Request":
        """A frame of words `[axis, ...]`. Its own end stands in for a prefix, which is dropped."""
        i, q = np.take(words.reshape(2, -1), range(-self.input_words, 0), 1, mode="wrap")
        return Request(settings, self.input.pack({"i": i, "q": q}))


@dataclass(frozen=True)
class Request:
    """One frame for a core: its settings, and the words for `s_axis`."""

    settings: Values
    data: bytes


@dataclass(frozen=True)
class Reply:
    """A core's answer: the words from `m_axis`, and the one word of status.

    `cycles` is known only from simulation, and is no part of equality.
    """

    data: bytes
    status: bytes = b""
    cycles: int | None = field(default=None, compare=False)


def prefix_words(design: Design, core: str) -> int:
    """The words that a core drops from the start of each frame."""
    return design.prefix_samples if core == "receiver" else 0
