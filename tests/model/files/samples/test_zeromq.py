"""`zmq:` against plain ZeroMQ sockets that behave as GNU Radio's blocks do, and against itself."""

import socket
import struct
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from otfs_model import InputError, MissingToolError
from otfs_model.files.samples import zeromq
from otfs_model.files.samples.streams import is_stream, open_sink, open_source
from otfs_model.files.samples.zeromq_wire import split_tags, tag_header

RATE = 3.84e6
PATIENCE_S = 30

# What GNU Radio 3.10.5 put before sample 0, for one tag whose value holds each type that it has.
GNU_RADIO_HEADER = bytes.fromhex(
    "f05f0100000000000000000100000000000000020000000000000002000772785f74696d65070c00000009000106"
    "03000000030d00000100000000000b00000000000000070500000000000000003ff000000000000009070200016b"
    "043fe0000000000000060800000002070001070001070a00000000030100010203070a030000000101000001070a"
    "0a000000010100000000003f80000006020003737263"
)


def ramp(count, start=0):
    return (np.arange(start, start + count) * (1 - 1j) / 2**22).astype(np.complex64)


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def later():
    """Run a call in another thread."""
    pool = ThreadPoolExecutor()
    yield pool.submit
    pool.shutdown(wait=False)


@pytest.fixture
def peer(port):
    """Make a plain socket that binds to the port, or connects to it."""
    context = zmq.Context()
    sockets = []

    def make(kind, action):
        made = context.socket(getattr(zmq, kind))
        made.rcvtimeo = made.sndtimeo = 1000 * PATIENCE_S
        getattr(made, action)(f"tcp://127.0.0.1:{port}")
        sockets.append(made)
        return made

    yield make
    context.destroy(linger=0)


def collect(source, count=None):
    """Return `count` samples, or all until the end."""
    watchdog = threading.Timer(PATIENCE_S, source.stop)
    watchdog.start()
    got = np.empty(0, np.complex64)
    try:
        for piece in source.pieces():
            got = np.concatenate([got, piece])
            if count and len(got) >= count:
                break
        assert watchdog.is_alive(), "the stream did not end"
    finally:
        watchdog.cancel()
    return got


def send(name, samples, **options):
    with open_sink(name, rate_hz=RATE, **options) as sink:
        sink.write(samples)


def test_only_text_with_a_scheme_is_a_stream():
    assert all(map(is_stream, ["zmq:5555", "soapy:"]))
    assert not any(map(is_stream, ["zmq", "./zmq:1", "-", Path("zmq:1"), None]))


@pytest.mark.parametrize(
    ("sink_options", "source_options"),
    [("", ""), (",tags", ""), (",pub", ""), ("", ",sub"), (",rep", ""), (",connect", ",bind")],
)
def test_two_ends_of_ours_lose_nothing_and_end_together(port, later, sink_options, source_options):
    sent = later(send, f"zmq:{port}{sink_options}", ramp(300_000))
    with open_source(f"zmq:{port}{source_options}", rate_hz=RATE, ends_with_sender=True) as source:
        assert np.array_equal(collect(source), ramp(300_000))
        assert (source.overruns, source.notes) == (0, [])
    sent.result(PATIENCE_S)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_slow_reader_gets_the_end_of_a_sender_that_has_gone(
    port, later, tmp_path, monkeypatch, transport
):
    # Short messages fill the reader's queue while the kernel still holds many more.
    monkeypatch.setattr(zeromq, "MESSAGE_SAMPLES", 256)
    name = f"zmq:{port}" if transport == "tcp" else f"zmq:ipc://{tmp_path}/s"
    sent = later(send, name, ramp(20_000))
    got = []
    with open_source(name, rate_hz=RATE, ends_with_sender=True) as source:
        for piece in source.pieces():
            got.append(piece)
            time.sleep(0.02)
    assert np.array_equal(np.concatenate(got), ramp(20_000))
    sent.result(PATIENCE_S)


@pytest.mark.parametrize(("name", "step"), [("cs16", 2**-15), ("cu8", 2**-7), ("cf64", 0)])
def test_other_types_of_sample_keep_their_scale_and_clip(port, later, name, step):
    samples = np.array([0.5 - 0.25j, -1 + 0.999j, 3 if step else 1])
    later(send, f"zmq:{port}", samples, sample_format=name)
    with open_source(f"zmq:{port}", rate_hz=RATE, sample_format=name) as source:
        assert collect(source, 3) == pytest.approx([*samples[:2], 1], abs=1.5 * step)


def test_the_source_joins_split_samples_and_zeroes_those_not_finite(port, peer, later):
    samples = ramp(100)
    samples[7] = np.nan
    data = samples.tobytes()
    push = peer("PUSH", "bind")
    with open_source(f"zmq:tcp://*:{port}", rate_hz=RATE) as source:
        got = later(collect, source, 100)
        for at in range(0, len(data), 13):
            push.send(data[at : at + 13])
            push.send(b"")
        assert np.array_equal(got.result(PATIENCE_S), np.nan_to_num(samples))
        assert "1 samples are NaN" in source.notes[0]
        assert not source.has_clock


