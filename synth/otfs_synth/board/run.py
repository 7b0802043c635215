"""Checking a board against the golden model."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from otfs_model import Design, InputError
from otfs_model.blocks.frontend.air import is_radio
from otfs_model.bus.interface import Interface, Reply
from otfs_model.bus.results import outcome_of
from otfs_model.cores.catalogue import core_interface

from .frames import Trials
from .host import TIMEOUT, RemoteCore, SerialLink, connect
from .loopback import VERDICT, loopback, on_board, verdict_line
from .protocol import BAUD, UNITS, Verdict


@dataclass(frozen=True)
class BoardRun:
    """How a board did. `mismatches` has a line for each reply that is not the golden model's.

    `bit_errors` are against the bits that were sent, so noise alone makes some. `resent` counts the
    packets that had to go again.
    """

    frames: int
    mismatches: tuple[str, ...]
    self_test_passed: bool
    bits: int
    bit_errors: int
    packets: int
    resent: int

    @property
    def passed(self) -> bool:
        """Whether the board is bit-exact, by its own test and by the host's."""
        return self.self_test_passed and not self.mismatches


def _difference(interface: Interface, got: Reply, due: Reply) -> str:
    """The first word in which two replies differ."""
    size = interface.output.size
    pairs = {
        f"word {start // size}": (got.data[start : start + size], due.data[start : start + size])
        for start in range(0, len(due.data), size)
    } | {"the status": (got.status, due.status)}
    place, (wrong, right) = next(item for item in pairs.items() if item[1][0] != item[1][1])
    return f"{place} is 0x{wrong[::-1].hex()}, and the golden model's is 0x{right[::-1].hex()}"


def _hear_radio(design: Design, link: SerialLink) -> BoardRun:
    """Read one whole round. The port may have been opened in the middle of another."""
    due, reports, verdicts = loopback(design), [], 0
    for line in link.lines():
        if not (verdict := VERDICT.fullmatch(line)):
            reports.append(line)
        elif verdict[1] != verdict_line(design, True).split()[1]:
            raise InputError(
                f"the board's receiver has the id 0x{verdict[1]}, which is not this design's; "
                "give --config the file that came with the bitstream"
            )
        elif verdicts or tuple(reports) == due.lines:
            break
        else:
            reports, verdicts = [], 1
    assert verdict
    mismatches = tuple(
        f"the report of frame {index} is {got}, and the golden model's is {right}"
        for index, (got, right) in enumerate(zip_longest(reports, due.lines, fillvalue="none"))
        if got != right
    )
    return BoardRun(
        len(due.lines), mismatches, verdict[2] == "passed", due.bits, 0, len(reports), 0
    )


def run_board(
    design: Design,
    port: str,
    trials: Trials | None = None,
    baud: int = BAUD,
    timeout: float = TIMEOUT,
) -> BoardRun:
    """Send frames through the transmitter and the receiver of the board on a serial port.

    A radio's board tests itself, so its lines are read instead, and `trials` are not used.
    """
    if is_radio(design):
        with connect(port, baud, timeout) as link:
            return _hear_radio(on_board(design), link)
    trials, interfaces = trials or Trials(), [core_interface(design, core) for core in UNITS]
    mismatches, errors = [], 0
    with connect(port, baud, timeout) as link:
        verdict = link.open()
        cores = {interface.core: RemoteCore(link, interface) for interface in interfaces}
        for index, (labels, cases) in enumerate(trials.draw(design)):
            for name, request, due in cases:
                if (got := cores[name].exchange(request)) != due:
                    fault = _difference(cores[name].interface, got, due)
                    mismatches.append(f"the {name}, seed {trials.seed}, frame {index}: {fault}")
                if name == "receiver":
                    errors += int(np.bitwise_count(outcome_of(design, got).labels ^ labels).sum())
    bits = trials.frames * design.symbols * design.constellation.bits
    passed = verdict is Verdict.PASSED
    return BoardRun(
        trials.frames, tuple(mismatches), passed, bits, errors, link.packets, link.resent
    )
