"""One end of a link, without its input and output: datagrams in and out, frames out and in.

Every call is given the time, in seconds, so the same logic runs on a real or a simulated clock.
"""

import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ...blocks.frontend import air
from ...blocks.packet.modes import MODES, mode_of
from ...blocks.packet.packet import VERSION, Packet
from ...design import Design
from ...design.key import Key
from ...errors import InputError
from ...radio.modes import Mode
from ...radio.transmitter import Piece
from . import datagrams
from .adaptation import SAFEST, Advisor
from .datagrams import FRAME_OVERHEAD, REPORT_BYTES, Feedback, LinkFrame, Record, SenselessError
from .fair_queue import Datagram, FairQueue
from .framing import Packer, Unpacker
from .status import LinkCounts

AUTO = "auto"

# Each interval is given in seconds and in frames. The longer of the two applies, so that a
# design with slow frames works too.
_QUEUE = (0.4, 32)
_REPORT_EVERY = (0.025, 4)
_PROBE_EVERY = (0.1, 8)
_REPORTS_STOPPED_AFTER = (0.5, 40)
_SIGNAL_GONE_AFTER = (2.0, 40)

_LEAST_PAYLOAD = FRAME_OVERHEAD + REPORT_BYTES + 2 * (datagrams.RECORD_OVERHEAD + 1)
_QUEUE_SECONDS = Key("seconds", float, 1e-3, 60)


class Heard(NamedTuple):
    """A received frame: its packet, the number of its mode, its SNR and its carrier offset."""

    packet: Packet
    mode: int
    snr_db: float
    cfo_hz: float


class Conditions(NamedTuple):
    """The modes, the signal's quality and the queue's length, as `LinkStatus` defines them."""

    tx_mode: str | None
    rx_mode: str | None
    snr_db: float | None
    far_snr_db: float | None
    cfo_hz: float | None
    queue_s: float


def frame_seconds(design: Design) -> float:
    """Return how long a frame lasts on the air."""
    return air.OVERSAMPLING * air.frame_symbols(design) / air.sample_rate(design)


