"""The top level of the modem's board design, without its PLL and pins."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.cores import frame_cycles, make_core
from otfs_model import Design
from otfs_model.design.settings import MAX_ITERATIONS

from ..protocol import UNITS, Verdict
from .executor import Executor
from .link import Link
from .self_test import Script, SelfTest
from .uart import UartReceiver, UartTransmitter

LEDS = ("passed", "failed", "heartbeat", "traffic", "damaged")
"""What each LED shows, from LED 0. A board with fewer LEDs shows the first of these."""

HEARTBEAT_BITS = 26


class Modem(wiring.Component):
    """The cores `transmitter` and `receiver`, behind a UART of `divisor` clock cycles per bit.

    After a reset it runs the self-test `script`, and then executes the host's commands.
    """

    def __init__(self, design: Design, divisor: int, script: Script) -> None:
        self._design = design
        self._divisor = divisor
        self._script = script
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1), "leds": Out(len(LEDS))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        slowest = self._design.replace(iterations=MAX_ITERATIONS)
        timeout = 2 * max(frame_cycles(slowest, core) for core in UNITS)
        cores = [make_core(self._design, core) for core in UNITS]
        m.submodules.uart_in = uart_in = UartReceiver(self._divisor)
        m.submodules.uart_out = uart_out = UartTransmitter(self._divisor)
        m.submodules.link = link = Link()
        m.submodules.self_test = self_test = SelfTest(self._script)
        m.submodules.executor = executor = Executor(cores, timeout)
        wiring.connect(m, uart_in.o, link.i)
        wiring.connect(m, link.o, uart_out.i)
        m.d.comb += [uart_in.rx.eq(self.rx), self.tx.eq(uart_out.tx)]
        m.d.comb += executor.verdict.eq(self_test.verdict)

        tested = Signal()
        m.d.sync += tested.eq(self_test.verdict != Verdict.RUNNING)
        # The self-test drives the executor until it has a verdict, and then the host does.
        for master, turn in ((self_test, ~tested), (link, tested)):
            with m.If(turn):
                wiring.connect(m, master.commands, executor.i)
                wiring.connect(m, executor.o, master.answers)

        clocks = Signal(HEARTBEAT_BITS)
        traffic = Signal()
        damaged = Signal()
        m.d.sync += [
            clocks.eq(clocks + 1),
            traffic.eq(traffic ^ link.intact),
            damaged.eq(damaged | link.damaged),
        ]
        lights = {
            "passed": self_test.verdict == Verdict.PASSED,
            "failed": self_test.verdict == Verdict.FAILED,
            "heartbeat": clocks[-1],
            "traffic": traffic,
            "damaged": damaged,
        }
        m.d.sync += self.leds.eq(Cat(lights[name] for name in LEDS))
        return m
