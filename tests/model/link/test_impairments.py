"""The simulated radios and the air between them: each fault has the size that it is given."""

import os
import threading

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import welch

from otfs_model import AWGN, Design, InputError, Paths, Profile, channel_file, send_file
from otfs_model.apps.transfer.channel import propagated
from otfs_model.blocks.frontend import air
from otfs_model.link.impairments import through_paths
from otfs_model.link.noise import Noise
from otfs_model.link.power import PowerMeter

GRID = {"doppler_bins": 16, "delay_bins": 128, "guard": 8}
FLAGS = ("--doppler-bins", 16, "--delay-bins", 128, "--set", "guard=8")
DESIGN = Design("air", **GRID)
RATE = air.sample_rate(DESIGN)
EVA = Profile("eva", 300, fractional=True, rays=16)
QUIET = np.zeros(0, np.complex64)
# Three samples that release a44b7f1 gave in the test that uses them.
RELEASED = [(0.1948022 + 0.2128488j), (-0.0189766 - 0.054183j), (-0.1378991 - 0.1573715j)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(np.random.default_rng(0).bytes(1500))
    send_file("file", "sent.cf32", DESIGN)


def read(name):
    return np.fromfile(name, np.complex64)


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def decibels(samples, reference):
    return 10 * np.log10(power(samples) / power(reference))


def impaired(otfs, *flags, source="sent.cf32"):
    assert otfs("channel", source, "-o", "out.cf32", "--snr", 150, *FLAGS, *flags, "--json").json
    return read("out.cf32")


def test_the_noise_is_numpys_however_it_is_divided():
    values = np.empty(400_000)
    noise = Noise([3, 1])
    for part in np.split(values, [1, 5, 5, 700, 100_000]):
        noise.fill(part, 2)
    expected = 2 * np.random.default_rng([3, 1]).standard_normal(len(values))
    assert np.abs(expected).max() > 2 * 3.7, "the ziggurat's tail is reached"
    np.testing.assert_allclose(values, expected, atol=1e-12)


@pytest.mark.parametrize("size", [977, 10**6])
def test_paths_delay_and_turn_a_signal_as_their_formula_says(size):
    times = np.arange(6000)
    frequencies = np.array([-0.3, 0.02, 0.21])

    def signal(at):
        return np.exp(2j * np.pi * np.outer(at, frequencies)).sum(1)

    paths = Paths([1, 0.5j, -0.3, 0.2], [0, 1.3, 1.3, 9.75], [0.4, -3, 2, 40])
    pieces = np.split(signal(times), range(size, len(times), size))
    result = np.concatenate(list(through_paths(pieces, paths, DESIGN, 2)))
    expected = sum(
        gain * signal(times - 2 * delay) * np.exp(1j * np.pi * doppler * times / DESIGN.symbols)
        for gain, delay, doppler in zip(paths.gains, paths.delays, paths.dopplers, strict=True)
    )
    assert len(result) == len(times) + 20
    np.testing.assert_allclose(result[40:5990], expected[40:5990], atol=5e-3)


def test_a_leak_a_tone_and_an_image_have_their_levels_and_their_order(otfs):
    sent = read("sent.cf32")
    heard = impaired(otfs, "--leak", -15, "--cfo", 1e5, "--tone", "-3e5:-5", "--iq-image", -20)
    turn = np.exp(2j * np.pi * 1e5 / RATE * np.arange(len(sent)))
    # The leak moves with the carrier, the tone does not, and all three have an image.
    parts = np.stack([sent * turn, turn, turn**-3], 1)
    parts = np.hstack([parts, parts.conj()])
    gains = np.linalg.lstsq(parts, heard)[0]
    assert decibels(heard - parts @ gains, sent) < -90
    levels = [decibels(part, sent) for part in (parts * gains).T]
    assert levels == pytest.approx([0, -15, -5, -20, -35, -25], abs=0.05)


def test_a_drift_adds_to_the_offset(otfs):
    sent = read("sent.cf32")
    seconds = np.arange(len(sent)) / RATE
    expected = sent * np.exp(2j * np.pi * (2e4 * seconds - 3e6 * seconds**2 / 2))
    np.testing.assert_allclose(impaired(otfs, "--cfo", 2e4, "--drift", -3e6), expected, atol=1e-4)


def test_phase_noise_has_its_linewidth(otfs):
    np.ones(300_000, np.complex64).tofile("carrier.cf32")
    heard = impaired(otfs, "--phase-noise", 4e4, source="carrier.cf32")
    hz, density = welch(heard, RATE, nperseg=4096, detrend=False, return_onesided=False)
    # Half of a Lorentzian's power lies within its 3 dB width.
    assert density[np.abs(hz) <= 2e4].sum() / density.sum() == pytest.approx(0.5, abs=0.03)


def test_the_amplifier_saturates_at_its_back_off_and_keeps_the_mean_power(otfs):
    gaussian = np.random.default_rng(1).normal(size=(100_000, 2)) @ [1e-3, 1e-3j]
    gaussian.astype(np.complex64).tofile("gaussian.cf32")
    heard = impaired(otfs, "--backoff", 4, source="gaussian.cf32")
    assert decibels(heard, gaussian) == pytest.approx(0, abs=0.05)
    gains = np.abs(heard / gaussian)
    at_saturation = np.argmin(np.abs(np.abs(gaussian) ** 2 - power(gaussian) * 10**0.4))
    assert gains[at_saturation] / gains.max() == pytest.approx(2**-0.25, abs=0.002)


def through_fifo(source, output, snr_db, **options):
    os.mkfifo(fifo := f"{output}.fifo")
    with open(source, "rb") as stream:  # noqa: PTH123
        data = stream.read()

    def feed():
        with open(fifo, "wb") as pipe:  # noqa: PTH123
            pipe.write(data)

    feeder = threading.Thread(target=feed)
    feeder.start()
    result = channel_file(fifo, output, snr_db, format="cf32", **options)
    feeder.join()
    return result


@pytest.mark.parametrize("run", [channel_file, through_fifo])
@pytest.mark.parametrize(("first_snr_db", "lead"), [(40, 400_000), (40, 20_000), (12, 400_000)])
def test_noise_before_the_signal_does_not_set_the_snr(run, first_snr_db, lead):
    channel_file("sent.cf32", "led.cf32", first_snr_db, design=DESIGN, lead=lead)
    run("led.cf32", "out.cf32", 5, design=DESIGN, seed=1)
    signal = read("led.cf32")[lead:]
    added = read("out.cf32")[lead:] - signal
    # Half of the noise lies in a bandwidth equal to the symbol rate.
    assert decibels(signal, added) + 3.01 == pytest.approx(5, abs=0.15)


def test_a_seed_gives_the_same_samples_from_a_file_and_a_pipe_as_in_release_a44b7f1():
    options = {"channel": EVA, "design": DESIGN.replace(cfo_hz=2e4, clock_ppm=20), "seed": 3}
    np.tile(read("sent.cf32"), 6).tofile("long.cf32")
    channel_file("long.cf32", "a.cf32", 10, lead=100, **options)
    through_fifo("long.cf32", "b.cf32", 10, lead=100, **options)
    np.testing.assert_allclose(read("b.cf32"), read("a.cf32"), atol=2e-6)
    assert read("a.cf32")[[50, 5000, 350_000]] == pytest.approx(RELEASED, abs=2e-6)


def test_a_quiet_input_gets_all_its_samples_out_and_time_does_not_jump():
    sent = read("sent.cf32")
    design = DESIGN.replace(clock_ppm=40, cfo_hz=1e4, phase_noise_hz=10)
    whole = np.concatenate(list(propagated([sent], design, EVA, 20)))
    parts = list(propagated([sent[:30_000], QUIET, sent[30_000:]], design, EVA, 20))
    quiet = [len(part) for part in parts].index(0)
    assert sum(map(len, parts[:quiet])) >= 30_000
    differences = np.abs(np.concatenate(parts) - whole)
    assert np.count_nonzero(differences > 1e-3) < 20
    assert {part.dtype for part in parts} == {np.dtype(np.complex64)}


def test_a_live_link_is_not_held_back_by_the_measurement():
    silence = np.zeros(9600, np.complex64)
    frame = 3 * read("sent.cf32")[:6700]
    stream = [silence] * 20 + [frame] + [silence] * 20
    meter = PowerMeter(Paths([1], [0], [0]), DESIGN, 2, air.POWER)
    taken = []
    held = [
        len(taken) - 1 - index
        for index, _ in enumerate(meter.measuring(taken.append(1) or piece for piece in stream))
    ]
    assert held[7:] == [0] * 13 + [1] + [0] * 20
    assert meter.received == pytest.approx(power(frame), rel=0.01)


def test_the_snr_can_change_with_time():
    pieces = [np.zeros(38_400, np.complex64)] * 3
    parts = list(propagated(pieces, DESIGN, AWGN, lambda seconds: 30 - 1000 * seconds))[:3]
    snrs = [10 * np.log10(2 * air.POWER / power(part)) for part in parts]
    assert snrs == pytest.approx([30, 20, 10], abs=0.1)


def test_a_real_recording_stays_real_and_gets_its_snr_and_offset():
    rate = 3 * RATE
    send_file("file", "a.wav", DESIGN, rate_hz=rate, shift_hz=2e6, real=True, format="float32")
    options = {"design": DESIGN, "out_format": "float32"}
    channel_file("a.wav", "b.wav", 10, **options)
    sent, heard = (wavfile.read(name)[1] for name in ("a.wav", "b.wav"))
    # Real noise spreads over half of the sample rate, which is three symbol rates.
    assert decibels(sent, heard - sent) + 10 * np.log10(3) == pytest.approx(10, abs=0.1)
    channel_file("a.wav", "b.wav", 99, **options | {"design": DESIGN.replace(cfo_hz=1e6)})
    hz, density = welch(wavfile.read("b.wav")[1], rate)
    assert np.average(hz, weights=density) == pytest.approx(3e6, rel=0.01)
    with pytest.raises(InputError, match="no I and Q"):
        channel_file("a.wav", "b.wav", 10, design=DESIGN.replace(iq_image_db=-20))


def test_the_formats_of_input_and_output_are_told_apart(otfs, tmp_path):
    command = ("channel", "sent.cf32", "-o", "x.sigmf-meta", "--snr", 99, *FLAGS)
    otfs(*command, "--format", "cs16").refused("--out-format cs16")
    assert otfs(*command, "--out-format", "cs16", "--gain", 0, "--json").json["notes"] == []
    stored = np.fromfile("x.sigmf-data", np.int16).reshape(-1, 2) @ [1, 1j] / 2**15
    np.testing.assert_allclose(stored, read("sent.cf32"), atol=1e-4)
    (tmp_path / "x.sigmf-data").rename("raw")
    channel_file("raw", "other", 99, design=DESIGN, format="cs16", out_format="cf32")
    np.testing.assert_allclose(read("other"), read("sent.cf32"), atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--tone", "1e5"), "--tone 1.3e6:-5"),
        (("--tone", "2e6:0"), "outside the band"),
        (("--tone", "nan:0"), "tone_hz"),
        (("--iq-image", 20), "iq_image_db"),
        (("--phase-noise", -1), "phase_noise_hz"),
        (("--out-format", "mp3"), "unknown format"),
    ],
)
def test_a_senseless_fault_is_refused_and_nothing_is_written(otfs, tmp_path, flags, words):
    otfs("channel", "sent.cf32", "-o", "out.cf32", "--snr", 9, *FLAGS, *flags).refused(words)
    assert not (tmp_path / "out.cf32").exists()


@pytest.mark.parametrize(
    ("sweep", "delivered"),
    [
        ("cfo_hz=0,5e5", [1, 1]),
        ("tone_db=-200,10", [1, 1]),
        ("leak_db=-200,0", [1, 1]),
        ("backoff_db=12,-5", [1, 0]),
        ("phase_noise_hz=1,2e4", [1, 0]),
        ("drift_hz_per_s=0,1e8", [1, 0]),
    ],
)
def test_a_study_sweeps_the_faults_and_runs_the_conditioner(otfs, sweep, delivered):
    flags = ("--engine", "radio", "--mode", "16-3/4", "--channel", "awgn", "--set", "tone_hz=1e5")
    run = otfs(
        "ber",
        *flags,
        *FLAGS,
        "--snr",
        25,
        "--frames",
        1,
        "--workers",
        1,
        "--sweep",
        sweep,
        "--json",
    )
    assert [point["delivered"] for point in run.json["points"]] == delivered
