"""The receiver is given only samples, and recovers from damage by itself."""

import tracemalloc
from functools import cache
from itertools import repeat

import numpy as np
import pytest

from otfs_model import MODES, Design, InputError, Profile
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.golden import FixedArithmetic
from otfs_model.blocks.frontend.synchroniser import Synchroniser
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.blocks.packet.packet import Header, Packet, pack, packet_of, unpack
from otfs_model.link.fading import gaussian
from otfs_model.link.impairments import at_receiver, through_paths
from otfs_model.radio.receiver import RadioRx
from otfs_model.radio.transmitter import Piece, RadioTx

AIR = Design("air")
CHEAP = AIR.replace(cfo_hz=80e3, clock_ppm=20, dc_offset=0.1)
FRAME, RATE_HZ = 68_224, 15.36e6
receiver = cache(RadioRx)


def payload(index):
    return np.random.default_rng(index).bytes(3000)


def send(modes, gap=0):
    parts = []
    for index, mode in enumerate(modes):
        tx = RadioTx(AIR.replace(**mode_keys(mode)))
        parts += [tx.symbols(Piece(payload(index), 1, 3000 * index, None)), np.zeros(gap * index)]
    symbols = np.pad(np.concatenate(parts), air.SPAN)
    return stages.shape_pulses(FixedArithmetic(), symbols, AIR.formats)


def hear(samples, snr_db, speed=None, design=CHEAP, lead=1234):
    pieces = [np.pad(samples, (lead, 200))]
    if speed is not None:
        paths = Profile("eva", speed, fractional=True, rays=16).draw(AIR, np.random.default_rng(5))
        pieces = through_paths(pieces, paths, AIR, 2)
    return np.concatenate([*at_receiver(pieces, design, RATE_HZ, air.POWER, snr_db, [6])])


