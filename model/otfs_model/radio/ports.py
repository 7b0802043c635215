"""The buses of the cores `radio-tx` and `radio-rx`, and a packet's words on them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..blocks.ep.ports import SHAPING_KEYS, require_cyclic
from ..blocks.frontend import air
from ..blocks.frontend.stages import CONVERTER, OFFSET
from ..blocks.packet.modes import MODES, mode_design
from ..blocks.packet.packet import (
    FIELD_BYTES,
    MOST_PAYLOAD,
    VERSION,
    Contents,
    Header,
    header_fields,
)
from ..bus.interface import Interface
from ..bus.layout import Field, Layout
from ..bus.registers import Register, RegisterMap, counter, flag
from ..design import Design
from ..numeric.arrays import Complexes, join, split
from ..numeric.format import Format
from ..numeric.logarithm import LOG_FRACTION
from .modes import Mode

WORD_BYTES = 4

CLOCKS_A_SAMPLE = 6
"""The fewest clocks from one sample to the next at which the cores keep up."""

MOST_REPORTED = 255
"""Of a frame's iterations."""

NO_LOCK = 2**31
"""`lock_sample` before the first lock: as long ago as it can tell."""

SENT = Format(16, 15)
"""A sample for the converter. Its 12 bits are the highest, as an AD9361's interface takes them."""

_WORD = Layout((Field("word", "four bytes of a packet, the first lowest", 32, 0, 2**32 - 1),))
_TURNS = Format(OFFSET.fraction + 1, OFFSET.fraction)
_MODE = Field("mode", "the mode's number", 8, 0, len(MODES) - 1)

HEADER = Layout(
    (
        Field("version", "of the air interface", 8, VERSION, VERSION),
        _MODE,
        Field("length", "the payload's bytes", 16, 0, MOST_PAYLOAD),
        *(
            Field(f"{name}_{half}", f"{meaning}, {half} half", 32, 0, 2**32 - 1)
            for name, meaning in (
                ("file", "the file's identity"),
                ("offset", "the payload's place in the file"),
                ("size", "the file's bytes, or all ones if unknown"),
            )
            for half in ("low", "high")
        ),
    )
)
"""`header_fields`, in words. The cores heed only the first."""

REPORT = Layout(
    (
        Field("sample", "the frame's first sample, counted from reset", 32, 0, 2**32 - 1),
        Field("cfo", "the carrier offset, in turns a symbol", 32, OFFSET.low, OFFSET.high, _TURNS),
        Field.number("snr", "log2 of the SNR; times 3.01, it is in dB", Format(16, LOG_FRACTION)),
        Field("level", "the strongest row's power is 2^(level / 2) of full scale's", 16, -64, 63),
        _MODE,
        Field("iterations", "iterations that ep ran, up to 255", 8, 0, MOST_REPORTED),
        Field("header_passed", "1 if the header passed its CRC", 8, 0, 1),
        Field("passed", "1 if the payload did too; else use none of it", 8, 0, 1),
    )
)
"""What the receiver adds to the end of each packet."""


@dataclass(frozen=True)
class RadioInterface(Interface):
    """A core that runs by itself, on packets of any length, with a converter at its other end.

    `events` are its flags, and `latest` is what its registers keep of the last frame.
    """

    events: Layout = field(default_factory=Layout)
    latest: Layout = field(default_factory=Layout)
    counters: tuple[Register, ...] = ()

    @cached_property
    def registers(self) -> RegisterMap:
        """The register map."""
        return RegisterMap.interrupting(self.events, self.latest, self.counters)

    @property
    def can_wait(self) -> bool:
        """Whether `s_axis` has a `tready`. A converter has no use for one."""
        return self.input == _WORD

    def __post_init__(self) -> None:
        """Every word is 32 bits, so none is padded."""


def radio_modes(design: Design) -> list[Mode]:
    """The modes of a design that the radio's hardware can take."""
    air.require_air(design)
    design.require_hardware()
    require_cyclic(design)
    return [Mode(design, name) for name in MODES]


