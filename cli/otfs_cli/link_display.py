"""Show a running link's status on standard error."""

import os
import select
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress

from rich.console import Console
from rich.live import Live
from rich.table import Table

from otfs_model.apps.link.status import LinkReady, LinkStatus

from .report import say

# Where the display cannot be redrawn, it prints one line in this many seconds.
_LINE_EVERY_S = 10


def _rate(bits_per_s: float) -> str:
    return f"{bits_per_s / 1e6:.2f} Mb/s" if bits_per_s >= 1e5 else f"{bits_per_s / 1e3:.1f} kb/s"


def _sending(status: LinkStatus) -> list[str]:
    cells = [f"mode {status.tx_mode}", _rate(status.tx_bits_per_s)]
    if status.far_snr_db is not None:
        cells.append(f"heard at {status.far_snr_db:.1f} dB")
    return [*cells, f"queue {status.queue_s * 1e3:.0f} ms"]


def _hearing(status: LinkStatus) -> list[str]:
    if status.snr_db is None or status.cfo_hz is None:
        return ["no signal"]
    return [
        f"mode {status.rx_mode}",
        _rate(status.rx_bits_per_s),
        f"SNR {status.snr_db:.1f} dB",
        f"offset {status.cfo_hz / 1e3:+.2f} kHz",
    ]


def _can_print() -> bool:
    """Return whether standard error has room. Nobody may be reading it, and the link must go on."""
    with suppress(OSError, ValueError):
        return bool(select.select([], [sys.stderr], [], 0)[1])
    return True


def _is_in_background() -> bool:
    with suppress(OSError):
        return os.tcgetpgrp(2) != os.getpgrp()
    return False


class LinkDisplay(ExitStack):
    """A table that is redrawn on a terminal, and an occasional line of text anywhere else.

    Two tables on one terminal would overwrite each other, so a link draws only while it holds a
    lock on the terminal. A receiver has more to show, and asks for the lock first.
    """

    def __init__(self, sends: bool, hears: bool) -> None:
        super().__init__()
        self._sends = sends
        self._hears = hears
        self._console = Console(stderr=True, markup=False, highlight=False)
        self._live: Live | None = None
        self._next_line_s = 0.0
        self._told: set[str] = set()
        self._is_terminal = self._console.is_terminal and not self._console.is_dumb_terminal
        self._terminal: int | None = None
        with suppress(OSError):
            self._terminal = os.open(os.ttyname(2), os.O_WRONLY | os.O_NOCTTY)
            self.callback(os.close, self._terminal)
        if hears:
            self._may_draw()

    def _may_draw(self) -> bool:
        import fcntl  # Not every system has it.

        if _is_in_background():
            return False
        try:
            if self._terminal is not None:
                fcntl.flock(self._terminal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True

    def announce(self, ready: LinkReady) -> None:
        """Print the line with the word `ready`, for which scripts wait."""
        parts = ["otfs: link ready"]
        if self._sends:
            parts.append(f"mode {ready.mode}, up to {_rate(ready.bits_per_s)}")
        for host, port in ready.udp_in:
            parts.append(f"udp-in {f'[{host}]' if ':' in host else host}:{port}")
        if ready.tun:
            parts.append(f"tun {ready.tun}")
        say("; ".join(parts))

    def rows(self, status: LinkStatus) -> dict[str, list[str]]:
        """Return the display's cells, by the name of their row."""
        rows = {}
        if self._sends:
            rows["tx"] = _sending(status)
        if self._hears:
            rows["rx"] = _hearing(status)
        rows["datagrams"] = [
            f"{status.datagrams_sent} sent",
            f"{status.datagrams_received} received",
            f"{status.datagrams_dropped} dropped",
            f"{status.datagrams_lost} lost",
        ]
        rows["frames"] = [
            f"{status.frames_sent} sent",
            f"{status.frames_passed} passed",
            f"{status.frames_failed} failed",
        ]
        rows["host"] = [
            f"load {status.cpu_load:.0%}",
            f"{status.overruns} overruns",
            f"{status.underruns} underruns",
            f"up {status.seconds:.0f} s",
        ]
        return rows

    def tell(self, notes: Iterable[str]) -> None:
        """Print each note that has not been printed."""
        for note in notes:
            if note in self._told:
                continue
            self._told.add(note)
            if self._live and self._live.is_started:
                self._console.print(f"otfs: note: {note}", soft_wrap=True, emoji=False)
            else:
                say(f"otfs: note: {note}")

    def update(self, status: LinkStatus) -> None:
        """Show a new status."""
        if not _can_print():
            return
        self.tell(status.notes)
        rows = self.rows(status)
        if self._is_terminal:
            if self._may_draw():
                self._draw(rows)
        elif status.seconds >= self._next_line_s:
            self._next_line_s = status.seconds + _LINE_EVERY_S - 0.5
            say("; ".join(f"{name}: {', '.join(cells)}" for name, cells in rows.items()))

    def _draw(self, rows: dict[str, list[str]]) -> None:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold")
        for name, cells in rows.items():
            table.add_row(name, *cells)
        if self._live is None:
            self._live = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self.enter_context(self._live)
        self._live.update(table, refresh=True)
