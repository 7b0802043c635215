"""The board's end of the packet link that `protocol` describes."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.memory import Ram
from otfs_hdl.lib.pipeline import flow, put

from ..protocol import BUFFER_BYTES, CHECKSUM_BYTES, END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE
from .player import MESSAGE, Player

_SHORTEST = 2 + CHECKSUM_BYTES


class _Inbox(wiring.Component):
    """Store a packet while `listen` is high, and then pulse `intact` or `damaged`.

    A pulse on `play` sends the message of an intact packet to `o`. The input bytes must come many
    clock cycles apart, as they do from a UART.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(flow(8)),
                "listen": In(1),
                "intact": Out(1),
                "damaged": Out(1),
                "sequence": Out(8),
                "play": In(1),
                "o": Out(MESSAGE),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        buffer = Ram(8, BUFFER_BYTES)
        m.submodules.player = player = Player(buffer, first=1)
        m.submodules.checksum = checksum = CRC32_ISO_HDLC(8).create()
        wiring.connect(m, player.o, wiring.flipped(self.o))

        byte = Signal(8)
        arrived = Signal()
        ended = Signal()
        escaped = Signal()
        raw = self.i.payload
        m.d.sync += [arrived.eq(0), ended.eq(0)]
        with m.If(self.i.valid & self.listen):
            m.d.sync += [
                escaped.eq(raw == ESCAPE),
                ended.eq(raw == END),
                arrived.eq((raw != ESCAPE) & (raw != END)),
                byte.eq(Mux(escaped, Mux(raw == ESCAPED_END, END, ESCAPE), raw)),
            ]

        # The count stops at the buffer's size, which marks a packet as too long.
        count = Signal(range(BUFFER_BYTES + 1))
        plausible = Signal()
        matches = Signal()
        empty = Signal(init=1)
        m.d.sync += [
            plausible.eq((count >= _SHORTEST) & ~count[-1]),
            matches.eq(checksum.match_detected),
            self.intact.eq(ended & plausible & matches),
            self.damaged.eq(ended & ~empty & ~(plausible & matches)),
        ]
        m.d.comb += [
            *put(buffer.write, arrived, address=count, data=byte),
            checksum.start.eq(empty),
            checksum.valid.eq(arrived),
            checksum.data.eq(byte),
            player.start.eq(self.play),
        ]
        with m.If(arrived & empty):
            m.d.sync += [self.sequence.eq(byte), empty.eq(0)]
        with m.If(arrived & ~count[-1]):
            m.d.sync += count.eq(count + 1)
        with m.If(ended):
            m.d.sync += [count.eq(0), empty.eq(1), player.final.eq(count - CHECKSUM_BYTES - 1)]
        return m


class _Outbox(wiring.Component):
    """Store a message from `i`, and send it to `o` as a packet at each pulse on `send`.

    The message is kept, so that it can be sent again. `sent` pulses at the end of each packet.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(MESSAGE),
                "sequence": In(8),
                "send": In(1),
                "sent": Out(1),
                "o": Out(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        buffer = Ram(8, BUFFER_BYTES)
        m.submodules.player = player = Player(buffer)
        m.submodules.checksum = checksum = CRC32_ISO_HDLC(8).create()

        count = Signal(range(BUFFER_BYTES))
        m.d.comb += self.i.ready.eq(1)
        m.d.comb += put(buffer.write, self.i.valid, address=count, data=self.i.payload.data)
        with m.If(self.i.valid):
            m.d.sync += [count.eq(Mux(self.i.payload.last, 0, count + 1)), player.final.eq(count)]

        byte = Signal(8)
        special = Signal()
        trailer = Signal(range(CHECKSUM_BYTES + 1))
        m.d.comb += [checksum.data.eq(byte), player.start.eq(self.send)]
        m.d.sync += [checksum.valid.eq(0), self.sent.eq(0)]
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def emit(value: object, then: str) -> None:
            with m.If(~self.o.valid):
                m.d.sync += [self.o.valid.eq(1), self.o.payload.eq(value)]
                m.next = then

        with m.FSM():
            with m.State("idle"):
                m.d.comb += checksum.start.eq(1)
                m.d.sync += [byte.eq(self.sequence), trailer.eq(0)]
                with m.If(self.send):
                    m.d.sync += checksum.valid.eq(1)
                    m.next = "open"
            with m.State("open"):
                emit(END, "classify")
            with m.State("classify"):
                m.d.sync += special.eq((byte == END) | (byte == ESCAPE))
                m.next = "byte"
            with m.State("byte"):
                with m.If(special):
                    emit(ESCAPE, "code")
                with m.Else():
                    emit(byte, "next")
            with m.State("code"):
                emit(Mux(byte == END, ESCAPED_END, ESCAPED_ESCAPE), "next")
            with m.State("next"):
                m.d.comb += player.o.ready.eq(1)
                with m.If(player.o.valid):
                    m.d.sync += [byte.eq(player.o.payload.data), checksum.valid.eq(1)]
                    m.next = "classify"
                with m.Elif(trailer == CHECKSUM_BYTES):
                    m.next = "close"
                with m.Elif(~player.busy):
                    m.d.sync += byte.eq(checksum.crc.word_select(trailer[:-1], 8))
                    m.d.sync += trailer.eq(trailer + 1)
                    m.next = "classify"
            with m.State("close"):
                m.d.sync += self.sent.eq(~self.o.valid)
                emit(END, "idle")
        return m


class Link(wiring.Component):
    """Turn the bytes of a serial line into commands, each intact and delivered only once.

    The link ignores its input from the end of an intact packet to the end of its answer. Either
    `intact` or `damaged` pulses for each packet that it receives.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(flow(8)),
                "o": Out(stream.Signature(8)),
                "commands": Out(MESSAGE),
                "answers": In(MESSAGE),
                "intact": Out(1),
                "damaged": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.inbox = inbox = _Inbox()
        m.submodules.outbox = outbox = _Outbox()
        wiring.connect(m, wiring.flipped(self.i), inbox.i)
        wiring.connect(m, inbox.o, wiring.flipped(self.commands))
        wiring.connect(m, wiring.flipped(self.answers), outbox.i)
        wiring.connect(m, outbox.o, wiring.flipped(self.o))

        busy = Signal()
        repeated = Signal()
        m.d.comb += [
            inbox.listen.eq(~busy),
            self.intact.eq(inbox.intact),
            self.damaged.eq(inbox.damaged),
        ]
        m.d.sync += [
            repeated.eq((inbox.sequence == outbox.sequence) & (inbox.sequence != 0)),
            inbox.play.eq(inbox.intact & ~repeated),
            outbox.send.eq(
                inbox.intact & repeated | self.answers.valid & self.answers.payload.last
            ),
        ]
        with m.If(inbox.intact):
            m.d.sync += [busy.eq(1), outbox.sequence.eq(inbox.sequence)]
        with m.If(outbox.sent):
            m.d.sync += busy.eq(0)
        return m