def arrived(samples, engine="fixed"):
    """The index of each frame that passed. All that passes must have been sent."""
    packets = [x.packet for x in receiver(AIR, engine).receive([samples]) if x.packet.payload]
    assert all(x.payload == payload(x.header.offset // 3000) for x in packets)
    return [x.header.offset // 3000 for x in packets]


@cache
def five_frames():
    return hear(send(["16-1/2"] * 5), 20, 500)


@pytest.mark.parametrize(("engine", "gap"), [("fixed", 0), ("fixed", 333), ("float", 0)])
def test_every_mode_in_one_stream(engine, gap):
    frames = list(receiver(AIR, engine).receive([hear(send(MODES, gap), 24)]))
    assert [x.mode.name for x in frames] == list(MODES)
    assert [x.packet.payload for x in frames] == [payload(index) for index in range(12)]
    starts = 1234 + np.cumsum([0, *(FRAME + 2 * gap * np.arange(11))])
    assert [x.sample for x in frames] == pytest.approx(starts * (1 + 20e-6), abs=8)
    assert [x.cfo_hz for x in frames] == pytest.approx([80e3] * 12, abs=50)
    # The clock error sweeps the sampling phase. Averaged over that phase, symbol-rate samples of a
    # raised-cosine pulse hold 1 - roll-off / 4 of the power that they hold at its peak.
    snr_db = 24 + 10 * np.log10(1 - air.ROLL_OFF / 4)
    assert [x.snr_db for x in frames] == pytest.approx([snr_db] * 12, abs=0.5)
    assert np.mean([x.snr_db for x in frames]) == pytest.approx(snr_db, abs=0.2)


@pytest.mark.parametrize(
    ("mode", "speed", "snr_db"),
    [("4-1/2", 500, 7), ("16-3/4", 500, 19), ("16-3/4", 500, 45), ("64-3/4", 120, 27)],
)
def test_frames_arrive_through_moving_echoes(mode, speed, snr_db):
    assert arrived(hear(send([mode] * 3), snr_db, speed)) == [0, 1, 2]


@pytest.mark.parametrize("scale", [1e-30, 3e-3, 7e4, 1e30])
def test_at_any_scale(scale):
    assert arrived(five_frames()[: FRAME + 2000] * scale) == [0]


@pytest.mark.parametrize("cfo_hz", [-110e3, -7500, 0, 110e3])
def test_any_carrier_offset_within_reach(cfo_hz):
    heard = hear(send(["64-3/4"]), 25, design=CHEAP.replace(cfo_hz=cfo_hz), lead=0)
    (frame,) = receiver(AIR).receive([heard])
    assert frame.packet.payload == payload(0)
    assert frame.cfo_hz == pytest.approx(cfo_hz, abs=50)


def burst(x, at):
    x[at : at + 3000] += 30 * gaussian(np.random.default_rng(1), (3000,))
    return x


DAMAGE = {
    "one sample dropped": lambda x, at: np.delete(x, at),
    "many dropped": lambda x, at: np.delete(x, np.s_[at : at + 20_001]),
    "a burst": burst,
    "20 dB up": lambda x, at: np.concatenate([x[:at], 10 * x[at:]]),
    "20 dB down": lambda x, at: np.concatenate([x[:at], x[at:] / 10]),
    "silence": lambda x, at: np.concatenate([x[:at], np.zeros(9000), x[at:]]),
}


@pytest.mark.parametrize("at", [2 * FRAME + 1800, 2 * FRAME + 30_000], ids=["preamble", "rows"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_costs_only_the_frame_that_it_hits(damage, at):
    assert {0, 1, 3, 4} <= set(arrived(DAMAGE[damage](five_frames().copy(), at)))


@pytest.mark.parametrize("symbols", [600, 1000, 1400, 1700])
def test_a_frame_that_is_cut_off_early_does_not_hide_a_weaker_next(symbols):
    cut = 1.4 * five_frames()[: 1234 + 2 * symbols]
    assert arrived(np.concatenate([cut, five_frames()[1234 : FRAME + 2000]])) == [0]


def test_a_late_start_and_an_early_end():
    assert arrived(five_frames()[5000:-40_000]) == [1, 2, 3]


@pytest.mark.parametrize(
    "make",
    [
        lambda n: gaussian(np.random.default_rng(2), n.shape),
        lambda n: np.exp(0.3j * n) + 1e-3 * gaussian(np.random.default_rng(2), n.shape),
        lambda n: np.exp(2j * np.pi * n / 64),
        lambda n: np.full(n.shape, 0.5 + 0.1j),
        lambda n: np.zeros(n.shape, complex),
    ],
    ids=["noise", "a tone in noise", "a tone that repeats", "DC", "silence"],
)
@pytest.mark.parametrize("engine", ["fixed", "float"])
def test_what_is_no_frame_gives_none(make, engine):
    assert list(receiver(AIR, engine).receive([make(np.arange(300_000))])) == []


def test_the_golden_front_end_is_causal_and_ignores_piece_boundaries():
    a = FixedArithmetic()
    words = a.narrow(five_frames()[: 2 * FRAME + 5000] / 2, stages.CONVERTER)
    whole, pieced = Synchroniser(AIR, a).push(words), Synchroniser(AIR, a)
    cuts = np.sort(np.random.default_rng(3).integers(len(words), size=150))
    found = [frame for piece in np.split(words, cuts) for frame in pieced.push(piece)]
    assert [x[:4] for x in found] == [x[:4] for x in whole]
    assert len(whole) == 2
    for ours, theirs in zip(found, whole, strict=True):
        assert (ours.rows == theirs.rows).all()
        assert (ours.rows == a.narrow(ours.rows, AIR.formats.stored_sample)).all()


def test_a_longer_stream_takes_no_more_memory():
    noise, peaks = gaussian(np.random.default_rng(4), (FRAME,)), []
    for count in (4, 40):
        tracemalloc.start()
        assert list(receiver(AIR).receive(repeat(noise, count))) == []
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + noise.nbytes


def opened(data):
    return packet_of(unpack(data, 3), 3, len(data))


def test_any_wrong_bit_fails_the_packet():
    header = Header(3, 20, 9, 100, 120)
    good = pack(header, bytes(range(20)), 60)
    assert opened(good) == Packet(header, bytes(range(20)))
    for bit in range(8 * 56):
        bad = (int.from_bytes(good, "little") ^ 1 << bit).to_bytes(60, "little")
        assert opened(bad) == (Packet() if bit < 8 * 32 else Packet(header))


@pytest.mark.parametrize(
    "header", [Header(2, 4, 9, 0, 4), Header(3, 25, 9, 0, 25), Header(3, 4, 9, 1, 4)]
)
def test_a_header_that_contradicts_its_frame_or_itself_is_none(header):
    assert opened(pack(header, b"abcd", 60)) == Packet()


@pytest.mark.parametrize(
    ("rate_hz", "cure"), [(3.84e6, "give --preset narrow"), (2.048e6, "spacing_hz=2000$")]
)
def test_a_rate_that_is_too_low_names_the_design_that_has_it(rate_hz, cure):
    with pytest.raises(InputError, match=cure):
        air.require_rate(AIR, rate_hz)


def test_another_grid_and_guard():
    design = AIR.replace(doppler_bins=16, delay_bins=256, guard=16, qam=16, code="2/3")
    samples = np.concatenate([*RadioTx(design).send([Piece(b"small", 1, 0, 5)])])
    assert [x.packet.payload for x in RadioRx(design).receive([samples])] == [b"small"]


@pytest.mark.parametrize(
    ("design", "engine", "words"),
    [
        (Design("board"), "fixed", "preset air"),
        (AIR.replace(csi="true"), "fixed", "csi=estimated"),
        (AIR.replace(guard=200), "fixed", "guard"),
        (AIR.replace(doppler_bins=8, delay_bins=64), "fixed", "1024 symbols"),
        (AIR.replace(delay_bins=128, guard=32), "fixed", "the pilot repeats"),
        (AIR, "exact", "unknown engine"),
    ],
)
def test_refusals(design, engine, words):
    for end in (RadioTx, RadioRx):
        with pytest.raises(InputError, match=words):
            end(design, engine)
