"""The datagram format is what its page says, and its parser survives anything."""

import struct
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otfs_model.apps.link.datagrams import (
    IP_PORT,
    Feedback,
    LinkFrame,
    Record,
    SenselessError,
    frame_of,
    is_link,
    link_version,
    piece_of,
)
from otfs_model.blocks.packet.packet import Header

SIZE = 0xFF4C494E4B000001

records = st.builds(
    Record, st.integers(0, IP_PORT), st.binary(max_size=40), st.booleans(), st.booleans()
)
runs = st.integers(0, 2**64 - 1)
frames = st.builds(
    LinkFrame,
    runs,
    st.integers(0, 2**48 - 1),
    st.integers(0, 2**32 - 1),
    st.lists(records, max_size=5).map(tuple),
    st.none()
    | st.builds(Feedback, runs, st.integers(-128, 127).map(lambda x: x / 2), st.integers(0, 11)),
    st.booleans(),
)


def header(payload, run=7, number=3, size=SIZE):
    return Header(0, len(payload), run, number, size)


def sealed(body, run=7, number=3):
    """Return a payload with the right CRC, as docs/radio/datagrams.md defines it."""
    return struct.pack("<I", zlib.crc32(struct.pack("<QQ", run, number) + body)) + body


def test_the_example_of_the_manual_is_what_is_sent():
    frame = LinkFrame(
        7, 3, 5, (Record(0, b"hi"), Record(IP_PORT, b"E", True, False)), Feedback(9, 21.5, 6), True
    )
    body = bytes.fromhex("03 05000000 0900000000000000 2b 06 c0 0200 6869 bf 0100 45")
    assert piece_of(frame) == (sealed(body), 7, 3, SIZE)


@given(frames)
def test_a_frame_comes_back_as_it_was_sent(frame):
    payload, run, number, size = piece_of(frame)
    assert frame_of(header(payload, run, number, size), payload) == frame


@pytest.mark.parametrize(
    ("size", "version"),
    [(None, None), (0, None), (2**63 - 1, None), (SIZE - 2, None), (SIZE, 1), (SIZE + 1, 2)],
)
def test_only_its_own_sizes_mark_a_link(size, version):
    assert link_version(header(b"", size=size)) == version
    assert is_link(header(b"", size=size)) == (version is not None)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "inside a header"),
        ("04 00000000", "reserved flag"),
        ("02 00000000 0900", "inside a header"),
        ("02 00000000 0900000000000000 2b 0c", "names no mode"),
        ("00 00000000 c0 02", "inside a header"),
        ("00 00000000 c0 0300 6869", "inside a record"),
    ],
)
def test_a_malformed_payload_is_refused_with_its_cause(body, cause):
    payload = sealed(bytes.fromhex(body))
    with pytest.raises(SenselessError, match=cause):
        frame_of(header(payload), payload)


def test_the_crc_covers_every_byte_and_the_frames_identity():
    payload = piece_of(LinkFrame(7, 3, 0, (Record(0, b"hello"),))).payload
    damaged = [
        (header(payload), payload[:at] + bytes([payload[at] ^ 1]) + payload[at + 1 :])
        for at in range(len(payload))
    ]
    moved = [(header(payload, run=8), payload), (header(payload, number=4), payload)]
    for each in (*damaged, *moved):
        with pytest.raises(SenselessError, match="CRC"):
            frame_of(*each)


@settings(max_examples=400)
@given(frames, st.integers(0, 200), st.integers(0, 6), st.binary(max_size=6))
def test_whatever_passes_the_crc_is_refused_or_read_exactly(frame, at, cut, inserted):
    body = piece_of(frame).payload[4:]
    at %= len(body) + 1
    payload = sealed(body[:at] + inserted + body[at + cut :])
    try:
        parsed = frame_of(header(payload), payload)
    except SenselessError:
        return
    assert piece_of(parsed).payload == payload
