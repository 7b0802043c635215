"""The link's protocol, between two stations on a simulated clock and with no samples."""

import itertools
import random
import statistics
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otfs_model import MODES, Design, InputError
from otfs_model.apps.link.adaptation import Advisor
from otfs_model.apps.link.datagrams import MOST_BYTES, Feedback, LinkFrame, Record, piece_of
from otfs_model.apps.link.fair_queue import MOST_FLOWS, Datagram
from otfs_model.apps.link.framing import MOST_RUNS
from otfs_model.apps.link.pacing import MOST_LATE_S, Pacer
from otfs_model.apps.link.station import Heard, Station, frame_seconds
from otfs_model.blocks.packet.packet import Header, Packet
from otfs_model.radio import Mode, Piece
from otfs_model.radio.modes import NEEDED_SNR_DB

NARROW = Design("narrow")
FRAME_S = frame_seconds(NARROW)
PAYLOADS = {name: Mode(NARROW, name).payload for name in MODES}
RUNS = itertools.count(1)


def station(mode="16-3/4", queue_s=None):
    return Station(NARROW, mode, next(RUNS), queue_s)


def heard(piece, mode=0, snr_db=30, has_passed=True):
    header = Header(mode, len(piece.payload), *piece[1:])
    return Heard(Packet(header, piece.payload) if has_passed else Packet(), mode, snr_db, 0)


def offer(sender, *datagrams, flow="a", now=0):
    sender.offer([Datagram(0, flow, data) for data in datagrams], now)


def frames_of(sender):
    return [piece for piece, _ in iter(lambda: sender.next_frame(0), None)]


def delivered(receiver, pieces):
    return [record.data for piece in pieces for record in receiver.hear(heard(piece), 0)]


def numbered(count, size):
    return [number.to_bytes(4).ljust(size, bytes([number % 251])) for number in range(count)]


def cross(sender, receiver, now, snr_db=30, penalty_db=0):
    """Pass one frame's time. A frame fails if the SNR is below its mode's need and the penalty."""
    if not (frame := sender.next_frame(now)):
        return []
    piece, mode = frame
    assert len(piece.payload) <= mode.payload
    has_passed = snr_db >= NEEDED_SNR_DB[mode.name] + penalty_db
    return receiver.hear(heard(piece, mode.number, snr_db, has_passed), now)


def times(seconds, start=0):
    return [start + step * FRAME_S for step in range(round(seconds / FRAME_S))]


sizes = st.sampled_from([0, 1, 801, 802, 803, 1604, MOST_BYTES]) | st.integers(0, 3000)


@settings(max_examples=40)
@given(st.lists(sizes, max_size=20), st.floats(0, 0.5), st.randoms(use_true_random=True))
def test_datagrams_arrive_whole_and_in_order_or_are_counted(lengths, loss, rng):
    sender, receiver = station("4-1/2", queue_s=60), station()
    datagrams = [b"first", *map(rng.randbytes, lengths), b"last"]
    pieces = []
    for group in (datagrams[:1], datagrams[1:-1], datagrams[-1:]):
        offer(sender, *group)
        pieces += frames_of(sender)
    kept = [pieces[0], *(piece for piece in pieces[1:-1] if rng.random() >= loss), pieces[-1]]
    arrived = delivered(receiver, kept)
    remaining = iter(datagrams)
    assert all(data in remaining for data in arrived)
    counts = receiver.counts(0)
    assert len(arrived) + counts.datagrams_lost == len(datagrams) == sender.counts(0).datagrams_sent
    assert counts.frames_failed == len(pieces) - len(kept)
    assert arrived == datagrams or len(kept) < len(pieces)


def test_a_lone_datagram_leaves_at_once_and_small_ones_share_a_frame():
    sender = station()
    assert sender.next_frame(0) is None
    offer(sender, b"alone")
    assert len(frames_of(sender)) == 1
    offer(sender, *numbered(47, 50))
    assert len(frames_of(sender)) == 1


def test_a_failed_frame_counts_once_although_it_also_leaves_a_gap():
    sender, receiver = station(), station()
    offer(sender, *numbered(4, 2503))
    for piece, has_passed in zip(frames_of(sender), (True, False, False, True), strict=True):
        receiver.hear(heard(piece, has_passed=has_passed), 0)
    counts = receiver.counts(0)
    assert (counts.frames_passed, counts.frames_failed, counts.datagrams_lost) == (2, 2, 2)


def test_a_receiver_may_join_inside_a_datagram():
    sender = station()
    datagrams = numbered(3, 6000)
    offer(sender, *datagrams)
    assert delivered(station(), frames_of(sender)[1:]) == datagrams[1:]