class Station:
    """The link protocol at one end: queue, framing and mode choice. It is thread-safe.

    `mode` is a mode's name, `auto`, or None for the design's. `run` must differ from that of every
    earlier run. `queue_s` is the longest wait of a datagram.
    """

    def __init__(
        self, design: Design, mode: str | None, run: int, queue_s: float | None = None
    ) -> None:
        self.mode_name = mode or mode_of(design)
        if self.mode_name not in (*MODES, AUTO):
            raise InputError(f"unknown mode {mode!r}; choose {AUTO} or one of {', '.join(MODES)}")
        self._modes = [Mode(design, name) for name in MODES]
        if (payload := self._modes[SAFEST].payload) < _LEAST_PAYLOAD:
            raise InputError(
                f"a frame of this design carries {max(payload, 0)} bytes in its safest mode, and a "
                f"link needs {_LEAST_PAYLOAD}; choose more bins"
            )
        self.frame_s = frame_seconds(design)
        if queue_s is None:
            queue_s = self._span(*_QUEUE)
        self.queue_s = float(_QUEUE_SECONDS.check("--queue", queue_s))
        self._is_auto = self.mode_name == AUTO
        fastest = self._modes[-1] if self._is_auto else self._modes[MODES.index(self.mode_name)]
        self.bits_per_s = 8 * fastest.payload / self.frame_s
        longest = datagrams.MOST_BYTES + datagrams.RECORD_OVERHEAD
        self._queue = FairQueue(self.queue_s, round(self.queue_s * self.bits_per_s / 8) + longest)
        self._packer = Packer(self._queue)
        self._unpacker = Unpacker()
        self._advisor = Advisor()
        self._run = run
        self._lock = threading.Lock()
        self._counts = LinkCounts()
        self._notes: dict[str, None] = {}

        self._sent_at = -math.inf
        self._reported_at = -math.inf
        self._has_news = False
        self._feedback: Feedback | None = None
        self._feedback_at = -math.inf
        self._peer: LinkFrame | None = None
        self._latest: Heard | None = None
        self._heard_at = -math.inf
        self._unusable_in_a_row = 0

    def _span(self, seconds: float, frames: int) -> float:
        return max(seconds, frames * self.frame_s)

    def offer(self, waiting: Iterable[Datagram], now: float) -> None:
        """Queue datagrams to be sent."""
        with self._lock:
            for datagram in waiting:
                self._queue.put(datagram, now)

    @property
    def has_data(self) -> bool:
        """Whether a datagram waits to be sent."""
        return self._packer.has_data

    def abandon(self) -> None:
        """Count the datagrams that still wait as dropped."""
        with self._lock:
            self._packer.abandon()

    def _fresh_feedback(self, now: float) -> Feedback | None:
        has_stopped = now - self._feedback_at > self._span(*_REPORTS_STOPPED_AFTER)
        return None if has_stopped else self._feedback

    def _data_mode(self, now: float) -> Mode:
        if not self._is_auto:
            return self._modes[MODES.index(self.mode_name)]
        feedback = self._fresh_feedback(now)
        return self._modes[feedback.mode if feedback else SAFEST]

    def _due_report(self, now: float) -> Feedback | None:
        is_due = self._has_news and now - self._reported_at >= self._span(*_REPORT_EVERY)
        if not is_due or self._peer is None or self._advisor.snr_db is None:
            return None
        return Feedback(self._peer.run, self._advisor.snr_db, self._advisor.mode)

    def _needs_empty_frame(self, report: Feedback | None, now: float) -> bool:
        """Return whether a probe or a report needs a frame, although no datagram is queued.

        In the mode `auto` an idle end sends probes, so that its mode is right when traffic starts.
        Its reports on the other end's probes wait for its own next probe. Otherwise two idle ends
        would answer each other for ever.
        """
        if self._is_auto and now - self._sent_at >= self._span(*_PROBE_EVERY):
            return True
        if not (report and self._peer and self._peer.wants_reports):
            return False
        return not self._is_auto or bool(self._peer.records or self._unusable_in_a_row)

    def next_frame(self, now: float) -> tuple[Piece, Mode] | None:
        """Return the frame to send now and its mode, or None if there is nothing to send."""
        with self._lock:
            self._queue.expire(now)
            report = self._due_report(now)
            if not self._packer.has_data and not self._needs_empty_frame(report, now):
                return None
            # A frame lasts equally long in every mode, so one without data takes the safest.
            mode = self._data_mode(now) if self._packer.has_data else self._modes[SAFEST]
            completed = self._packer.completed
            room = mode.payload - FRAME_OVERHEAD - (REPORT_BYTES if report else 0)
            records = self._packer.fill(room)
            number = self._counts.frames_sent
            self._counts.frames_sent += 1
            self._counts.bytes_sent += sum(len(record.data) for record in records)
            self._sent_at = now
            if report:
                self._reported_at = now
                self._has_news = False
        frame = LinkFrame(self._run, number, completed, records, report, self._is_auto)
        return datagrams.piece_of(frame), mode

    def hear(self, heard: Heard, now: float) -> list[Record]:
        """Take a received frame, and return the datagrams that it completes."""
        with self._lock:
            has_passed = heard.packet.payload is not None
            if now - self._heard_at > self._span(*_SIGNAL_GONE_AFTER):
                self._advisor.snr_db = None
            self._advisor.learn(heard.mode, heard.snr_db, has_passed)
            self._latest = heard
            self._heard_at = now
            self._has_news = True
            self._counts.frames_passed += has_passed
            self._counts.frames_failed += not has_passed
            if (frame := self._parsed(heard.packet)) is None:
                self._counts.frames_ignored += has_passed
                self._unusable_in_a_row += 1
                return []
            return self._accept(frame, now)

    def _parsed(self, packet: Packet) -> LinkFrame | None:
        """Parse a packet. Return None if it failed, or is no new link frame, which gets a note."""
        header, payload = packet
        if header is None or payload is None:
            return None
        version = datagrams.link_version(header)
        if version is None:
            reason = "they carry a file, which otfs receive can write"
        elif (header.version, version) != (VERSION, datagrams.FORMAT_VERSION):
            reason = "they have another version of the format; run the same release at both ends"
        else:
            try:
                frame = datagrams.frame_of(header, payload)
            except SenselessError as error:
                reason = f"they break the datagram format: {error}"
            else:
                if not self._unpacker.is_repeat(frame):
                    return frame
                reason = "they repeat earlier ones, or came after later ones"
        self._notes[f"some frames were ignored, because {reason}"] = None
        return None

    def _accept(self, frame: LinkFrame, now: float) -> list[Record]:
        missed_before = self._unpacker.missed_frames
        whole = self._unpacker.take(frame)
        # Frames that were never found have failed too. Only the gap in the numbers shows them.
        unseen = self._unpacker.missed_frames - missed_before - self._unusable_in_a_row
        self._counts.frames_failed += max(unseen, 0)
        self._unusable_in_a_row = 0
        self._counts.datagrams_received += len(whole)
        self._counts.bytes_received += sum(len(record.data) for record in whole)
        self._peer = frame
        if frame.report and frame.report.run == self._run:
            self._feedback = frame.report
            self._feedback_at = now
        return whole

    @property
    def notes(self) -> list[str]:
        """The reasons for which frames were ignored."""
        with self._lock:
            return list(self._notes)

    def counts(self, now: float) -> LinkCounts:
        """Return the counters of datagrams and frames, after dropping what has expired by `now`.

        `overruns` and `underruns` stay 0, because the source and the sink count those themselves.
        """
        with self._lock:
            self._queue.expire(now)
            return replace(
                self._counts,
                datagrams_sent=self._packer.completed,
                datagrams_dropped=self._queue.dropped,
                datagrams_lost=self._unpacker.lost,
            )

    def conditions(self, now: float) -> Conditions:
        """Return the modes, the signal's quality and the queue's length at the time `now`."""
        with self._lock:
            mode = self._data_mode(now)
            is_gone = now - self._heard_at > self._span(*_SIGNAL_GONE_AFTER)
            latest = None if is_gone else self._latest
            feedback = self._fresh_feedback(now)
            return Conditions(
                tx_mode=mode.name,
                rx_mode=MODES[latest.mode] if latest else None,
                snr_db=round(self._advisor.snr_db or 0, 1) if latest else None,
                far_snr_db=feedback.snr_db if feedback else None,
                cfo_hz=round(latest.cfo_hz, 1) if latest else None,
                queue_s=round(self._queue.bytes / mode.payload * self.frame_s, 4),
            )
