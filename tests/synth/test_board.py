"""The host's own code against the simulated top level, through a pseudo-terminal."""

import os
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from otfs_hdl.blocks.modem.receiver import Receiver
from otfs_hdl.bus.shell import Core
from otfs_hdl.cores import make_core
from otfs_model import CheckError, Design
from otfs_model.cores.catalogue import core_interface
from otfs_synth import SimulatedBoard, Trials, run_board
from otfs_synth.board import protocol
from otfs_synth.board.build import modem_verilog
from otfs_synth.board.gateware import modem
from otfs_synth.board.gateware.uart import LEAST_DIVISOR
from otfs_synth.board.host import RemoteCore, connect
from otfs_synth.board.protocol import END, Answer, Command, Operation, Status, Verdict

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there is no pseudo-terminal")

# Large enough for a frame to take several packets.
DESIGN = Design(doppler_bins=8, delay_bins=64, taps=4, lanes=1)
FLAGS = ("--doppler-bins", 8, "--delay-bins", 64, "--taps", 4, "--lanes", 1)
RECEIVER = core_interface(DESIGN, "receiver")
PATIENT = 60


class NoisyBoard(SimulatedBoard):
    """`faults` spoils the first command of some operations, or the answer to it."""

    def __init__(self, verilog, faults):
        super().__init__(DESIGN, verilog)
        self.faults = faults
        self._asked = b""
        self._answered = b""
        self._spoil = None

    def advance(self, sent):
        self._asked = self._asked + sent
        sent = b""
        while (end := self._asked.find(END, 1) + 1) > 0:
            packet, self._asked = self._asked[:end], self._asked[end:]
            way, spoil = self.faults.pop(protocol.decode(packet[1:-1])[1][0], (None, None))
            sent += spoil(packet) if way == "command" else packet
            self._spoil = spoil if way == "answer" else self._spoil
        self._answered += super().advance(sent)
        end = self._answered.find(END, 1) + 1
        packet, self._answered = self._answered[:end], self._answered[end:]
        if packet and self._spoil:
            packet = self._spoil(packet)
            self._spoil = None
        return packet


@pytest.fixture(scope="module")
def verilog():
    return modem_verilog(DESIGN, LEAST_DIVISOR)


@pytest.fixture
def board(verilog):
    with SimulatedBoard(DESIGN, verilog) as running:
        yield running


@pytest.fixture
def link(board):
    with connect(board.port, timeout=PATIENT) as session:
        assert session.open() is Verdict.PASSED
        yield session


def test_frames_come_back_as_the_golden_model_gives_them(otfs, board):
    for seed in (0, 1):
        flags = ("--port", board.port, "--frames", 2, "--seed", seed, "--timeout", PATIENT)
        run = otfs("board", "run", *flags, "--json", *FLAGS)
        assert run.status == 0
        assert (run.json["frames"], run.json["mismatches"], run.json["bits"]) == (2, 0, 2048)
        assert run.json["self_test_passed"]
        assert run.json["bit_errors"] < 2048 / 4
    assert (board.leds["passed"], board.leds["failed"]) == (True, False)


def test_the_command_can_simulate_its_own_board(otfs):
    run = otfs("board", "--json", "run", "--simulate", "--frames", 1, "--iterations", 3, *FLAGS)
    assert (run.status, run.json["mismatches"]) == (0, 0)
    run.has_the_promised_keys("board run")


def test_no_board_is_simulated_that_no_chip_could_hold(otfs):
    run = otfs("board", "run", "--simulate", "--preset", "paper")
    assert run.status == 2
    assert "too large" in run.err


def flip(packet):
    return packet[:5] + bytes([packet[5] ^ 0x10]) + packet[6:]


def lose(packet):
    return b""


def cut(packet):
    return packet[:4]


def flood(packet):
    return bytes(range(1, 100)) * 12 + packet[1:]


def double(packet):
    return packet + packet


# A PUSH or a PULL that ran twice would shift the rest of its frame.
@pytest.mark.parametrize(
    ("way", "push", "pull"),
    [
        ("command", flip, lose),
        ("command", flood, cut),
        ("answer", lose, flip),
        ("answer", cut, cut),
    ],
)
def test_a_damaged_packet_is_sent_again_and_acts_once(verilog, way, push, pull):
    faults = {Operation.PUSH: (way, push), Operation.PULL: (way, pull)}
    faults[Operation.WRITE] = ("answer", double)
    with NoisyBoard(verilog, faults) as board:
        result = run_board(DESIGN, board.port, Trials(frames=1), timeout=10)
        assert board.leds["damaged"] or way == "answer"
    assert not faults
    assert result.passed
    assert result.resent >= 2


