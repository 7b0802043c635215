"""What the checks of the live link share: real processes, namespaces and numbered traffic."""

import hashlib
import json
import os
import re
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from benchmarks.script import Run
from otfs_model import Design
from otfs_model.apps.link.station import frame_seconds
from otfs_model.radio import Mode

LOOPBACK = "127.0.0.1"
MODE = "16-3/4"
SPEED_KMPH = 300
OTFS = (sys.executable, "-c", "import sys; from otfs_cli.main import main; sys.exit(main())")

# The first start compiles the receiver, which takes minutes on a slow machine.
_PATIENCE_S = 600
_STAMP = struct.Struct("<BQd")


def wait_for(condition: Callable[[], object], what: str, seconds: float = _PATIENCE_S) -> None:
    """Return once `condition` holds, or end the check if it does not within `seconds`."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"FAILS: waited {seconds:g} s in vain for {what}")
        time.sleep(0.005)


def has_programs(run: Run, **packages: str) -> bool:
    """Return whether each program is installed. A full-size run fails without one."""
    missing = {name: package for name, package in packages.items() if not shutil.which(name)}
    if missing:
        cure = f"install {', '.join(missing)} (on Debian: apt install {' '.join(missing.values())})"
        if run.tiny:
            print(f"not run: {cure}", flush=True)
        else:
            run.require(False, f"the programs of this part are there; {cure}")
    return not missing


class Program:
    """A process whose output goes to files, so that it never waits for a reader."""

    def __init__(self, words: Sequence[object], stem: Path) -> None:
        self._out = stem.with_suffix(".out")
        self._err = stem.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [str(word) for word in words], stdin=subprocess.DEVNULL, stdout=out, stderr=err
            )

    @property
    def printed(self) -> str:
        """All that it has written to standard output and standard error."""
        return self._out.read_text() + self._err.read_text()

    def wait_until_it_prints(self, pattern: str) -> re.Match[str]:
        """Wait for a pattern in the output, and end the check if the process ends first."""
        wait_for(
            lambda: self.process.poll() is not None or re.search(pattern, self.printed), pattern
        )
        if not (match := re.search(pattern, self.printed)):
            raise SystemExit(f"FAILS: a program ended early:\n{self.printed}")
        return match

    def output(self) -> str:
        """Wait for the end, and return the standard output. End the check if the program failed."""
        if status := self.process.wait(_PATIENCE_S):
            raise SystemExit(f"FAILS: a program ended with the status {status}:\n{self.printed}")
        return self._out.read_text()

    def kill(self) -> None:
        """End the process with no warning."""
        self.process.kill()
        self.process.wait()

    @property
    def resident_mb(self) -> float:
        """The memory that it holds."""
        pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6

    @property
    def cpu_s(self) -> float:
        """The processor time that it has used."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class LinkProgram(Program):
    """A process of `otfs link`."""

    def ready(self) -> int:
        """Wait until it is ready, and return the port of its first `--udp-in`, or else 0."""
        line = self.wait_until_it_prints(r"link ready.*\n")[0]
        port = re.search(r"udp-in \S+:(\d+)", line)
        return int(port[1]) if port else 0

    def end(self) -> dict[str, Any]:
        """End it with SIGTERM, and return its JSON."""
        self.process.terminate()
        return dict(json.loads(self.output()))


class Listener(threading.Thread):
    """A UDP socket on loopback that calls `on_datagram` with each datagram."""

    def __init__(self, on_datagram: Callable[[bytes], None]) -> None:
        super().__init__(daemon=True)
        self._on_datagram = on_datagram
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self._socket.bind((LOOPBACK, 0))
        self._socket.settimeout(0.1)
        self._is_open = True
        self.port: int = self._socket.getsockname()[1]

    def run(self) -> None:
        """Listen until closed."""
        with self._socket:
            while self._is_open:
                with suppress(TimeoutError):
                    self._on_datagram(self._socket.recv(1 << 16))

    def close(self) -> None:
        """Stop listening."""
        self._is_open = False
        self.join()