def test_a_restarted_sender_is_heard_at_once_and_its_old_run_is_not_repeated():
    old, new, receiver = station(), station(), station()
    offer(old, b"a", bytes(6000))
    offer(new, bytes([1]) * 6000)
    old_frames, new_frames = frames_of(old), frames_of(new)
    pieces = [*old_frames[:2], *new_frames, old_frames[0], *new_frames]
    assert delivered(receiver, pieces) == [b"a", bytes([1]) * 6000]
    assert receiver.counts(0).frames_ignored == 1 + len(new_frames)


def test_a_wild_frame_number_does_not_shut_the_sender_out():
    pieces = [piece_of(LinkFrame(1, number, 0, (Record(0, b"x"),))) for number in (0, 2**40, 1, 2)]
    assert len(delivered(station(), pieces)) == 4


@pytest.mark.parametrize(
    ("size", "words"),
    [(100, "otfs receive"), (None, "otfs receive"), (0xFF4C494E4B000002, "another version")],
)
def test_frames_of_a_file_or_another_version_are_ignored_with_a_note(size, words):
    receiver = station()
    assert delivered(receiver, [Piece(b"0123456789", 1, 0, size)]) == []
    assert receiver.counts(0).frames_ignored == 1
    assert words in receiver.notes[0]


def test_senseless_frames_take_bounded_memory_and_the_link_works_afterwards():
    rng = random.Random(1)
    receiver = station("auto")
    tracemalloc.start()
    for number in range(2000):
        # One run never ends its datagram, and the others are new each time or random.
        endless = LinkFrame(0, number, 0, (Record(0, bytes(2000), number % 50 == 0, False),))
        flags = [rng.random() < 0.5 for _ in range(2)]
        record = Record(rng.randrange(64), bytes(2000), *flags)
        report = Feedback(rng.getrandbits(64), 0, rng.randrange(256))
        wild = LinkFrame(rng.getrandbits(64), rng.getrandbits(49), number, (record,), report)
        noise = piece_of(wild)._replace(payload=rng.randbytes(rng.randrange(40)))
        for piece in (piece_of(endless), piece_of(wild), noise):
            assert all(len(each.data) == 2000 for each in receiver.hear(heard(piece), 0))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < MOST_RUNS * MOST_BYTES
    assert len(receiver.notes) < 10
    assert receiver.conditions(0).tx_mode == "4-1/2"
    sender = station()
    offer(sender, bytes(9000))
    assert delivered(receiver, frames_of(sender)) == [bytes(9000)]


def test_fragments_that_add_up_to_too_much_are_not_delivered():
    flags = [(True, False), *[(False, False)] * 40, (False, True)]
    frames = [LinkFrame(1, n, 0, (Record(0, bytes(2000), *x),)) for n, x in enumerate(flags)]
    assert delivered(station(), map(piece_of, frames)) == []


def overloaded(bulk_bytes, seconds=3):
    """Offer twice the air's rate, and 50 Hz beside it. Return the sender and both flows' delays."""
    sender, receiver = station(), station()
    delays = {b"b": [], b"s": []}
    offered = 0
    for step, now in enumerate(times(seconds)):
        while offered * bulk_bytes < 2 * (step + 1) * PAYLOADS["16-3/4"]:
            offer(sender, (b"b" + step.to_bytes(4)).ljust(bulk_bytes), flow="bulk", now=now)
            offered += 1
        if step % 4 == 0:
            offer(sender, (b"s" + step.to_bytes(4)).ljust(50), flow="small", now=now)
        for record in cross(sender, receiver, now):
            delays[record.data[:1]].append((step - int.from_bytes(record.data[1:5])) * FRAME_S)
    sender.abandon()
    counts = sender.counts(seconds)
    small = len(times(seconds)[::4])
    assert counts.datagrams_sent + counts.datagrams_dropped == offered + small
    assert len(delays[b"s"]) >= small - 1
    assert counts.bytes_sent > 0.98 * PAYLOADS["16-3/4"] * len(times(seconds))
    return delays[b"b"], delays[b"s"]


def test_overload_drops_whole_datagrams_and_delay_does_not_build_up():
    bulk, _ = overloaded(1316)
    assert max(bulk) <= 0.4 + FRAME_S
    assert max(bulk[-500:]) <= 0.1 + FRAME_S


@pytest.mark.parametrize("bulk_bytes", [200, 1316, 60000])
def test_a_small_flow_is_not_stuck_behind_a_bulk_one(bulk_bytes):
    _, small = overloaded(bulk_bytes)
    assert statistics.median(small) == 0
    assert max(small) <= FRAME_S


def test_bulk_flows_share_the_air_by_bytes():
    sender, receiver = station(), station()
    offer(sender, *[bytes(2000)] * 40, flow="a")
    offer(sender, *[bytes(200)] * 400, flow="b")
    lengths = [len(data) for data in delivered(receiver, frames_of(sender)[:32])]
    assert lengths.count(200) == pytest.approx(10 * lengths.count(2000), rel=0.1)


def test_a_burst_within_the_limit_arrives_whole():
    sender, receiver = station(), station()
    burst = numbered(140, 1316)
    offer(sender, *burst)
    assert [x.data for now in times(0.5) for x in cross(sender, receiver, now)] == burst


