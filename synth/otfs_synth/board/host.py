"""The host's end of the serial packet link, and access through it to a board's cores."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from otfs_model import CheckError, InputError, MissingToolError
from otfs_model.bus.interface import Interface, Reply, Request

from . import protocol
from .boards import BOARD_CURE
from .protocol import BAUD, BUFFER_BYTES, END, VERSION, Answer, Command, Operation, Status, Verdict

if TYPE_CHECKING:
    from serial import Serial

TIMEOUT = 5.0
"""How many seconds the host waits for a board to answer."""

_ATTEMPTS = 10
_POLL_SECONDS = 0.02

_COMPLAINTS: dict[int, str] = {
    Status.DONE: "did not end its frame with tlast",
    Status.LAST: "ended its frame early",
    Status.REFUSED: "refused the access",
    Status.STUCK: "hung",
    Status.MALFORMED: "was sent a malformed command",
}


class SerialLink:
    """A session with a board. `packets` counts the commands, and `resent` the retransmissions."""

    def __init__(self, port: "Serial", timeout: float) -> None:
        self._port = port
        self._timeout = timeout
        self._sequence = 0
        self._pending = b""
        self.packets = self.resent = 0

    def open(self) -> Verdict:
        """Start a session, which resets the cores, and return the verdict of the self-test."""
        self._sequence = 0
        answer = self.ask(Command(Operation.OPEN))
        if len(answer.data) != 4 or answer.data[0] != VERSION:
            raise InputError(
                f"the board on {self._port.port} speaks another version of the protocol; "
                "run `otfs board build`, and load that bitstream"
            )
        return Verdict(answer.data[1])

    def ask(self, command: Command) -> Answer:
        """Send a command, repeating it until it is answered. The board executes it only once."""
        packet = protocol.encode(self._sequence, bytes(command))
        # A byte is ten bits on the wire, and escapes can double an answer.
        on_wire = 10 * (len(packet) + 2 * BUFFER_BYTES * (command.operation is Operation.PULL))
        wait = self._timeout / _ATTEMPTS + on_wire / self._port.baudrate
        self.packets += 1
        for attempt in range(_ATTEMPTS):
            self.resent += attempt > 0
            try:
                self._port.write(packet)
                message = self._listen(time.monotonic() + wait)
            except OSError as error:
                raise CheckError(f"lost the board on {self._port.port}: {error}") from error
            if message:
                self._sequence = self._sequence % 255 + 1
                return Answer(message[:-1], message[-1])
        raise CheckError(
            f"timed out: no answer on {self._port.port} to {_ATTEMPTS} attempts in "
            f"{_ATTEMPTS * wait:.1f} s; check the port, that the bitstream is loaded, "
            f"and that it was built for {self._port.baudrate} baud"
        )

    def lines(self) -> Iterator[str]:
        """Yield the lines of text that the board prints, and raise `CheckError` at the timeout."""
        deadline = time.monotonic() + self._timeout
        while time.monotonic() < deadline:
            try:
                self._pending += self._port.read(max(self._port.in_waiting, 1))
            except OSError as error:
                raise CheckError(f"lost the board on {self._port.port}: {error}") from error
            *lines, self._pending = self._pending[-BUFFER_BYTES * 8 :].split(b"\n")
            yield from (line.decode(errors="replace").strip() for line in lines)
        raise CheckError(
            f"timed out: no self-test on {self._port.port} in {self._timeout:g} s; "
            "check the port, that the bitstream is loaded, and that it was built for "
            f"{self._port.baudrate} baud"
        )

    def _listen(self, deadline: float) -> bytes | None:
        """Wait for the current command's answer. Damaged packets and stale answers are dropped."""
        while time.monotonic() < deadline:
            arrived = self._port.read(max(self._port.in_waiting, 1))
            *packets, rest = (self._pending + arrived).split(bytes([END]))
            self._pending = rest[-2 * BUFFER_BYTES :]
            for decoded in map(protocol.decode, packets):
                if decoded and decoded[0] == self._sequence:
                    return decoded[1]
        return None


@contextmanager
def connect(port: str, baud: int = BAUD, timeout: float = TIMEOUT) -> Iterator[SerialLink]:
    """Open a serial port, such as `/dev/ttyUSB0` or `COM3`. Call `open` on the link first."""
    if not 0 < timeout <= 3600:
        raise InputError(f"the timeout is {timeout:g} s; choose more than 0, up to 3600")
    if not 300 <= baud < 2**31:
        raise InputError(f"the baud rate is {baud}; choose the one that the board was built for")
    try:
        import serial
    except ModuleNotFoundError as error:
        raise MissingToolError(f"pyserial is not installed; {BOARD_CURE}") from error
    try:
        line = serial.Serial(
            port, baud, timeout=_POLL_SECONDS, write_timeout=timeout, exclusive=True
        )
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None)
        raise InputError(
            f"cannot open the serial port {port}: {os.strerror(code) if code else error}; "
            "`python -m serial.tools.list_ports` lists the ports"
        ) from error
    with line:
        yield SerialLink(line, timeout)


class RemoteCore:
    """A core on a board, with the same `read`, `write` and `exchange` as a simulated core."""

    def __init__(self, link: SerialLink, interface: Interface) -> None:
        self._link = link
        self.interface = interface
        found = self.read(interface.registers["id"].offset)
        if found != interface.identity:
            raise InputError(
                f"the board's {interface.core} has the id {found:#010x}, and this design's is "
                f"{interface.identity:#010x}; give --config the file that came with the bitstream"
            )

    def _do(self, command: Command, length: int = 0, expected: Status = Status.DONE) -> bytes:
        answer = self._link.ask(command)
        if answer.status != expected or len(answer.data) != length:
            fault = Status.LAST if answer.status == expected else answer.status
            raise CheckError(
                f"the board's {self.interface.core} {_COMPLAINTS.get(fault, 'failed')} "
                f"({command.operation.name.lower()} {command.argument:#x})"
            )
        return answer.data

    def read(self, address: int) -> int:
        """Return the 32-bit register at a byte address."""
        return int.from_bytes(self._do(protocol.read(self.interface, address), 4), "little")

    def write(self, address: int, data: bytes) -> None:
        """Write `data`, as little-endian 32-bit values, from a byte address upwards."""
        for command in protocol.writes(self.interface, address, data):
            self._do(command)

    def exchange(self, request: Request) -> Reply:
        """Send one frame with its settings, and return the core's output and status."""
        interface = self.interface
        for command in protocol.frame_in(interface, request):
            self._do(command)
        data = b"".join(
            self._do(command, piece.stop - piece.start, expected)
            for command, piece, expected in protocol.frame_out(interface)
        )
        status = {
            f.name: self.read(interface.registers[f.name].offset) for f in interface.status.fields
        }
        return Reply(data, interface.status.pack(status))
