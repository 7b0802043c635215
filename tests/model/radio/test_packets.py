"""`packets:PATH`: the cores' packet streams, in short reads, among garbage and through FIFOs."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otfs_model import MODES, Design, InputError
from otfs_model.blocks.packet.packet import Contents, Header, header_fields
from otfs_model.radio import Mode, Piece, RadioTx
from otfs_model.radio.packets import PacketParser, PacketSink, PacketSource, is_packets
from otfs_model.radio.ports import Delivery

DESIGN = Design("air", doppler_bins=16, delay_bins=128, guard=8)
MODE = Mode(DESIGN, MODES[5])
PIECE = Piece(b"hello", 7, 0, None)


def delivered(payload, passed=True, fields=None):
    """Return a packet as `radio-rx` gives it. With `fields`, those are a header that failed."""
    header_passed = fields is None
    fields = fields or header_fields(Header(MODE.number, len(payload), 7, 0, None))
    report = {"sample": 9, "cfo": 0, "snr": 0, "level": -8, "mode": MODE.number, "iterations": 2}
    report |= {"header_passed": int(header_passed), "passed": int(passed and header_passed)}
    return Delivery(Contents(fields, payload, header_passed, passed), report).words


def claiming(length):
    """Return a packet whose header failed its CRC, and still looks as if `length` bytes follow."""
    return delivered(b"", fields=header_fields(Header(MODE.number, length, 7, 0, None)))


def parsed(data, step):
    parser = PacketParser(DESIGN)
    found = [x for at in range(0, len(data), step) for x in parser.feed(data[at : at + step])]
    return [x.packet.payload for x in (*found, *parser.finish())], parser


PACKETS = st.one_of(
    st.binary(max_size=60).map(lambda payload: (delivered(payload), payload)),
    st.binary(max_size=60).map(lambda payload: (delivered(payload, False), None)),
    st.binary(min_size=28, max_size=28).map(lambda fields: (delivered(b"", fields=fields), None)),
    st.integers(0, 200).map(lambda length: (claiming(length), None)),
)


@settings(max_examples=40)
@given(st.lists(PACKETS, max_size=6), st.integers(1, 300))
def test_reads_of_any_size_give_every_packet(packets, step):
    payloads, parser = parsed(b"".join(words for words, _ in packets), step)
    assert (payloads, parser.skipped) == ([payload for _, payload in packets], 0)


@pytest.mark.parametrize("step", [1, 10**4])
def test_a_failed_header_whose_length_ends_at_a_later_report_gives_no_payload(step):
    good = delivered(b"good")
    assert parsed(claiming(len(good)) + good, step)[0] == [None, b"good"]


@pytest.mark.parametrize("step", [1, 10**4])
def test_a_payload_that_looks_like_reports_is_kept(step):
    payload = np.full(50, 256, "<u4").tobytes()
    assert parsed(2 * delivered(payload), step)[0] == [payload, payload]


@pytest.mark.parametrize("step", [1, 7, 10**5])
@pytest.mark.parametrize(
    "garbage",
    [b"x", bytes(999), b"\x01" * 999, np.random.default_rng(1).bytes(9999)]
    + [delivered(bytes(300))[part] for part in (slice(50), slice(5, None))],
    ids=["a byte", "zeros", "ones", "noise", "a start", "an end"],
)
def test_garbage_costs_only_itself(garbage, step):
    payloads, parser = parsed(delivered(b"one") + garbage + delivered(b"two"), step)
    assert (payloads, parser.gaps, parser.skipped) == ([b"one", b"two"], 1, len(garbage))


def test_garbage_takes_no_more_memory_than_a_packet():
    parser = PacketParser(DESIGN)
    rng = np.random.default_rng(2)
    for _ in range(50):
        list(parser.feed(rng.integers(3, size=2000, dtype=np.uint8).tobytes()))
        assert len(parser._data) < Mode(DESIGN, MODES[-1]).room + 44


def test_a_pause_loses_nothing_and_frees_what_a_cut_packet_holds_up():
    parser = PacketParser(DESIGN)
    long = delivered(bytes(300))
    assert [*parser.feed(long[:99]), *parser.pause()] == []
    assert len([*parser.feed(long[99:] + long[:99] + delivered(b"two"))]) == 1
    assert [x.packet.payload for x in parser.pause()] == [b"two"]


def test_a_file_holds_what_the_transmitter_takes(tmp_path):
    name = f"packets:{tmp_path}/out"
    assert is_packets(name)
    with PacketSink(name) as sink:
        sink.write(PIECE, MODE)
    assert (tmp_path / "out").read_bytes() == RadioTx(MODE.design).words(PIECE)
    with PacketSource(name, DESIGN) as source:
        assert list(source.receptions()) == []
        assert "36 bytes were no packet" in source.notes[0]


def test_a_fifo_gives_each_packet_at_once_and_stop_ends_the_wait(tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    with PacketSource(f"packets:{path}", DESIGN) as source, path.open("wb", 0) as writer:
        writer.write(delivered(b"one"))
        receptions = source.receptions()
        reception = next(receptions)
        assert (reception.packet.payload, reception.mode.name) == (b"one", MODE.name)
        threading.Timer(0.05, source.stop).start()
        assert list(receptions) == []


def test_a_fifo_is_written_for_one_reader_after_another_until_stopped(tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    with PacketSink(f"packets:{path}") as sink, ThreadPoolExecutor() as pool:
        for _ in range(2):
            writing = pool.submit(sink.write, PIECE, MODE)
            with path.open("rb", 0) as reader:
                assert reader.read(99) == RadioTx(MODE.design).words(PIECE)
            writing.result(30)
        threading.Timer(0.05, sink.stop).start()
        sink.write(PIECE, MODE)


def test_a_reader_can_open_a_fifo_before_the_first_packet(tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    with PacketSink(f"packets:{path}") as sink, path.open("rb", 0) as reader:
        sink.write(PIECE, MODE)
        assert reader.read(99) == RadioTx(MODE.design).words(PIECE)


def test_a_path_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(InputError, match="names no file"):
        PacketSink("packets:")
    with pytest.raises(InputError, match=r"cannot write packets:.*Is a directory"):
        PacketSink(f"packets:{tmp_path}")
    with pytest.raises(InputError, match=r"cannot read packets:.*No such file"):
        PacketSource(f"packets:{tmp_path}/absent", DESIGN)