def test_a_stalled_sink_costs_counted_datagrams_and_bounded_memory():
    sender = station()
    offer(sender, *[b""] * 100_000)
    for flow in range(2 * MOST_FLOWS):
        offer(sender, bytes(1000), flow=flow)
    assert sender.conditions(0).queue_s < 0.6
    assert sender.next_frame(1) is None
    assert sender.counts(1).datagrams_dropped == 100_000 + 2 * MOST_FLOWS


def converse(near, far, clock, snr_db=lambda now: 30, penalty_db=0, has_return=True):
    """Keep `near` saturated, and return the bytes that `far` gets."""
    received = 0
    for now in clock:
        if near.conditions(now).queue_s < 0.02:
            offer(near, *[bytes(1316)] * 8, now=now)
        received += sum(len(x.data) for x in cross(near, far, now, snr_db(now), penalty_db))
        if has_return:
            cross(far, near, now, snr_db(now), penalty_db)
    return received


@pytest.mark.parametrize("far_mode", ["auto", "4-1/2"])
def test_auto_follows_the_reports_and_falls_back_when_they_stop(far_mode):
    near, far = station("auto"), station(far_mode)
    assert near.conditions(0).tx_mode == "4-1/2"
    converse(near, far, times(0.1))
    assert near.conditions(0.1)[:4:3] == ("64-5/6", 30)
    converse(near, far, times(0.6, start=0.1), has_return=False)
    assert near.conditions(0.7)[:4:3] == ("4-1/2", None)
    converse(near, station(far_mode), times(0.1, start=0.7))
    assert near.conditions(0.8).tx_mode == "64-5/6"


@pytest.mark.parametrize("penalty_db", [0, 2, 5])
def test_auto_keeps_near_the_best_mode_in_a_sweep(penalty_db):
    def snr_db(now):
        return 8 + 20 * abs(now / 10 - 1)

    def best(now):
        usable_db = snr_db(now) - penalty_db
        return max(size for mode, size in PAYLOADS.items() if NEEDED_SNR_DB[mode] <= usable_db)

    received = converse(station("auto"), station(), times(20), snr_db, penalty_db)
    assert received > 0.85 * sum(map(best, times(20)))


def test_auto_gives_up_an_order_that_fails_at_any_snr_and_tries_it_again_later():
    advisor = Advisor()
    advised = []
    for _ in range(2000):
        advised.append(MODES[advisor.mode])
        advisor.learn(advisor.mode, 24, not advised[-1].startswith("64"))
    assert advised[-1000:].count("16-5/6") > 950
    for _ in range(2000):
        advisor.learn(advisor.mode, 24, True)
    assert MODES[advisor.mode] == "64-5/6"


def test_auto_recovers_from_a_sudden_fade_in_which_only_failures_are_heard():
    near, far = station("auto"), station("4-1/2")
    converse(near, far, times(1))
    converse(near, far, times(0.25, start=1), lambda now: 7)
    assert converse(near, far, times(0.1, start=1.25), lambda now: 7) > 15 * PAYLOADS["4-1/2"]


@pytest.mark.parametrize(
    ("modes", "most_frames"),
    [(("16-3/4", "16-3/4"), 0), (("auto", "16-3/4"), 21), (("auto", "auto"), 21)],
)
def test_idle_ends_are_silent_but_for_the_probes_of_auto(modes, most_frames):
    ends = [station(mode) for mode in modes]
    for now in times(2):
        cross(*ends, now)
        cross(*ends[::-1], now)
    assert all(end.counts(2).frames_sent <= most_frames for end in ends)
    assert ends[0].conditions(2).tx_mode == modes[0].replace("auto", "64-5/6")


def test_a_report_about_another_sender_is_not_followed():
    near = station("auto")
    near.hear(heard(piece_of(LinkFrame(0, 0, 0, report=Feedback(0, 30, 11)))), 0)
    assert near.conditions(0).tx_mode == "4-1/2"


def test_a_design_whose_frames_hold_too_little_is_refused():
    tiny = Design("narrow", doppler_bins=16, delay_bins=64, guard=16, code_length=648)
    with pytest.raises(InputError, match="choose more bins"):
        Station(tiny, None, 0)


def test_the_pacer_keeps_the_mean_rate_and_starts_afresh_after_a_stall():
    now = [0.0]

    def oversleep(seconds):
        now[0] += seconds + 0.003

    pacer = Pacer(oversleep, lambda: now[0])
    for step in range(1000):
        now[0] += 0.1 if step == 500 else 0
        pacer.spend(0.002)
    assert (now[0], pacer.slips) == (pytest.approx(2, abs=0.004), 0)
    now[0] += 2 * MOST_LATE_S
    stalled_until = now[0]
    pacer.spend(0.002)
    assert now[0] > stalled_until
    assert pacer.slips == 1
