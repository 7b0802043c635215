"""From a host's words to the encoder's bits, and from the decoder's bytes to a host's words."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.counting import chosen
from otfs_model.radio.modes import Mode

from ..frontend.assemble import MODE
from ..ldpc.shapes import RATE
from .cursor import OPENING, Cursor, Part, judge

WORDS = stream.Signature(data.StructLayout({"word": 32, "last": 1}))
FAULTS = ("early_tlast", "missing_tlast", "bad_header")


class Pack(wiring.Component):
    """`bits = pack(header, payload)`, and zeros up to the messages of the header's mode.

    A header that cannot be is refused at once. A packet whose `last` is not where its length says
    is made up, so that the encoder ends its words, and marked as `spoilt`.

    In: `word` and `last`.
    Out: `begin`, a stream of each packet's `mode`; then its `bit` and `rate`; `spoilt`, which
    stands until the next begins; a pulse for each of `faults`.
    Latency: ten clocks a byte.
    """

    def __init__(self, modes: list[Mode]) -> None:
        self._modes = modes
        super().__init__(
            {
                "i": In(WORDS),
                "o": Out(stream.Signature(data.StructLayout({"bit": 1, "rate": RATE}))),
                "begin": Out(stream.Signature(data.StructLayout({"mode": MODE}))),
                "spoilt": Out(1),
                "faults": Out(data.StructLayout(dict.fromkeys(FAULTS, 1))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, given, faults = Module(), self.i.payload, self.faults
        m.submodules.cursor = cursor = Cursor()
        opening = Signal(OPENING)
        is_possible, totals = (
            judge(m, self._modes, opening),
            [x.code.message_bits for x in self._modes],
        )
        left, byte, sent = Signal(range(max(totals) + 1)), Signal(8), Signal(3)
        has_ended, is_given, is_final = Signal(), Signal(), Signal()
        m.d.comb += [
            cursor.length.eq(opening.length),
            self.begin.payload.mode.eq(opening.mode),
            self.o.payload.rate.eq(opening.mode),
            self.o.payload.bit.eq(byte[0]),
        ]
        is_payload, is_fields = cursor.part == Part.PAYLOAD, cursor.part == Part.FIELDS
        m.d.sync += [
            faults.eq(0),
            is_given.eq(is_fields | is_payload),
            is_final.eq(cursor.ends & (is_payload | is_fields & (opening.length == 0))),
        ]
        with m.FSM(name="phase"):
            with m.State("idle"), m.If(self.i.valid):
                m.d.sync += [opening.eq(given.word), has_ended.eq(0), sent.eq(0)]
                m.next = "judging"
            with m.State("judging"):
                m.d.comb += cursor.restart.eq(1)
                m.d.sync += [sent.eq(sent + 1), left.eq(chosen(totals, opening.mode[:4]))]
                with m.If(sent.all() & is_possible):
                    m.next = "beginning"
                with m.Elif(sent.all()):
                    m.d.sync += faults.bad_header.eq(1)
                    m.next = "skipping"
            with m.State("beginning"):
                m.d.comb += self.begin.valid.eq(1)
                with m.If(self.begin.ready):
                    m.d.sync += self.spoilt.eq(0)
                    m.next = "fetching"
            with m.State("fetching"):
                is_taken = is_given & ~has_ended
                own = Mux(is_given | (cursor.part == Part.REST), 0, cursor.check)
                m.d.sync += cursor.plain.eq(
                    Mux(is_taken, given.word.word_select(cursor.lane, 8), own)
                )
                m.d.comb += self.i.ready.eq(is_taken & (cursor.lane.all() | is_final))
                with m.If(self.i.valid & self.i.ready):
                    m.d.sync += [has_ended.eq(given.last), self.spoilt.eq(given.last != is_final)]
                    m.d.sync += faults.early_tlast.eq(given.last & ~is_final)
                    m.d.sync += faults.missing_tlast.eq(~given.last & is_final)
                with m.If(self.i.valid | ~is_taken):
                    m.next = "scrambling"
            with m.State("scrambling"):
                m.d.comb += cursor.step.eq(1)
                m.d.sync += byte.eq(Mux(left[3:].any(), cursor.plain ^ cursor.mask, 0))
                m.next = "sending"
            with m.State("sending"):
                m.d.comb += self.o.valid.eq(1)
                with m.If(self.o.ready):
                    m.d.sync += [byte.eq(byte[1:]), sent.eq(sent + 1), left.eq(left - 1)]
                    with m.If(left == 1):
                        m.next = "skipping"
                    with m.Elif(sent.all()):
                        m.next = "fetching"
            with m.State("skipping"):
                m.d.comb += self.i.ready.eq(~has_ended)
                with m.If(has_ended | self.i.valid & given.last):
                    m.next = "idle"
        return m


class Unpack(wiring.Component):
    """`contents = unpack(bytes, mode)`, as words: the fields, any payload, and the verdicts.

    In: `bits`, a frame's bytes, with its `mode`; `last`.
    Out: `word`; `last`, for a word that has `header_passed` in bit 0 and `passed` in bit 1.
    Latency: five clocks a byte.
    """

    def __init__(self, modes: list[Mode]) -> None:
        self._modes = modes
        given = data.StructLayout({"bits": 8, "last": 1, "mode": MODE})
        super().__init__({"i": In(stream.Signature(given)), "o": Out(WORDS)})

    def elaborate(self, platform: object) -> Module:
        m, given, out = Module(), self.i.payload, self.o.payload
        m.submodules.cursor = cursor = Cursor()
        opening, part, lane = Signal(OPENING), cursor.part, Signal(2)
        is_possible, is_own, is_opened = judge(m, self._modes, opening), Signal(), Signal()
        header_passed, passed, is_last, mode = Signal(), Signal(), Signal(), Signal(MODE)
        m.d.sync += is_own.eq(opening.mode == mode)
        m.d.sync += [cursor.restart.eq(0), cursor.step.eq(0)]
        m.d.comb += cursor.length.eq(opening.length)
        m.d.comb += cursor.abandon.eq(~header_passed | ~is_possible | ~is_own)
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(self.o.valid & ~is_opened):
            m.d.sync += [opening.eq(out.word), is_opened.eq(1)]

        with m.FSM(name="phase"):
            with m.State("starting"), m.If(~self.o.valid):
                m.d.sync += cursor.restart.eq(1)
                m.d.sync += [header_passed.eq(1), passed.eq(1), is_opened.eq(0), out.last.eq(0)]
                m.next = "settling"
            with m.State("settling"):
                m.next = "taking"
            with m.State("taking"):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += [cursor.plain.eq(given.bits ^ cursor.mask), is_last.eq(given.last)]
                with m.If(self.i.valid):
                    m.d.sync += mode.eq(given.mode)
                    m.next = "checking"
            with m.State("checking"), m.If(~self.o.valid):
                is_data = (part == Part.FIELDS) | (part == Part.PAYLOAD)
                with m.If(is_data | lane.any()):
                    m.d.sync += out.word.eq(Cat(out.word[8:], Mux(is_data, cursor.plain, 0)))
                    m.d.sync += [lane.eq(lane + 1), self.o.valid.eq(lane.all())]
                with m.If((part == Part.HEADER_CRC) & (cursor.plain != cursor.check)):
                    m.d.sync += header_passed.eq(0)
                with m.If((part == Part.PAYLOAD_CRC) & (cursor.plain != cursor.check)):
                    m.d.sync += passed.eq(0)
                m.next = "stepping"
            with m.State("stepping"):
                m.d.sync += cursor.step.eq(1)
                with m.If(is_last):
                    m.next = "ending"
                with m.Else():
                    m.next = "settling"
            with m.State("ending"), m.If(~self.o.valid):
                m.d.sync += [
                    out.word.eq(Cat(header_passed, passed & ~cursor.abandon)),
                    out.last.eq(1),
                ]
                m.d.sync += self.o.valid.eq(1)
                m.next = "starting"
        return m
