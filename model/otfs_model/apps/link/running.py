"""A link at work: one thread for each of the network, the transmitter and the receiver.

The calling thread only publishes the status, so a slow display or log delays no datagram.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from .log import StatusLog
from .network import Network
from .pipes import ReaderGoneError
from .station import Heard, Station
from .status import LinkCounts, Linked, LinkStatus

if TYPE_CHECKING:
    from .hearing import Hearing
    from .sending import Sending

STATUS_S = 1.0
"""The time from one status to the next."""

# A link notices within this long that it should end.
_POLL_S = 0.05
# At the end, waiting datagrams get the queue's time and a little more to leave, but a signal must
# not seem ignored.
_SPARE_S = 0.5
_MOST_DRAIN_S = 2.0
# Closing a stream waits for its reader to take the last samples, but no longer than this.
_CLOSING_S = 1.0


@dataclass
class LinkEnding:
    """Why a link ends: the first `cause` that was given, and the first `error` of a thread."""

    cause: str | None = None
    error: Exception | None = None

    def request(self, cause: str) -> None:
        """Ask the link to end. A signal handler may call this, as it takes no lock."""
        self.cause = self.cause or cause


class RunningLink:
    """The threads of one end. Call `start`, `supervise`, `shut_down` and `conclude` in turn."""

    def __init__(
        self,
        station: Station,
        network: Network,
        sending: "Sending | None",
        hearing: "Hearing | None",
        log: StatusLog | None,
        ending: LinkEnding,
        notes: Sequence[str],
    ) -> None:
        self._station = station
        self._network = network
        self._sending = sending
        self._hearing = hearing
        self._log = log
        self._ending = ending
        self._first_notes = notes
        self._threads: dict[str, threading.Thread] = {}
        self._is_admitting = True
        self._measured = LinkCounts()
        self._start_clocks()

    def _start_clocks(self) -> None:
        self._started = self._measured_at = time.monotonic()
        self._cpu_s = time.process_time()

    def _spawn(self, name: str, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except ReaderGoneError:
                pass
            except Exception as error:
                self._ending.error = self._ending.error or error
            self._ending.request(name)

        self._threads[name] = threading.Thread(target=guarded, name=f"link {name}", daemon=True)
        self._threads[name].start()

    def _admit(self) -> None:
        while self._is_admitting:
            self._station.offer(self._network.receive(_POLL_S), time.monotonic())
        self._station.offer(self._network.receive(0), time.monotonic())

    def _deliver(self) -> None:
        assert self._hearing
        for each in self._hearing.receptions():
            heard = Heard(each.packet, each.mode.number, each.snr_db, each.cfo_hz)
            for datagram in self._station.hear(heard, time.monotonic()):
                self._network.deliver(datagram)

    def start(self) -> bool:
        """Compile the radio and start the threads. Return False after an early end or error."""
        for direction in (self._sending, self._hearing):
            if direction and not self._ending.cause:
                direction.warm_up()
        if self._ending.cause:
            return False
        if self._sending:
            self._spawn("tx", self._sending.run)
            while not (self._sending.has_started.wait(_POLL_S) or self._ending.cause):
                pass
            self._spawn("network", self._admit)
        if self._hearing:
            self._spawn("rx", self._deliver)
        self._start_clocks()
        return self._ending.error is None

    def supervise(
        self,
        seconds: float,
        stop: threading.Event | None,
        on_status: Callable[[LinkStatus], None] | None,
    ) -> None:
        """Publish the status until `seconds` have passed, or there is another reason to end."""
        due_s = STATUS_S
        while not self._ending.cause:
            elapsed_s = time.monotonic() - self._started
            if stop and stop.is_set():
                self._ending.request("stop")
            elif elapsed_s >= seconds:
                self._ending.request("seconds")
            elif elapsed_s >= due_s:
                due_s = (elapsed_s // STATUS_S + 1) * STATUS_S
                status = self._logged_status()
                if on_status:
                    on_status(status)
            else:
                time.sleep(min(_POLL_S, seconds - elapsed_s, due_s - elapsed_s))

    def _has_ended(self, name: str, timeout_s: float | None = None) -> bool:
        if thread := self._threads.get(name):
            thread.join(timeout_s)
        return not (thread and thread.is_alive())

    def shut_down(self) -> None:
        """Send the queued datagrams, if the sink takes them soon, and end every thread."""
        self._ending.request("signal")
        self._is_admitting = False
        self._has_ended("network")
        if self._sending:
            self._sending.finish()
            patience_s = min(self._station.queue_s + _SPARE_S, _MOST_DRAIN_S)
            if not self._has_ended("tx", 0 if self._ending.error else patience_s):
                self._sending.stop()
                self._has_ended("tx")
        if self._hearing:
            self._hearing.stop()
            self._has_ended("rx")
        self._station.abandon()

    def conclude(self) -> Linked:
        """Write the last log line and the plot, and return the result. Raise a thread's error."""
        if self._ending.error:
            raise self._ending.error
        status = self._logged_status()
        counts = self._counts()
        parts = (self._sending, self._hearing, self._log)
        last_notes = (note for part in parts if part for note in part.notes)
        notes = tuple(dict.fromkeys((*status.notes, *last_notes)))
        if self._sending:
            impatience = threading.Timer(_CLOSING_S, self._sending.stop)
            impatience.start()
            self._sending.close()
            impatience.cancel()
        if self._hearing:
            self._hearing.save_plot()
        assert self._ending.cause
        return Linked(
            **asdict(counts), seconds=status.seconds, ended_by=self._ending.cause, notes=notes
        )

    def _counts(self) -> LinkCounts:
        counts = self._station.counts(time.monotonic())
        counts.datagrams_dropped += self._network.dropped
        counts.overruns = self._hearing.overruns if self._hearing else 0
        counts.underruns = self._sending.underruns if self._sending else 0
        return counts

    def _logged_status(self) -> LinkStatus:
        """Log and return the present state, with the rates and the load since the last call."""
        now = time.monotonic()
        cpu_s = time.process_time()
        counts = self._counts()
        span_s = max(now - self._measured_at, _POLL_S)
        conditions = self._station.conditions(now)
        if not self._sending:
            conditions = conditions._replace(tx_mode=None)
        sent = counts.bytes_sent - self._measured.bytes_sent
        received = counts.bytes_received - self._measured.bytes_received
        status = LinkStatus(
            **asdict(counts),
            **conditions._asdict(),
            seconds=round(now - self._started, 3),
            tx_bits_per_s=round(8 * sent / span_s),
            rx_bits_per_s=round(8 * received / span_s),
            cpu_load=round((cpu_s - self._cpu_s) / span_s, 3),
            notes=(*self._first_notes, *self._station.notes, *self._network.notes),
        )
        self._measured_at = now
        self._cpu_s = cpu_s
        self._measured = counts
        if self._log:
            self._log.write(status)
        return status
