"""The link's sockets, pipes and backlog, each alone."""

import errno
import fcntl
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from otfs_model import InputError
from otfs_model.apps.link import network
from otfs_model.apps.link.backlog import Backlog
from otfs_model.apps.link.datagrams import IP_PORT, Record
from otfs_model.apps.link.network import Network, ip_flow
from otfs_model.apps.link.pipes import PipeSink, PipeSource
from otfs_model.files.samples.containers import RAW_FORMATS

PATIENCE_S = 60


@pytest.fixture
def udp():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as bound:
        bound.bind(("127.0.0.1", 0))
        bound.settimeout(PATIENCE_S)
        yield bound


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(path := tmp_path / "air.cf32")
    return path


@pytest.mark.parametrize("address", [0, "0", ":0", "localhost:0", "127.0.0.1:0"])
def test_a_port_alone_means_loopback(address):
    with Network([address], [], None) as ends:
        assert ends.listening[0][0] == "127.0.0.1"


def test_datagrams_go_only_to_the_address_of_their_port_and_replies_come_back(udp):
    with Network([0], [udp.getsockname()[1]], None) as ends:
        for port in (1, IP_PORT, 0):
            ends.deliver(Record(port, bytes([port])))
        data, origin = udp.recvfrom(10)
        assert (data, ends.dropped, len(ends.notes)) == (b"\0", 2, 2)
        udp.sendto(b"", origin)
        assert [(each.port, each.data) for each in ends.receive(PATIENCE_S)] == [(0, b"")]


def test_a_datagram_too_long_for_udp_is_counted(udp):
    with Network([], [udp.getsockname()[1]], None) as ends:
        ends.deliver(Record(0, bytes(65535)))
        assert ends.dropped == 1


def test_what_overflows_a_socket_is_counted(udp, monkeypatch):
    monkeypatch.setattr(network, "_SOCKET_BYTES", 4096)
    with Network([0], [], None) as ends:
        for _ in range(50):
            udp.sendto(bytes(1000), ends.listening[0])
        assert 0 < len(ends.receive(PATIENCE_S)) == 50 - ends.dropped < 50


@pytest.mark.parametrize(
    ("number", "cure"),
    [(errno.EPERM, "ip tuntap add dev otfs0"), (errno.EBUSY, "in use"), (errno.EINVAL, "another")],
)
def test_a_refused_tun_device_is_named_with_its_cure(number, cure, monkeypatch):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(network, "_TUN_PATH", os.devnull)
    monkeypatch.setattr(fcntl, "ioctl", refuse)
    with pytest.raises(InputError, match=cure):
        Network([], [], "otfs0")


def test_ip_packets_of_one_connection_share_a_flow():
    def v4(protocol, ports, fragment=0, identity=0):
        return bytes(
            [0x45, 0, 0, 0, 0, identity, 0, fragment, 64, protocol, 0, 0, *[1] * 8, *ports]
        )

    def v6(ports):
        return bytes([0x60, 0, 0, 0, 0, 0, 6, 64, *[1] * 32, *ports])

    assert (
        ip_flow(v4(6, b"abcdX")) == ip_flow(v4(6, b"abcdY", identity=1)) != ip_flow(v4(6, b"abce"))
    )
    assert ip_flow(v4(1, b"abcd")) == ip_flow(v4(1, b"efgh")) != ip_flow(v4(17, b"abcd"))
    assert ip_flow(v4(17, b"abcd", fragment=1)) == ip_flow(v4(17, b"efgh", fragment=2))
    assert ip_flow(v6(b"abcdX")) == ip_flow(v6(b"abcdY")) != ip_flow(v6(b"abce"))
    assert ip_flow(b"") == b""


def sink_on(fifo):
    return PipeSink(fifo, RAW_FORMATS["float32"], None, 1e6)


@pytest.mark.parametrize("is_sink_first", [True, False])
def test_a_fifo_opens_in_either_order_and_outlives_its_reader(fifo, is_sink_first):
    samples = np.arange(100, dtype=np.complex64)
    sink = sink_on(fifo) if is_sink_first else None
    for _ in range(2):
        with PipeSource(fifo, None) as source:
            sink = sink or sink_on(fifo)
            sink.write(samples)
            assert (next(source.pieces()) == samples).all()
    sink.close()


def test_a_sink_that_nobody_reads_and_a_source_that_nobody_writes_can_be_stopped(fifo):
    with ThreadPoolExecutor(1) as pool:
        with PipeSource(fifo, None) as source:
            reading = pool.submit(list, source.pieces())
            source.stop()
            assert reading.result(PATIENCE_S) == []
        with sink_on(fifo) as sink:
            writing = pool.submit(sink.write, np.ones(1 << 18, np.complex64))
            threading.Timer(0.05, sink.stop).start()
            writing.result(PATIENCE_S)


def test_a_source_joins_split_samples_marks_a_pause_and_ends_with_its_writer(fifo):
    data = np.array([1j, np.nan, 3], np.complex64).tobytes()
    with PipeSource(fifo, None) as source:
        pieces = source.pieces()
        with fifo.open("wb", buffering=0) as writer:
            writer.write(data[:11])
            assert [next(pieces).tolist(), next(pieces).tolist()] == [[1j], []]
            writer.write(data[11:])
        assert [piece.tolist() for piece in pieces] == [[0, 3]]
        assert "NaN" in source.notes[0]


class Eager:
    """A source that gives its first piece, and the rest once that has been taken."""

    def __init__(self, has_clock):
        self.has_clock = has_clock
        self.may_go_on = threading.Event()
        self.is_done = threading.Event()

    def pieces(self):
        yield np.zeros(10)
        self.may_go_on.wait(PATIENCE_S)
        yield from (np.full(10, number) for number in range(1, 100))
        self.is_done.set()
        raise InputError("unplugged")

    def stop(self):
        self.may_go_on.set()


@pytest.mark.parametrize("has_clock", [True, False])
def test_a_slow_receiver_skips_to_the_present_unless_the_source_can_wait(has_clock):
    source = Eager(has_clock)
    backlog = Backlog(source, most=95)
    numbers = []
    with pytest.raises(InputError, match="unplugged"):
        for piece in backlog.pieces():
            numbers.append(piece[0])
            source.may_go_on.set()
            source.is_done.wait(PATIENCE_S if has_clock else 0)
    assert numbers == ([0, *range(91, 100)] if has_clock else [*range(100)])
    assert backlog.overruns == (9 if has_clock else 0)
