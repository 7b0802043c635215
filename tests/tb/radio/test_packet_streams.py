"""Datagrams cross both of the radio's cores, by way of the byte streams of `packets:PATH`."""

import numpy as np

from otfs_model.apps.link.fair_queue import Datagram
from otfs_model.apps.link.station import Heard, Station
from otfs_model.radio.packets import PacketSink, PacketSource
from otfs_tb.radio.packet_relay import packets_in, relay

GOOD_DB = 28
HOPELESS_DB = 8


def test_datagrams_cross_both_cores_and_a_bad_frame_costs_only_its_own(design, tx, rx, tmp_path):
    rng = np.random.default_rng(1)
    sender = Station(design, "16-3/4", run=1)
    # Three datagrams share a frame, one has a frame to itself, and the last spans three.
    batches = [[rng.bytes(size) for size in sizes] for sizes in ([0, 1, 50], [99], [1000])]
    with PacketSink(f"packets:{tmp_path}/sent") as sink:
        for batch in batches:
            sender.offer([Datagram(0, 0, data) for data in batch], now=0)
            while sender.has_data:
                sink.write(*sender.next_frame(now=0))

    with (tmp_path / "sent").open("rb") as sent, (tmp_path / "heard").open("wb") as heard:
        for number, packet in enumerate(packets_in(sent)):
            heard.write(relay(tx, rx, packet, HOPELESS_DB if number == 1 else GOOD_DB, rng))
    assert tx.read("refused") == 0

    receiver = Station(design, None, run=2)
    with PacketSource(f"packets:{tmp_path}/heard", design) as source:
        frames = [Heard(x.packet, x.mode.number, x.snr_db, x.cfo_hz) for x in source.receptions()]
        assert source.notes == []
    assert [frame.packet.payload is not None for frame in frames] == [True, False, True, True, True]
    arrived = [record.data for frame in frames for record in receiver.hear(frame, now=0)]
    assert arrived == [*batches[0], *batches[2]]