def test_the_source_skips_a_key_and_tags_and_counts_a_gap(port, peer, later):
    publisher = peer("XPUB", "bind")
    with open_source(f"zmq:localhost:{port}", rate_hz=RATE) as source:
        got = later(collect, source, 30)
        publisher.recv()
        for header, start in ((GNU_RADIO_HEADER, 0), (tag_header(10), 10), (tag_header(99), 20)):
            publisher.send_multipart([b"a key", header + ramp(10, start).tobytes()])
        assert np.array_equal(got.result(PATIENCE_S), ramp(30))
        assert (source.overruns, source.has_clock) == (1, True)


@given(st.integers(0, len(GNU_RADIO_HEADER) - 1), st.binary(max_size=40))
def test_a_damaged_header_is_read_as_samples_or_skipped(cut, rest):
    assert split_tags(GNU_RADIO_HEADER[:cut]) == (None, GNU_RADIO_HEADER[:cut])
    message = GNU_RADIO_HEADER[:cut] + rest
    assert message.endswith(split_tags(message)[1])


def test_the_sink_gives_a_request_no_more_than_it_asks_for(port, peer, later):
    sent = later(send, f"zmq:{port}", ramp(12))
    requester = peer("REQ", "connect")
    for start, count in ((0, 5), (5, 5), (10, 2)):
        requester.send(struct.pack("<I", 5))
        assert requester.recv() == ramp(count, start).tobytes()
    sent.result(PATIENCE_S)


def test_the_sink_sends_the_key_that_a_subscriber_wants(port, peer, later):
    later(send, f"zmq:{port},tags", ramp(4))
    subscriber = peer("SUB", "connect")
    subscriber.subscribe(b"otfs")
    header = struct.pack("<HBQQ", 0x5FF0, 1, 0, 0)
    assert subscriber.recv_multipart() == [b"otfs", header + ramp(4).tobytes()]


@pytest.mark.parametrize("kinds", [("push", "push"), ("rep", "rep"), ("pub", "push")])
def test_the_source_says_when_it_is_quiet_and_outlives_its_sender(port, later, kinds):
    with open_source(f"zmq:{port}", rate_hz=RATE) as source:
        watchdog = threading.Timer(PATIENCE_S, source.stop)
        watchdog.start()
        pieces = source.pieces()
        for kind in kinds:
            sent = later(send, f"zmq:{port},{kind}", ramp(9))
            assert [len(next(pieces)), len(next(pieces))] == [9, 0]
            sent.result(PATIENCE_S)
        watchdog.cancel()


def test_a_stalled_reader_holds_up_the_sink_after_a_tenth_of_a_second_of_samples(port, later):
    written = []

    def flood(sink):
        for _ in range(200):
            sink.write(ramp(8192))
            written.append(8192)

    with (
        open_sink(f"zmq:{port}", rate_hz=RATE) as sink,
        open_source(f"zmq:{port}", rate_hz=RATE) as source,
    ):
        flooding = later(flood, sink)
        taken = len(next(source.pieces()))
        time.sleep(0.3)
        assert 0 < sum(written) - taken < 0.1 * RATE
        sink.stop()
        flooding.result(PATIENCE_S)


@pytest.mark.parametrize("option", ["", ",pub", ",rep", ",push"])
def test_stop_ends_the_wait_for_a_reader(port, option):
    with open_sink(f"zmq:{port}{option}", rate_hz=RATE) as sink:
        threading.Timer(0.05, sink.stop).start()
        started = time.monotonic()
        sink.write(ramp(10))
        assert time.monotonic() - started > 0.04


def test_a_port_alone_listens_on_the_loopback_interface_only(port):
    with open_sink(f"zmq:{port}", rate_hz=RATE) as sink:
        assert sink._socket.last_endpoint == f"tcp://127.0.0.1:{port}".encode()
        with pytest.raises(InputError, match=f"zmq:{port}: cannot listen .* choose another port"):
            open_sink(f"zmq:{port}", rate_hz=RATE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((text, "the address must be") for text in ("", "0", "65536", "udp://a:1", "ipc://")),
        ("{port},pull", "unknown option 'pull'; choose from bind, connect, tags, push"),
        ("{port},pub,rep", "only one of"),
    ],
)
def test_a_bad_name_is_refused(port, text, words):
    with pytest.raises(InputError, match=words):
        open_sink("zmq:" + text.format(port=port), rate_hz=RATE)


def test_a_file_is_not_replaced_by_a_socket(tmp_path):
    (path := tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="is not a socket"):
        open_sink(f"zmq:ipc://{path}", rate_hz=RATE)
    assert path.read_text() == "mine"


def test_another_reader_at_the_address_is_named(port, peer):
    peer("PULL", "bind")
    with open_source(f"zmq:{port}", rate_hz=RATE) as source:
        with pytest.raises(InputError, match=r"a PULL socket.*which way the samples go"):
            collect(source)


def test_another_program_at_the_address_is_named(later):
    def answer(server):
        with server.accept()[0] as client, suppress(OSError):
            client.sendall(b"220 hello\r\n")
            while client.recv(100):
                pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        later(answer, server)
        with open_source(f"zmq:{server.getsockname()[1]}", rate_hz=RATE) as source:
            with pytest.raises(InputError, match="does not speak ZeroMQ"):
                collect(source)


def test_a_missing_pyzmq_is_named_with_its_cure(port, monkeypatch):
    monkeypatch.setitem(sys.modules, "zmq", None)
    with pytest.raises(MissingToolError, match="pip install pyzmq"):
        open_source(f"zmq:{port}", rate_hz=RATE)