@pytest.fixture(scope="module")
def faulty():
    """A modem with a wrong threshold in its receiver, and the patience for 20 iterations only."""

    def wrong(design, core):
        if core == "receiver":
            return Core(core_interface(design, core), Receiver(design.replace(gamma=0.1)))
        return make_core(design, core)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(modem, "make_core", wrong)
        patch.setattr(modem, "MAX_ITERATIONS", 20)
        return modem_verilog(DESIGN, LEAST_DIVISOR)


def test_a_wrong_core_fails_the_self_test_and_the_run(otfs, faulty):
    with SimulatedBoard(DESIGN, faulty) as board:
        flags = ("--port", board.port, "--frames", 1, "--timeout", PATIENT)
        run = otfs("board", "run", *flags, "--json", *FLAGS)
        assert (board.leds["passed"], board.leds["failed"]) == (False, True)
    assert (run.status, run.json["mismatches"], run.json["self_test_passed"]) == (1, 1, False)
    assert "the receiver, seed 0, frame 0" in run.err


def test_another_design_is_refused(otfs, board):
    run = otfs("board", "run", "--port", board.port, "--timeout", PATIENT, *FLAGS, "--qam", 16)
    run.refused("id", "--config")


@pytest.mark.parametrize(
    "message",
    [
        b"\x02",
        bytes(Command(7)),
        bytes(Command(Operation.READ, unit=2)),
        bytes(Command(Operation.READ, data=b"more")),
        bytes(Command(Operation.WRITE, 1, 4, b"odd")),
    ],
)
def test_a_malformed_command_is_answered_and_harmless(link, message):
    class Raw(Command):
        def __bytes__(self):
            return message

    assert link.ask(Raw(Operation.READ)) == Answer(status=Status.MALFORMED)
    RemoteCore(link, RECEIVER)


def test_a_bus_error_reaches_the_host(link):
    core = RemoteCore(link, RECEIVER)
    with pytest.raises(CheckError, match=r"refused the access \(write 0x0\)"):
        core.write(0, bytes(8))
    with pytest.raises(CheckError, match="refused the access"):
        core.read(0xFC)


def test_a_core_that_gives_nothing_does_not_hang_the_board(faulty):
    with SimulatedBoard(DESIGN, faulty) as board, connect(board.port, timeout=PATIENT) as link:
        link.open()
        assert link.ask(Command(Operation.PULL, 0, 1)) == Answer(status=Status.STUCK)
        RemoteCore(link, RECEIVER)


def test_a_new_session_clears_half_a_frame(board):
    with connect(board.port, timeout=PATIENT) as link:
        link.open()
        assert link.ask(Command(Operation.PUSH, 0, 0, bytes(9))) == Answer()
    assert run_board(DESIGN, board.port, Trials(frames=1), timeout=PATIENT).passed


def test_sequence_numbers_wrap(link):
    core = RemoteCore(link, RECEIVER)
    register = RECEIVER.registers["sigma_2"].offset
    for value in range(140):
        core.write(register, value.to_bytes(4, "little"))
        assert core.read(register) == value


def test_a_silent_port_times_out(otfs):
    ours, theirs = os.openpty()
    start = time.monotonic()
    run = otfs("board", "run", "--port", os.ttyname(theirs), "--timeout", 0.3, "--json")
    assert time.monotonic() - start >= 0.3
    assert os.read(ours, 4096) == 10 * protocol.encode(0, bytes(Command(Operation.OPEN)))
    os.close(ours)
    os.close(theirs)
    assert run.status == 1
    assert "timed out" in run.json["error"]


@pytest.mark.parametrize(
    ("flags", "word"),
    [((), "cannot open"), (("--frames", 0), "frames"), (("--timeout", "nan"), "timeout")],
)
def test_bad_flags(otfs, tmp_path, flags, word):
    otfs("board", "run", "--port", tmp_path / "tty", *flags).refused(word)


@given(st.integers(0, 255), st.lists(st.sampled_from(b"\0\xc0\xdb\xdc\xdd"), min_size=1), st.data())
def test_packets_survive_their_framing_and_not_a_flipped_bit(sequence, message, data):
    inside = protocol.encode(sequence, bytes(message))[1:-1]
    assert END not in inside
    assert protocol.decode(inside) == (sequence, bytes(message))
    flipped = int.from_bytes(inside) ^ 1 << data.draw(st.integers(0, 8 * len(inside) - 1))
    assert protocol.decode(flipped.to_bytes(len(inside))) is None
