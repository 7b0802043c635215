"""Tracking the position within a packet, which building and checking a packet both need."""

from amaranth import Cat, Module, ResetInserter, Signal
from amaranth.lib import data, enum, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.counting import chosen
from otfs_model.blocks.packet.packet import (
    CRC_BYTES,
    FIELD_BYTES,
    HEADER_SEED,
    MOST_PAYLOAD,
    VERSION,
)
from otfs_model.radio.modes import Mode

HEADER_START = data.StructLayout({"version": 8, "mode": 8, "length": 16})
"""The fields in the first 32 bits of a header."""


class Part(enum.Enum, shape=3):  # type: ignore[call-arg]
    """The parts of a packet, in order. `REST` is the padding after the payload's CRC."""

    FIELDS, HEADER_CRC, PAYLOAD, PAYLOAD_CRC, REST = range(5)


def check_header(m: Module, modes: list[Mode], header_start: data.View) -> Signal:
    """Return a signal that is 1 if a header's version, mode and length are valid.

    It follows `header_start` two clock cycles later.
    """
    most = Signal(range(MOST_PAYLOAD + 1))
    is_known = Signal()
    is_valid = Signal()
    m.d.sync += [
        most.eq(chosen([mode.payload for mode in modes], header_start.mode[:4])),
        is_known.eq((header_start.version == VERSION) & (header_start.mode < len(modes))),
        is_valid.eq(is_known & (header_start.length <= most)),
    ]
    return is_valid


class Cursor(wiring.Component):
    """Step through a packet's bytes: `mask, check = the scrambler's byte, the CRC's byte`.

    In: `restart`; `step`, which moves past the unscrambled byte `plain`; the payload's `length`;
    `abandon`, which skips the payload if it is high at the end of the header.
    Out: for the next byte, its `part` of the packet; `lane`, its position in a 32-bit beat; `ends`,
    high if it is its part's last; `mask`; and `check`, its value if it belongs to a CRC.
    Latency: two steps need an idle cycle between them, because `ends` and `check` lag by a cycle.
    """

    def __init__(self) -> None:
        inputs = {"restart": 1, "step": 1, "plain": 8, "length": 16, "abandon": 1}
        outputs = {"part": Part, "lane": 2, "ends": 1, "mask": 8, "check": 8}
        super().__init__(
            {k: In(x) for k, x in inputs.items()} | {k: Out(x) for k, x in outputs.items()}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        part = self.part
        # A reset takes less logic than the CRC's `start`, which adds a multiplexer to each term.
        crc = CRC32_ISO_HDLC(data_width=8).create()
        m.submodules.crc = ResetInserter(self.restart)(crc)
        place = Signal(16)
        final = Signal(16)
        lfsr = Signal(16)
        is_covered = (part == Part.FIELDS) | (part == Part.PAYLOAD)
        m.d.comb += crc.valid.eq(self.step & is_covered)
        m.d.comb += [crc.data.eq(self.plain), self.mask.eq(lfsr), self.lane.eq(place)]
        m.d.sync += [self.check.eq(crc.crc.word_select(self.lane, 8)), self.ends.eq(place == final)]

        # Advance the scrambler by eight bits for each byte.
        ahead = list(lfsr)
        for _ in range(8):
            ahead.append(ahead[-16] ^ ahead[-15] ^ ahead[-13] ^ ahead[-4])
        with m.If(self.step):
            m.d.sync += [place.eq(place + 1), lfsr.eq(Cat(ahead[8:]))]
        with m.If(self.step & self.ends & (part != Part.REST)):
            m.d.sync += [
                place.eq(0),
                final.eq(CRC_BYTES - 1),
                part.as_value().eq(part.as_value() + 1),
            ]
            with m.If(part == Part.HEADER_CRC):
                # The payload's scrambler is seeded from the header's CRC.
                m.d.sync += lfsr.eq(crc.crc[:16] | 1)
                with m.If(self.abandon):
                    m.d.sync += part.eq(Part.REST)
                with m.Elif(self.length == 0):
                    m.d.sync += part.eq(Part.PAYLOAD_CRC)
                with m.Else():
                    m.d.sync += final.eq(self.length - 1)
        with m.If(self.restart):
            m.d.sync += [part.eq(Part.FIELDS), place.eq(0), final.eq(FIELD_BYTES - 1)]
            m.d.sync += lfsr.eq(HEADER_SEED)
        return m
