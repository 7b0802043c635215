"""Compare a running board with the golden model: the modem's replies, or the radio's reports."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from otfs_model import Design, InputError
from otfs_model.bus.interface import Interface, Reply
from otfs_model.bus.results import outcome_of
from otfs_model.cores.catalogue import core_interface

from .frames import Trials
from .host import RemoteCore, SerialLink
from .loopback import VERDICT, loopback, verdict_line
from .protocol import UNITS, Verdict


@dataclass(frozen=True)
class BoardRun:
    """The result of a board check. `mismatches` describes each reply that differs from the model.

    `bit_errors` counts differences from the bits that were sent, so noise alone causes some.
    `packets` counts the commands to the board, and `resent` the ones that had to be sent again. For
    a radio, `packets` counts the reports that it printed.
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
        """Whether the board passed its self-test, and the host found no mismatch."""
        return self.self_test_passed and not self.mismatches


def _difference(interface: Interface, got: Reply, expected: Reply) -> str:
    """Describe the first beat, or else the status, in which two replies differ."""
    size = interface.output.size
    pairs = {
        f"beat {start // size}": (
            got.data[start : start + size],
            expected.data[start : start + size],
        )
        for start in range(0, len(expected.data), size)
    } | {"the status": (got.status, expected.status)}
    place, (wrong, right) = next(item for item in pairs.items() if item[1][0] != item[1][1])
    return f"{place} is 0x{wrong[::-1].hex()}, and the golden model's is 0x{right[::-1].hex()}"


def check_radio(design: Design, link: SerialLink, trials: Trials) -> BoardRun:
    """Compare one whole round of the radio's self-test with the golden model, ignoring `trials`.

    The port may have been opened in the middle of a round. An incomplete first round is discarded.
    """
    expected = loopback(design)
    reports: list[str] = []
    verdicts = 0
    for line in link.lines():
        if not (verdict := VERDICT.fullmatch(line)):
            reports.append(line)
        elif verdict[1] != verdict_line(design, True).split()[1]:
            raise InputError(
                f"the board's receiver has the id 0x{verdict[1]}, which is not this design's; "
                "give --config the file that came with the bitstream"
            )
        elif verdicts or tuple(reports) == expected.lines:
            break
        else:
            reports = []
            verdicts = 1
    assert verdict
    mismatches = tuple(
        f"the report of frame {index} is {got}, and the golden model's is {right}"
        for index, (got, right) in enumerate(zip_longest(reports, expected.lines, fillvalue="none"))
        if got != right
    )
    return BoardRun(
        len(expected.lines), mismatches, verdict[2] == "passed", expected.bits, 0, len(reports), 0
    )


def check_modem(design: Design, link: SerialLink, trials: Trials) -> BoardRun:
    """Send random frames through a board's transmitter and receiver, and compare every beat."""
    verdict = link.open()
    cores = {core: RemoteCore(link, core_interface(design, core)) for core in UNITS}
    mismatches = []
    errors = 0
    for index, (labels, cases) in enumerate(trials.draw(design)):
        replies = {}
        for name, request, expected in cases:
            replies[name] = cores[name].exchange(request)
            if replies[name] != expected:
                fault = _difference(cores[name].interface, replies[name], expected)
                mismatches.append(f"the {name}, seed {trials.seed}, frame {index}: {fault}")
        detected = outcome_of(design, replies["receiver"]).labels
        errors += int(np.bitwise_count(detected ^ labels).sum())
    bits = trials.frames * design.symbols * design.constellation.bits
    passed = verdict is Verdict.PASSED
    return BoardRun(
        trials.frames, tuple(mismatches), passed, bits, errors, link.packets, link.resent
    )
