"""The conditioner, on a small grid. Each fault is made here, and not by the project's channel."""

import tracemalloc
from functools import cache
from itertools import chain, repeat

import numpy as np
import pytest
from scipy.signal import resample_poly

from otfs_model import Design, InputError, receive_file, send_file
from otfs_model.blocks.frontend import air
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.link.pilots import zadoff_chu
from otfs_model.radio import Piece, RadioRx, RadioTx
from otfs_model.radio.conditioning import ConditionedRx, Findings, upconverted
from otfs_model.radio.conditioning.notches import Notches

DESIGN = Design("air", doppler_bins=16, delay_bins=128, guard=8)
RATE = air.sample_rate(DESIGN)
FRAME = air.OVERSAMPLING * air.frame_symbols(DESIGN)
PAD = 3000
RMS = air.POWER**0.5


@cache
def sent(frames=3, mode="4-1/2", design=DESIGN):
    tx = RadioTx(design.replace(**mode_keys(mode)))
    rng = np.random.default_rng(frames)
    size = tx.mode.payload
    pieces = [Piece(rng.bytes(size), 1, at * size, frames * size) for at in range(frames)]
    return np.pad(np.concatenate(list(tx.send(pieces))), PAD)


def turned(samples, hz, rate=RATE):
    return samples * np.exp(2j * np.pi * hz / rate * np.arange(len(samples)))


def tone(like, hz, db, rate=RATE):
    return turned(np.full(len(like), RMS * 10 ** (db / 20)), hz, rate)


def noisy(samples, snr_db, rate=RATE, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(samples), 2)) @ [1, 1j]
    return samples + noise * RMS * 10 ** (-snr_db / 20) * (rate / RATE) ** 0.5


def in_pieces(samples, size=7001):
    single = samples.astype(np.complex64)
    return [single[at : at + size] for at in range(0, len(single), size)]


def received(samples, design=DESIGN, **options):
    rx = ConditionedRx(design, **options)
    return list(rx.receive(in_pieces(samples))), rx


def passed(receptions):
    return [each.packet.payload is not None for each in receptions]


def alone(samples):
    return sum(passed(RadioRx(DESIGN).receive([samples])))


def decibels(error, reference):
    return 10 * np.log10(np.mean(np.abs(error) ** 2) / np.mean(np.abs(reference) ** 2))


def unbalanced(samples):
    """Make Q 1.5 dB too strong and 12 degrees askew, which leaves an image at -17.4 dB."""
    return samples.real + 1.19j * (samples * np.exp(0.21j)).imag


@pytest.mark.parametrize(
    ("mode", "fault", "rate", "hz", "words"),
    [
        ("16-3/4", lambda x: 1j * noisy(turned(x, 9e3), 25).conj(), RATE, -9e3, "inverted"),
        ("16-3/4", lambda x: noisy(turned(x, 35e3), 25), RATE, 35e3, "offset of 35 kHz"),
        (
            "16-3/4",
            lambda x: turned(resample_poly(noisy(x, 25), 13, 8), 1.25e6, 6.24e6) + 0.03,
            6.24e6,
            1.25e6,
            "offset of 1.25 MHz",
        ),
        ("4-1/2", lambda x: noisy(x + tone(x, 325e3, 3), 20), RATE, 0, "tone at 325 kHz"),
        ("64-5/6", lambda x: unbalanced(noisy(turned(x, 5e3), 35)), RATE, 5e3, "I/Q imbalance"),
    ],
    ids=["inverted", "just off centre", "far off centre", "tone", "imbalance"],
)
def test_a_file_arrives_whole_with_a_note(tmp_path, mode, fault, rate, hz, words):
    source, heard, output = (tmp_path / name for name in ("a.bin", "a.cf32", "b.bin"))
    source.write_bytes(np.random.default_rng(1).bytes(1500))
    send_file(source, heard, DESIGN, mode=mode)
    faulty = fault(np.pad(np.fromfile(heard, np.complex64), PAD))
    assert alone(faulty) == 0
    faulty.astype(np.complex64).tofile(heard)
    result = receive_file(heard, output, DESIGN, rate_hz=rate)
    assert output.read_bytes() == source.read_bytes()
    assert any(words in note for note in result.notes)
    assert [frame.cfo_hz for frame in result.frames] == pytest.approx(
        [hz] * len(result.frames), abs=100
    )
    assert result.frames[0].sample == pytest.approx(PAD * rate / RATE, abs=4)


