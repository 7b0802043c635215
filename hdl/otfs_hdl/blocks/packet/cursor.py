"""The walk through a packet's bytes, which is the same to make one and to check one."""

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

OPENING = data.StructLayout({"version": 8, "mode": 8, "length": 16})
"""A header's first word."""


class Part(enum.Enum, shape=3):  # type: ignore[call-arg]
    """Of a packet, in order."""

    FIELDS, HEADER_CRC, PAYLOAD, PAYLOAD_CRC, REST = range(5)


def judge(m: Module, modes: list[Mode], opening: data.View) -> Signal:
    """Whether a header's first word can be, two clocks after it stands."""
    most, is_known, is_possible = Signal(range(MOST_PAYLOAD + 1)), Signal(), Signal()
    m.d.sync += [
        most.eq(chosen([mode.payload for mode in modes], opening.mode[:4])),
        is_known.eq((opening.version == VERSION) & (opening.mode < len(modes))),
        is_possible.eq(is_known & (opening.length <= most)),
    ]
    return is_possible


class Cursor(wiring.Component):
    """`mask, check = the scrambler's byte, and the CRC's`, at the next byte of a packet.

    In: `restart`; `step`, which passes the byte `plain`; the payload's `length`; `abandon`, which
    at the header's end skips the payload.
    Out: `part`; `lane`, the byte's place in its word; `ends`, at its part's last; `mask`; `check`.
    Latency: a clock must lie between two steps.
    """

    def __init__(self) -> None:
        given = {"restart": 1, "step": 1, "plain": 8, "length": 16, "abandon": 1}
        told = {"part": Part, "lane": 2, "ends": 1, "mask": 8, "check": 8}
        super().__init__(
            {k: In(x) for k, x in given.items()} | {k: Out(x) for k, x in told.items()}
        )

    def elaborate(self, platform: object) -> Module:
        m, part = Module(), self.part
        # A reset is smaller than its own `start`, which puts a choice before every term.
        crc = CRC32_ISO_HDLC(data_width=8).create()
        m.submodules.crc = ResetInserter(self.restart)(crc)
        place, final, bits = Signal(16), Signal(16), Signal(16)
        is_covered = (part == Part.FIELDS) | (part == Part.PAYLOAD)
        m.d.comb += crc.valid.eq(self.step & is_covered)
        m.d.comb += [crc.data.eq(self.plain), self.mask.eq(bits), self.lane.eq(place)]
        m.d.sync += [self.check.eq(crc.crc.word_select(self.lane, 8)), self.ends.eq(place == final)]

        ahead = list(bits)
        for _ in range(8):
            ahead.append(ahead[-16] ^ ahead[-15] ^ ahead[-13] ^ ahead[-4])
        with m.If(self.step):
            m.d.sync += [place.eq(place + 1), bits.eq(Cat(ahead[8:]))]
        with m.If(self.step & self.ends & (part != Part.REST)):
            m.d.sync += [
                place.eq(0),
                final.eq(CRC_BYTES - 1),
                part.as_value().eq(part.as_value() + 1),
            ]
            with m.If(part == Part.HEADER_CRC):
                m.d.sync += bits.eq(crc.crc[:16] | 1)
                with m.If(self.abandon):
                    m.d.sync += part.eq(Part.REST)
                with m.Elif(self.length == 0):
                    m.d.sync += part.eq(Part.PAYLOAD_CRC)
                with m.Else():
                    m.d.sync += final.eq(self.length - 1)
        with m.If(self.restart):
            m.d.sync += [part.eq(Part.FIELDS), place.eq(0), final.eq(FIELD_BYTES - 1)]
            m.d.sync += bits.eq(HEADER_SEED)
        return m
