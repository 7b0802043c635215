"""The top level of the board design that tests the radio in loopback, without its PLL and pins."""

from typing import Any

import numpy as np
from amaranth import Array, Cat, ClockDomain, ClockSignal, DomainRenamer, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from otfs_hdl.cores import frame_cycles, make_core
from otfs_hdl.lib.buffers import Fifo
from otfs_hdl.lib.memory import Rom
from otfs_hdl.lib.pipeline import put
from otfs_hdl.radio.timing import receiver_cycles
from otfs_model import Design
from otfs_model.blocks.frontend.stages import CONVERTER
from otfs_model.radio.ports import REPORT

from ..loopback import ECHO_SAMPLES, loopback, verdict_line
from .modem import HEARTBEAT_BITS, LEDS
from .uart import UartTransmitter

_NEW_LINE = b"\r\n"


class _Printer(wiring.Component):
    """After `start`, print each report that waits in `i` as a line of hex, and then the verdict."""

    def __init__(self, failed: str, passed: str) -> None:
        self._verdicts = [text.encode() + _NEW_LINE for text in (failed, passed)]
        ports = {"i": In(stream.Signature(REPORT.bits)), "o": Out(stream.Signature(8))}
        super().__init__({**ports, "start": In(1), "passed": In(1), "done": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        digits = REPORT.bits // 4
        place = Signal(range(digits + len(_NEW_LINE)))
        report = Signal(REPORT.bits)
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def line(character: Any, length: int, then: str) -> None:
            with m.If(~self.o.valid):
                m.d.sync += [self.o.valid.eq(1), self.o.payload.eq(character), place.eq(place + 1)]
                m.d.sync += report.eq(report.shift_left(4))
                with m.If(place == length - 1):
                    m.next = then

        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.done.eq(1)
                with m.If(self.start):
                    m.next = "choosing"
            with m.State("choosing"):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += [place.eq(0), report.eq(self.i.payload)]
                with m.If(self.i.valid):
                    m.next = "report"
                with m.Else():
                    m.next = "verdict"
            with m.State("report"):
                digit = Array(b"0123456789abcdef")[report[-4:]]
                ending = Array(_NEW_LINE)[place[0]]
                line(Mux(place < digits, digit, ending), digits + len(_NEW_LINE), "choosing")
            with m.State("verdict"):
                failed, passed = (Array(text)[place] for text in self._verdicts)
                line(Mux(self.passed, passed, failed), len(self._verdicts[0]), "idle")
        return m


class RadioSelfTest(wiring.Component):
    """Send a packet in each mode from `radio-tx` through an echo to `radio-rx`, over and over.

    A round passes if the CRC-32 of the receiver's output equals the golden model's. Its reports and
    its verdict are printed on a UART of `divisor` clock cycles per bit. The input `rx` is not used.
    """

    def __init__(self, design: Design, divisor: int) -> None:
        self._design = design
        self._divisor = divisor
        self._round = loopback(design)
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1), "leds": Out(len(LEDS))})

    def _feed(self, m: Module, port: Any) -> None:
        """Feed the packets from a ROM into the stream `port`, one beat every few cycles."""
        words = [np.frombuffer(packet, "<u4").astype(np.int64) for packet in self._round.packets]
        lasts = np.concatenate([np.arange(len(x)) == len(x) - 1 for x in words]).astype(int)
        rom = Rom("block", word=np.concatenate(words), last=lasts)
        m.submodules.packets = DomainRenamer("round")(rom)
        place = Signal(range(len(lasts) + 1))
        fetch = Signal(init=1)
        m.d.comb += put(rom.i, fetch, address=place)
        m.d.round += fetch.eq(0)
        with m.If(rom.o.valid):
            m.d.round += [port.tvalid.eq(1), port.tdata.eq(rom.o.payload.word)]
            m.d.round += [port.tlast.eq(rom.o.payload.last), place.eq(place + 1)]
        with m.Elif(port.tvalid & port.tready):
            m.d.round += [port.tvalid.eq(0), fetch.eq(place != len(lasts))]

    def _channel(self, m: Module, sent: Any, received: Any) -> None:
        """Stand in for the DAC, the echo and the ADC, which starts at the first sample sent."""
        pace = receiver_cycles(self._design).clocks_a_sample
        timer = Signal(range(pace))
        has_begun = Signal()
        m.d.round += [timer.eq(Mux(timer == pace - 1, 0, timer + 1)), sent.tready.eq(timer == 0)]
        line = [
            [Signal(CONVERTER.width, name=f"{x}{n}").as_signed() for x in "iq"]
            for n in range(ECHO_SAMPLES + 1)
        ]
        is_new = Signal()
        m.d.round += is_new.eq(sent.tready & (sent.tvalid | has_begun))
        with m.If(sent.tready):
            m.d.round += has_begun.eq(has_begun | sent.tvalid)
            newest = [
                Mux(sent.tvalid, sent.tdata.word_select(n, 16)[-CONVERTER.width :], 0)
                for n in range(2)
            ]
            for old, new in zip(line, [newest, *line], strict=False):
                m.d.round += [a.eq(b) for a, b in zip(old, new, strict=True)]
        (i, q), (echo_i, echo_q) = line[0], line[-1]
        for axis, value in enumerate([(i >> 1) - (echo_q >> 3), (q >> 1) + (echo_i >> 3)]):
            m.d.round += received.tdata.word_select(axis, 16).eq(value)
        m.d.round += received.tvalid.eq(is_new)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        frames = len(self._round.packets)
        # The cores are reset between rounds, so that every round gives the same output.
        m.domains.round = domain = ClockDomain(local=True)
        is_held = Signal(init=1)
        m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(is_held)]
        tx, rx = (make_core(design, core) for core in ("radio-tx", "radio-rx"))
        checksum = CRC32_ISO_HDLC(32).create()
        reports = Fifo(REPORT.bits, 16)
        parts = {"transmitter": tx, "receiver": rx, "checksum": checksum, "reports": reports}
        for name, part in parts.items():
            m.submodules[name] = DomainRenamer("round")(part)
        m.submodules.printer = printer = _Printer(*(verdict_line(design, x) for x in (False, True)))
        m.submodules.uart = uart = UartTransmitter(self._divisor)
        self._feed(m, tx.s_axis)
        self._channel(m, tx.m_axis, rx.s_axis)
        wiring.connect(m, reports.o, printer.i)
        wiring.connect(m, printer.o, uart.i)

        out = rx.m_axis
        report = reports.i.payload
        timeout = (frames + 2) * frame_cycles(design, "radio-tx") + frame_cycles(design, "radio-rx")
        waited = Signal(timeout.bit_length() + 1)
        is_right = Signal()
        m.d.comb += [self.tx.eq(uart.tx), out.tready.eq(1)]
        m.d.round += [
            checksum.valid.eq(out.tvalid),
            checksum.data.eq(out.tdata),
            waited.eq(waited + 1),
        ]
        m.d.round += [
            reports.i.valid.eq(out.tvalid & out.tlast),
            is_right.eq(checksum.crc == self._round.checksum),
        ]
        with m.If(out.tvalid):
            m.d.round += report.eq(Cat(report[32:], out.tdata))

        has_failed = Signal()
        has_passed = Signal()
        clocks = Signal(HEARTBEAT_BITS)
        m.d.sync += [is_held.eq(0), clocks.eq(clocks + 1)]
        with m.FSM():
            with m.State("starting"):
                m.next = "running"
            with m.State("running"), m.If((reports.level == frames) | waited[-1]):
                m.next = "judging"
            with m.State("judging"):
                m.d.comb += printer.start.eq(1)
                m.d.sync += [printer.passed.eq(is_right), has_passed.eq(is_right)]
                m.d.sync += has_failed.eq(has_failed | ~is_right)
                m.next = "printing"
            with m.State("printing"), m.If(printer.done):
                m.d.sync += is_held.eq(1)
                m.next = "starting"
        lights = {"passed": has_passed & ~has_failed, "failed": has_failed, "heartbeat": clocks[-1]}
        lights["traffic"] = reports.level[0]
        m.d.sync += self.leds.eq(Cat(lights.get(name, 0) for name in LEDS))
        return m