@pytest.mark.parametrize(("snr_db", "hz", "echo"), [(200, 0, 0), (8, 25e3, 0), (30, 7500, 0.95)])
def test_a_clean_recording_is_received_exactly_as_without_it(snr_db, hz, echo):
    # An echo as strong as the first path makes some of the unique words' lines stand out.
    samples = noisy(turned(sent() + echo * np.roll(sent(), 8), hz), snr_db) + 0.1 * RMS
    receptions, rx = received(samples)
    plain = RadioRx(DESIGN).receive(in_pieces(samples))
    assert [each.delivery for each in receptions] == [each.delivery for each in plain]
    assert passed(receptions) == [True] * 3
    assert (rx.findings, rx.notes) == (Findings(), ())


@pytest.mark.parametrize("seed", range(6))
def test_one_weak_frame_is_found_anywhere_in_a_wide_band_after_noise(seed):
    rng = np.random.default_rng(seed)
    rate = 4 * RATE
    hz = rng.uniform(-0.4, 0.4) * rate
    lead = 8 * int(rng.integers(50_000)) * (seed % 3)
    wide = turned(np.pad(resample_poly(sent(1)[PAD:-PAD], 4, 1), (lead, 0)), hz, rate)
    is_inverted = bool(seed % 2)
    wide = noisy(wide, 4, rate, seed)
    receptions, rx = received(wide.conj() if is_inverted else wide, rate_hz=rate)
    assert passed(receptions) == [True]
    assert receptions[0].sample == pytest.approx(lead, abs=8)
    assert receptions[0].cfo_hz == pytest.approx(-hz if is_inverted else hz, abs=300)
    assert rx.findings.is_inverted == is_inverted


def test_every_frame_arrives_once_and_in_order_when_the_sender_retunes():
    bursts = [turned(sent(), hz) for hz in (400e3, 0, -150e3)]
    receptions, rx = received(noisy(np.concatenate(bursts), 12))
    assert passed(receptions) == [True] * 9
    starts = [burst * len(sent()) + PAD + at * FRAME for burst in range(3) for at in range(3)]
    assert [each.sample for each in receptions] == pytest.approx(starts, abs=2)
    assert (rx.findings.retunes, rx.cut) == (2, 0)
    assert rx.findings.shift_hz == pytest.approx(-150e3, abs=200)


def test_a_replay_keeps_the_timing_of_the_symbols():
    # Half a symbol off, this mode fails at this SNR. The rate gives 5.2 samples per symbol.
    rate = 2.6 * RATE
    wide = turned(resample_poly(np.pad(sent(4, "64-5/6"), (70_000, 0)), 13, 5), 2e6, rate)
    assert passed(received(noisy(wide, 22, rate), rate_hz=rate)[0]) == [True] * 4


def test_a_drift_is_followed_far_beyond_the_front_ends_range():
    samples = sent(24)
    seconds = np.arange(len(samples)) / RATE
    receptions, rx = received(noisy(samples * np.exp(1j * np.pi * 1.2e6 * seconds**2), 12))
    assert passed(receptions) == [True] * 24
    middle = (receptions[-1].sample + FRAME / 2) / RATE
    assert receptions[-1].cfo_hz == pytest.approx(1.2e6 * middle, abs=800)
    assert rx.findings.drift_hz_per_s == pytest.approx(1.2e6, rel=0.05)