def _longest(design: Design) -> int:
    return -(-(FIELD_BYTES + radio_modes(design)[-1].payload) // WORD_BYTES)


def tx_interface(design: Design) -> RadioInterface:
    """The core `radio-tx`."""
    words = _longest(design)
    return RadioInterface(
        core="radio-tx",
        design=mode_design(design, MODES[0]),
        input=_WORD,
        input_words=words,
        input_order="a header's 28 bytes and then its payload, filled up to a whole word",
        output=Layout.complex("sample", SENT),
        output_words=air.OVERSAMPLING * air.frame_symbols(design),
        output_order="samples, two to a symbol",
        keys=("doppler_bins", "delay_bins", "guard", "code_length", "widths.rotation"),
        events=Layout(
            (
                flag("sent", "a frame has gone to the converter"),
                flag("early_tlast", "a packet ended before its length, and was refused"),
                flag("missing_tlast", "a packet went on beyond its length, and was refused"),
                flag("bad_header", "a packet's version, mode or length cannot be; it was refused"),
                flag("underrun", "the converter asked for a sample too soon, inside a burst"),
            )
        ),
        latest=Layout((_MODE,)),
        counters=(
            counter("refused", "packets that were not sent"),
            counter("underruns", "clocks inside a burst on which tready found no sample"),
        ),
    )


def rx_interface(design: Design) -> RadioInterface:
    """The core `radio-rx`."""
    words = _longest(design) + REPORT.size // WORD_BYTES
    code = ("code_length", "code_lanes", "code_iterations")
    return RadioInterface(
        core="radio-rx",
        design=mode_design(design, MODES[0]),
        input=Layout.complex("sample", CONVERTER),
        input_words=air.OVERSAMPLING * air.frame_symbols(design),
        input_order="samples, two to a symbol, without end",
        output=_WORD,
        output_words=words,
        output_order="a header's 28 bytes, its payload filled up to a whole word, and a report",
        keys=(*SHAPING_KEYS, *code, "iterations", "reestimates"),
        events=Layout(
            (
                flag("received", "a packet has left"),
                flag("failed", "a packet has left that did not pass"),
                flag("overrun", "a sample or a frame was dropped"),
                flag("cut", "a frame was given up, as the next preamble came inside it"),
                flag("clipped", "a sample was at full scale"),
            )
        ),
        latest=REPORT,
        counters=(
            counter("failed", "packets that did not pass"),
            counter("bad_headers", "those of them whose header did not"),
            counter("dropped", "frames that found no room, as the output was held up"),
            counter("lost_samples", "samples that came too fast"),
            counter("cut", "frames that the next preamble cut short"),
            counter("locks", "preambles that were found"),
            counter("false_alarms", "signals that began like a preamble, and led to no frame"),
            counter("clipped", "samples at full scale: lower the gain"),
            counter("quiet", "blocks of 32 symbols that ended 512 of silence, or of a constant"),
            counter("saturations", "clocks on which a word of ep saturated"),
            replace(
                counter(
                    "lock_sample", "the first sample of the last frame found; hold the gain in it"
                ),
                reset=NO_LOCK,
            ),
        ),
    )


def _whole_words(data: bytes) -> bytes:
    return data + bytes(-len(data) % WORD_BYTES)


def sent_words(header: Header, payload: bytes) -> bytes:
    """A packet as `radio-tx` takes it."""
    return _whole_words(header_fields(header) + payload)


def samples_of(words: bytes) -> Complexes:
    """What the words from `radio-tx` stand for."""
    return join(SENT.real(np.frombuffer(words, "<i2").reshape(-1, 2).T.astype(np.int64)))


def heard_words(samples: Complexes) -> bytes:
    """A converter's samples as `radio-rx` takes them."""
    return CONVERTER.quantise(split(samples)).T.astype("<i2").tobytes()


class Delivery(NamedTuple):
    """A packet from `radio-rx`: its contents, and the fields of its `REPORT`."""

    contents: Contents
    report: dict[str, int]

    @classmethod
    def of(cls, words: bytes) -> "Delivery":
        """Read a packet's words."""
        report = {name: int(x[0]) for name, x in REPORT.unpack(words[-REPORT.size :]).items()}
        verdicts = bool(report["header_passed"]), bool(report["passed"])
        payload = words[FIELD_BYTES : -REPORT.size]
        return cls(Contents(words[:FIELD_BYTES], payload, *verdicts), report)

    @property
    def words(self) -> bytes:
        """The packet's words."""
        return _whole_words(self.contents.fields + self.contents.payload) + REPORT.pack(
            {**self.report, "sample": self.report["sample"] % 2**32}
        )
