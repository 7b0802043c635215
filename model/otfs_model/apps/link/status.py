"""A link's counters, its status each second, and its final result."""

from dataclasses import dataclass


@dataclass
class LinkCounts:
    """The counters of a link, from its start. docs/radio/live.md says what each one counts."""

    datagrams_sent: int = 0
    datagrams_received: int = 0
    datagrams_dropped: int = 0
    datagrams_lost: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0
    frames_sent: int = 0
    frames_passed: int = 0
    frames_failed: int = 0
    frames_ignored: int = 0
    overruns: int = 0
    underruns: int = 0


@dataclass(kw_only=True)
class LinkStatus(LinkCounts):
    """A link's state, `seconds` after it became ready. Rates and load cover the last second.

    `tx_mode` is the mode for data, and `far_snr_db` the SNR that the other end reports. `rx_mode`,
    `snr_db` and `cfo_hz` describe the frames received. Each is None while no recent frame or
    report gives it. `queue_s` is the air time of the queued datagrams, and `cpu_load` is in cores.
    `notes` are the warnings so far, such as why datagrams cannot be delivered.
    """

    seconds: float
    tx_mode: str | None
    rx_mode: str | None
    snr_db: float | None
    far_snr_db: float | None
    cfo_hz: float | None
    tx_bits_per_s: float
    rx_bits_per_s: float
    queue_s: float
    cpu_load: float
    notes: tuple[str, ...] = ()


@dataclass(kw_only=True)
class Linked(LinkCounts):
    """The result of `run_link`: the final counters, the length of the run, and why it ended."""

    seconds: float
    ended_by: str
    notes: tuple[str, ...]


@dataclass(frozen=True)
class LinkReady:
    """A link's start-up report: its bound UDP addresses, TUN device, mode and highest data rate."""

    udp_in: tuple[tuple[str, int], ...]
    tun: str | None
    mode: str
    bits_per_s: float