def test_each_of_many_faults_is_named_with_its_level():
    x = sent(6, "16-1/2")
    air_side = turned(x + tone(x, 0, -8), 200e3) + tone(x, -610e3, 30)
    air_side = noisy(air_side, 25)
    receptions, rx = received((air_side + 0.1j * air_side.conj() + tone(x, 0, -3)).conj())
    assert passed(receptions) == [True] * 6
    found = rx.findings
    assert found.is_inverted
    assert found.shift_hz == pytest.approx(-200e3, abs=200)
    assert (found.image_db, found.leak_db, found.dc_db) == pytest.approx((-20, -8, -3), abs=2)
    assert found.tones[0] == pytest.approx((610e3, 30), rel=0.04)
    assert len(rx.notes) == 5 + len(found.tones)


def test_a_tone_that_starts_between_two_frames_costs_neither():
    x = sent(6)
    late = tone(x, -222e3, 10) * (np.arange(len(x)) >= PAD + 3 * FRAME)
    assert passed(received(noisy(x + late, 12))[0]) == [True] * 6


def test_the_signal_is_found_and_kept_beside_much_stronger_ones():
    rate = 4 * RATE
    wide = turned(resample_poly(sent(), 4, 1), -3e6, rate)
    for seed, (hz, db) in enumerate([(-1.1e6, 35), (4e6, 45)]):
        other = resample_poly(noisy(np.zeros(len(wide) // 16 + 1), 3 - db, seed=seed), 16, 1)
        wide = wide + turned(other[: len(wide)], hz, rate)
    receptions, rx = received(noisy(wide, 15, rate, 9), rate_hz=rate)
    assert passed(receptions) == [True] * 3
    assert rx.findings.neighbours_db > 20


def test_a_given_shift_picks_one_of_two_senders_and_gets_no_note():
    rate = 4 * RATE
    first, second = (resample_poly(sent(3, mode), 4, 1) for mode in ("4-1/2", "16-1/2"))
    both = turned(first, -3e6, rate) + turned(np.roll(second, 9000), 2e6, rate)
    receptions, rx = received(noisy(both, 20, rate), rate_hz=rate, shift_hz=2.01e6)
    assert [each.mode.name for each in receptions] == ["16-1/2"] * 3
    assert (passed(receptions), rx.notes) == ([True] * 3, ())


@pytest.mark.parametrize("is_inverted", [False, True])
def test_a_real_recording_in_either_sideband(is_inverted):
    rate = 3 * RATE
    x = sent().conj() if is_inverted else sent()
    parts = list(upconverted([x], DESIGN, rate_hz=rate, shift_hz=1.7e6, is_real=True))
    assert all(np.isrealobj(part) for part in parts)
    real = noisy(np.concatenate(parts), 20, rate).real
    receptions, rx = received(real, rate_hz=rate, is_real=True)
    assert passed(receptions) == [True] * 3
    assert receptions[0].cfo_hz == pytest.approx(1.7e6, abs=200)
    assert (rx.findings.is_inverted, rx.findings.image_db) == (is_inverted, None)


def test_a_later_call_starts_from_what_was_learnt():
    faulty = in_pieces(noisy(turned(sent(1), 300e3) + tone(sent(1), 1e5, 6), 15))
    rx = ConditionedRx(DESIGN)
    first = list(rx.receive(faulty))
    notes = rx.notes
    # Tuning to the carrier a second time would raise.
    rx._conditioner.acquire = None
    second = list(rx.receive(faulty))
    assert passed(first + second) == [True, True]
    assert (second[0].sample, rx.notes) == (first[0].sample, notes)
    rx.forget()
    assert rx.notes == ()


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_any_scale(scale):
    samples = scale * noisy(turned(sent(1), 300e3) + tone(sent(1), 1e5, 6) + RMS, 15)
    assert passed(received(samples)[0]) == [True]


def test_no_other_signal_gives_a_frame_or_a_note():
    silence = np.zeros(150_000)
    short = np.tile(sent(1)[PAD:][:1000], 150) * (np.arange(150_000) % 5000 < 1000)
    pulsed = tone(silence, 333e3, 20) * (np.arange(150_000) % 3000 < 700)
    for other in (silence, tone(silence, 1e5, 20), pulsed, turned(short, 4e5)):
        receptions, rx = received(noisy(other, 10))
        assert (receptions, rx.notes) == ([], ())
    assert received(silence)[0] == received(silence[:3])[0] == received(silence[:0])[0] == []


def test_memory_is_bounded_and_frames_leave_while_the_stream_goes_on():
    burst = in_pieces(noisy(turned(sent(1), 300e3) + tone(sent(1), 1e5, 6), 15))
    noise = in_pieces(noisy(np.zeros(1 << 15), 15), 1 << 15)[0]
    taken = []
    endless = (taken.append(1) or each.copy() for each in chain(burst, repeat(noise, 60), burst))
    receptions = ConditionedRx(DESIGN).receive(endless)
    assert next(receptions).packet.payload
    assert len(taken) < 10
    tracemalloc.start()
    assert passed(receptions) == [True]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * noise.nbytes


def test_a_notch_holds_narrow_back_by_under_2_ms_and_ignores_how_pieces_are_cut():
    design = Design("narrow")
    signal = noisy(np.zeros(60_000), 3)
    samples = signal + tone(signal, 0.1 * RATE, 40)
    counts = {"in": 0, "out": 0, "held": 0}

    def fed():
        for piece in in_pieces(samples, 100):
            counts["held"] = max(counts["held"], counts["out"] and counts["in"] - counts["out"])
            counts["in"] += len(piece)
            yield piece

    parts = []
    for part in Notches(design, [0.1]).cancel(fed()):
        counts["out"] += len(part)
        parts.append(part)
    assert 0 < counts["held"] / air.sample_rate(design) < 2e-3
    whole = np.concatenate(list(Notches(design, [0.1]).cancel(in_pieces(samples, 60_000))))
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-4)
    assert decibels(whole - signal, signal) < -35


def test_a_fading_leak_goes_and_the_unique_words_line_stays():
    design = DESIGN.replace(doppler_bins=64)
    x = sent(4, design=design)[PAD:-PAD]
    gain = 1 + turned(np.full(len(x), 0.5), 200)
    faded = (x + 0.3 * RMS) * gain
    notches = Notches(design, [0])
    notches.calibrate(faded[air.OVERSAMPLING * (air.SPAN // 2 + air.PREAMBLE + 8) :][: 64 * 256])
    error = np.concatenate(list(notches.cancel([faded]))) - x * gain
    line_db = 20 * np.log10(2 * abs(zadoff_chu(8).sum()) / 128)
    assert decibels(error, x * gain) < line_db - 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shift_hz": 721e3}, "--shift from -720000 to 720000"),
        ({"shift_hz": float("nan")}, "outside the band"),
        ({"rate_hz": 2e6}, "sample rate"),
        ({"rate_hz": 4e6, "is_real": True}, "--rate of 4800000"),
        ({"rate_hz": 6e6, "is_real": True, "shift_hz": 1e6}, "--shift from 1200000 to 1800000"),
    ],
)
def test_a_signal_outside_the_band_is_refused_at_the_call(options, words):
    with pytest.raises(InputError, match=words):
        ConditionedRx(DESIGN, **options)
    with pytest.raises(InputError, match=words):
        upconverted([], DESIGN, **options)


@pytest.mark.long
def test_the_core_is_played_to_again_like_the_model():
    samples = noisy(turned(sent(2), 300e3) + tone(sent(2), 1e5, 6), 15)
    model, core = (received(samples, engine=engine)[0] for engine in ("fixed", "rtl"))
    assert passed(core) == [True, True]
    assert [each[:1] + each[2:5] for each in core] == [each[:1] + each[2:5] for each in model]


def test_a_lock_on_the_pulses_roll_off_does_not_hide_the_signal():
    # The roll-off repeats the preamble a symbol rate away, where the receiver can lock on it.
    rate = 2 * RATE
    wide = noisy(turned(resample_poly(sent(), 2, 1), RATE / 2, rate), 30, rate)
    assert passed(received(wide, rate_hz=rate)[0]) == [True] * 3