class Traffic:
    """One flow of datagrams, each of which proves its own number, time of sending and contents.

    `tag` is their first byte. `delays_s` and `arrivals` have an entry for each that arrived, and
    `faults` counts those that were wrong, repeated or out of order.
    """

    def __init__(self, tag: int = 1) -> None:
        self.tag = tag
        self.sent = 0
        self.faults = 0
        self.bytes = 0
        self.delays_s: list[float] = []
        self.arrivals: list[float] = []
        self._latest = -1
        # The link keeps the order only within a flow, which is one sending socket.
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        weakref.finalize(self, self._socket.close)

    @staticmethod
    def _datagram(stamp: bytes, size: int) -> bytes:
        return stamp + hashlib.shake_128(stamp + size.to_bytes(4)).digest(size - len(stamp))

    def send(self, port: int, sizes: Sequence[int], bits_per_s: float, seconds: float) -> None:
        """Send datagrams of the `sizes` in turn, each of at least 17 bytes, at a steady rate."""
        due = time.monotonic()
        end = due + seconds
        while due < end:
            time.sleep(max(due - time.monotonic(), 0))
            size = sizes[self.sent % len(sizes)]
            stamp = _STAMP.pack(self.tag, self.sent, time.monotonic())
            self._socket.sendto(self._datagram(stamp, size), (LOOPBACK, port))
            self.sent += 1
            due += 8 * size / bits_per_s

    def take(self, data: bytes) -> None:
        """Check a datagram that has arrived."""
        now = time.monotonic()
        stamp = data[: _STAMP.size]
        if len(stamp) < _STAMP.size or data != self._datagram(stamp, len(data)):
            self.faults += 1
            return
        _, number, sent_at = _STAMP.unpack(stamp)
        self.faults += number <= self._latest
        self._latest = number
        self.bytes += len(data)
        self.delays_s.append(now - sent_at)
        self.arrivals.append(now)

    @property
    def received(self) -> int:
        """How many datagrams have arrived intact."""
        return len(self.arrivals)

    def settle(self, quiet_s: float) -> None:
        """Wait until all have arrived, or none has for `quiet_s`."""
        began = time.monotonic()
        wait_for(
            lambda: (
                self.received >= self.sent
                or time.monotonic() > max([began, *self.arrivals[-1:]]) + quiet_s
            ),
            "the last datagrams",
        )


class Rig(ExitStack):
    """The processes, FIFOs and sockets of one check, which all end with its `with` block.

    The design is the preset `narrow`. A tiny run slows it down, so that any machine keeps up.
    """

    def __init__(self, run: Run) -> None:
        super().__init__()
        spacing_hz = Design("narrow").spacing_hz / run.size(1, 10)
        self.design = Design("narrow", spacing_hz=spacing_hz)
        self.design_flags = ("--preset", "narrow", "--set", f"spacing_hz={spacing_hz}")
        self.speed_kmph = SPEED_KMPH / run.size(1, 10)
        # On a busy machine, a tiny run's datagrams should be late rather than lost.
        self._queue_flags: Sequence[str] = run.size((), ("--queue", "10"))
        self.quiet_s = run.size(1, 5)
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self._count = 0

    def bits_per_s(self, mode: str = MODE) -> float:
        """Return the rate of a mode's payload."""
        return 8 * Mode(self.design, mode).payload / frame_seconds(self.design)

    def _new_path(self) -> Path:
        self._count += 1
        return self.folder / str(self._count)

    def fifo(self) -> Path:
        """Make a FIFO for samples."""
        os.mkfifo(path := self._new_path().with_suffix(".cf32"))
        return path

    def start(self, *words: object) -> Program:
        """Start any program."""
        program = Program(words, self._new_path())
        self.callback(program.kill)
        return program

    def link(self, *flags: object, inside: Sequence[str] = ()) -> LinkProgram:
        """Start `otfs link`, in the namespace `inside` if one is given. Call `ready` next."""
        words = (*inside, *OTFS, "link", "--json", *self.design_flags, *self._queue_flags, *flags)
        program = LinkProgram(words, self._new_path())
        self.callback(program.kill)
        return program

    def channel(self, source: Path, output: Path, snr_db: float, seed: int = 1) -> Program:
        """Start `otfs channel` between two FIFOs: EVA, with a carrier offset of 5 kHz."""
        cfo_hz = self.design.spacing_hz * 2 / 3
        fading = ("--channel", "eva", "--speed", self.speed_kmph, "--cfo", cfo_hz, "--seed", seed)
        return self.start(
            *OTFS, "channel", source, "-o", output, "--snr", snr_db, *fading, *self.design_flags
        )

    def listen(self, on_datagram: Callable[[bytes], None]) -> int:
        """Call `on_datagram` with whatever comes to a new port, and return that port."""
        listener = Listener(on_datagram)
        listener.start()
        self.callback(listener.close)
        return listener.port

    def namespace(self) -> tuple[str, ...]:
        """Make an empty network namespace, and return the words that run a command in it."""
        holder = self.start("unshare", "-rn", "sh", "-c", "echo made; exec sleep infinity")
        holder.wait_until_it_prints("made")
        return ("nsenter", "-t", str(holder.process.pid), "-U", "-n", "--preserve-credentials")

    def wait_until_through(self, port: int, probe: Traffic) -> None:
        """Send `probe`'s datagrams until one arrives, as every program on the way then runs."""

        def has_arrived() -> bool:
            probe.send(port, [50], 8 * 50 * 10, 0.2)
            return bool(probe.received)

        wait_for(has_arrived, "the first datagram")
        probe.settle(self.quiet_s)
        time.sleep(self.quiet_s / 2)


def sorted_by_tag(*flows: Traffic) -> Callable[[bytes], None]:
    """Return a listener's function that gives each datagram to the flow whose tag it has."""
    by_tag = {bytes([flow.tag]): flow for flow in flows}
    return lambda data: by_tag.get(data[:1], flows[0]).take(data)
