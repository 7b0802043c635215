"""Recordings that fail, each for one known cause, for `experiments.diagnosis` and for the tests.

A fault draws its own design, mode, severity and noise from the `Scene`'s generator. Its `expected`
is a pattern that a note must match: the cause, and the very flag where there is one.
"""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from otfs_model import Design, Received, receive_file
from otfs_model.blocks.frontend import air
from otfs_model.blocks.packet.modes import mode_keys
from otfs_model.numeric.arrays import Complexes
from otfs_model.radio import Piece, RadioTx
from otfs_model.radio.modes import NEEDED_SNR_DB
from otfs_model.radio.plan import longest_echo

SMALL = (
    Design("air", doppler_bins=16, delay_bins=128),
    Design("air", doppler_bins=16, delay_bins=256),
    Design("narrow"),
)
FRAMES = 3


@dataclass
class Failing:
    """The bytes of a recording, how `receive_file` is told to read them, and the right note."""

    data: bytes
    design: Design
    expected: str
    suffix: str = ".cf32"
    options: dict[str, Any] = field(default_factory=dict)

    def receive(self, folder: Path, engine: str = "fixed") -> Received:
        """Write the recording into `folder`, and receive it."""
        source, output = folder / f"recording{self.suffix}", folder / "received.bin"
        source.write_bytes(self.data)
        for earlier in folder.glob("*received.bin*"):
            earlier.unlink()
        return receive_file(source, output, self.design, engine, **self.options)

    def is_named(self, result: Received) -> bool:
        """Return whether one of the notes names the true cause."""
        return any(re.search(self.expected, note) for note in result.notes)


class Scene:
    """A sender of one design, and the random draws for one recording."""

    def __init__(self, rng: np.random.Generator, design: Design) -> None:
        self.rng = rng
        self.design = design

    @property
    def rate_hz(self) -> float:
        """The sender's sample rate."""
        return air.sample_rate(self.design)

    @property
    def frame(self) -> int:
        """The samples of one frame."""
        return air.OVERSAMPLING * air.frame_symbols(self.design)

    def pick(self, *choices: Any) -> Any:
        """Draw one of the choices."""
        return choices[self.rng.integers(len(choices))]

    def sent(self, mode: str = "16-3/4", **keys: Any) -> Complexes:
        """Return the frames of one file, with some silence on each side."""
        radio = RadioTx(self.design.replace(**mode_keys(mode), **keys))
        size = radio.mode.payload
        data = self.rng.bytes(FRAMES * size)
        file = int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())
        pieces = (
            Piece(data[at : at + size], file, at, len(data)) for at in range(0, len(data), size)
        )
        return np.pad(np.concatenate([*radio.send(pieces)]), 2 * self.rng.integers(300, 2000))

    def noise(self, count: int, snr_db: float = 0) -> Complexes:
        """Return the noise that gives the sender's signal this SNR."""
        parts = self.rng.normal(size=2 * count) * (air.POWER / 10 ** (snr_db / 10)) ** 0.5
        return np.asarray(parts.view(complex))

    def _echoes(self) -> Complexes:
        """Draw a still channel of power 1, with two weaker paths within the design's guard."""
        taps = np.zeros(2 * longest_echo(self.design) + 1, complex)
        taps[0] = 1
        delays = self.rng.choice(np.arange(1, len(taps)), 2, replace=False)
        taps[delays] = self.rng.uniform(0.1, 0.5, 2) * np.exp(2j * np.pi * self.rng.random(2))
        return np.asarray(taps / np.linalg.norm(taps))

    def heard(self, samples: Complexes, snr_db: float = 30) -> Complexes:
        """Return samples with noise and a small carrier offset, and half the time with echoes."""
        if self.pick(True, False):
            samples = np.convolve(samples, self._echoes())[: len(samples)]
        cycles = self.rng.uniform(-1e-3, 1e-3) * np.arange(len(samples)) + self.rng.random()
        return samples * np.exp(2j * np.pi * cycles) + self.noise(len(samples), snr_db)

    def failing(self, samples: Complexes, expected: str, **options: Any) -> Failing:
        """Return samples as a recording of 32-bit floats."""
        data = samples.astype(np.complex64).tobytes()
        return Failing(data, options.pop("design", self.design), expected, options=options)

    def stored(self, values: Any, suffix: str, expected: str) -> Failing:
        """Return an array's bytes as a recording with this suffix."""
        return Failing(values.tobytes(), self.design, expected, suffix)


def _words(samples: Complexes, scale: float, code: str, zero: float = 0) -> Any:
    return np.rint(samples.view(float) * scale + zero).astype(code)


def _flag(name: str, hz: float) -> str:
    return re.escape(f"{name} {hz / 1e6:.9g}e6")


def _noise_alone(s: Scene) -> Failing:
    taps = s.pick([1.0], signal.firwin(31, 0.8))
    noise = np.convolve(s.noise(4 * s.frame), np.asarray(taps, complex)) + s.noise(
        4 * s.frame + len(taps) - 1, 30
    )
    return s.failing(np.asarray(noise + 0.1, complex), "noise alone")


def _silence(s: Scene) -> Failing:
    return s.stored(np.full(8 * s.frame, 127, np.uint8), ".cu8", "silent")


def _tone_alone(s: Scene) -> Failing:
    tone = np.exp(2j * np.pi * s.rng.uniform(0.05, 0.4) * np.arange(4 * s.frame))
    return s.failing(s.heard(tone, s.rng.uniform(0, 30)), "only a steady tone")


def _ofdm(s: Scene) -> Failing:
    size, used = s.pick((64, 52), (256, 120), (1024, 600))
    grid = np.zeros((4 * s.frame // size, size), complex)
    grid[:, :used] = s.rng.choice([1, 1j, -1, -1j], (len(grid), used))
    symbols = np.fft.ifft(np.roll(grid, -used // 2, 1), norm="ortho")
    samples = np.hstack([symbols[:, -size // 8 :], symbols]).ravel()
    return s.failing(s.heard(samples / 3, 20), "another system")


def _fm(s: Scene) -> Failing:
    voice = signal.lfilter([0.1], [1, -0.98], s.rng.normal(size=4 * s.frame))
    return s.failing(s.heard(np.exp(0.5j * np.cumsum(voice)) / 3, 20), "another system")


def _too_weak_for_mode(s: Scene) -> Failing:
    mode = s.pick("4-3/4", "16-1/2", "16-3/4", "64-2/3", "64-5/6")
    snr_db = NEEDED_SNR_DB[mode] - s.rng.uniform(1.5, 5)
    return s.failing(s.heard(s.sent(mode), snr_db), "too weak")


def _too_weak_to_find(s: Scene) -> Failing:
    return s.failing(s.heard(s.sent("4-1/2"), s.rng.uniform(-8, -5)), "too weak")


def _compressed(s: Scene) -> Failing:
    wide = signal.resample_poly(s.sent(s.pick("64-3/4", "64-5/6")), 2, 1)
    saturation = air.POWER * 10 ** (s.rng.uniform(0, 3) / 10)
    wide /= (1 + (np.abs(wide) ** 2 / saturation) ** 2) ** 0.25
    return s.failing(s.heard(signal.resample_poly(wide, 1, 2)), "distortion.*amplifier")


def _clipped(s: Scene) -> Failing:
    values = s.heard(s.sent("64-3/4")).view(float) * 32768 * s.rng.uniform(4, 8)
    return s.stored(np.clip(values, -32768, 32767).astype("<i2"), ".cs16", "clipping distorts")


def _too_few_bits(s: Scene) -> Failing:
    words = _words(s.heard(s.sent("64-3/4"), 35), s.rng.uniform(3, 5), "i1")
    return s.stored(words, ".cs8", "quantisation.*raise")


def _no_q(s: Scene) -> Failing:
    return s.failing(s.heard(s.sent()).real + s.noise(1, 60), "one of I and Q is missing")


def _wrong_rate(s: Scene) -> Failing:
    up, down = s.pick((125, 96), (2, 1), (3, 4), (625, 384), (4, 1))
    samples = signal.resample_poly(s.heard(s.sent(), 22), up, down)
    samples += s.noise(len(samples), 35)
    return s.failing(samples, _flag("--rate", s.rate_hz * up / down))


def _rate_slightly_wrong(s: Scene) -> Failing:
    given = s.rate_hz * (1 + s.pick(-1, 1) * s.rng.uniform(0.003, 0.02))
    return s.failing(s.heard(s.sent(), 22), _flag("--rate", s.rate_hz), rate_hz=given)


def _wrong_shift(s: Scene) -> Failing:
    samples = signal.resample_poly(s.sent(), 3, 1)
    samples = samples * np.exp(2j * np.pi * 0.25 * np.arange(len(samples)))
    options = {"rate_hz": 3 * s.rate_hz, "shift_hz": -0.75 * s.rate_hz}
    return s.failing(s.heard(samples), r"give --shift \d", **options)


def _integers_as_floats(s: Scene) -> Failing:
    words = _words(s.heard(s.sent(), 22), s.pick(1500, 20000), "<i2")
    return s.stored(words, ".cf32", "--format int16;")


def _floats_as_integers(s: Scene) -> Failing:
    values = s.heard(s.sent(), 22).astype(np.complex64)
    return s.stored(values, s.pick(".cs16", ".cs8", ".cf64"), "--format float32;")


def _wrong_sign(s: Scene) -> Failing:
    samples = s.heard(s.sent(), 22)
    if s.pick(True, False):
        return s.stored(_words(samples, 90, "u1", 127.5), ".cs8", "--format uint8;")
    return s.stored(_words(samples, 90, "i1"), ".cu8", "--format int8;")


def _byte_order(s: Scene) -> Failing:
    words = _words(s.heard(s.sent(), 22), s.pick(1500, 20000), ">i2")
    return s.stored(words, ".cs16", "byte order; give --format int16be;")


def _wrapped(s: Scene) -> Failing:
    words = _words(s.sent(), 32767, "<i4").astype("<i2") << 4 >> 4
    if s.pick(True, False):
        return s.stored(words, ".cs16", "wrapped.*--bits 12")
    return s.failing(s.heard((words / 4096).view(complex), 25), "wrapped.*--bits 12")


def _real_as_pairs(s: Scene) -> Failing:
    samples = signal.resample_poly(s.heard(s.sent(), 25), 2, 1)
    values = (samples * 1j ** np.arange(len(samples))).real.astype(np.float32)
    found = s.stored(values, ".cf32", "give --real")
    found.options["rate_hz"] = 2 * s.rate_hz
    return found


def _other_preset(s: Scene) -> Failing:
    sender = Scene(s.rng, Design("narrow"))
    return s.failing(s.heard(sender.sent(), 22), "--preset narrow;", design=Design("air"))


def _other_grid(s: Scene) -> Failing:
    rows = s.design.doppler_bins * s.pick(1, 4) // 2
    samples = s.heard(s.sent(doppler_bins=rows), 22)
    return s.failing(samples, f"another design.*give --doppler-bins {rows};")


def _other_guard(s: Scene) -> Failing:
    guard = s.design.guard + s.pick(4, 8, 12)
    samples = s.heard(s.sent(guard=guard), 22)
    return s.failing(samples, f"another design.*give --set guard={guard};")


def _other_code_length(s: Scene) -> Failing:
    length = s.pick(648, 1296)
    samples = s.heard(s.sent(code_length=length), 22)
    return s.failing(samples, f"another design.*--set code_length={length};")


def _long_echo(s: Scene) -> Failing:
    samples = s.sent()
    delay = round(2 * s.design.guard * s.rng.uniform(1.1, 4))
    echo = s.rng.uniform(0.4, 0.8) * np.exp(2j * np.pi * s.rng.random()) * np.roll(samples, delay)
    return s.failing(s.heard(samples + echo), "^echoes arrive")


def _doppler(s: Scene) -> Failing:
    samples = s.sent()
    rows = np.arange(len(samples)) / (2 * s.design.delay_bins)
    highest = s.rng.uniform(0.35, 0.7)

    def path(delay: int) -> Complexes:
        angles, phases = 2 * np.pi * s.rng.random((2, 8, 1))
        gain = np.exp(2j * np.pi * highest * np.cos(angles) * rows + 1j * phases).sum(0)
        return np.asarray(gain / 24**0.5 * np.roll(samples, delay))

    return s.failing(s.heard(path(0) + path(2) + path(4)), "Doppler spread")


def _phase_noise(s: Scene) -> Failing:
    samples = s.sent("64-3/4")
    per_row = s.rng.uniform(0.2, 0.6)
    steps = s.rng.normal(size=len(samples)) * (per_row / (2 * s.design.delay_bins)) ** 0.5
    return s.failing(s.heard(samples * np.exp(1j * np.cumsum(steps))), "phase noise")


def _inside_a_frame(s: Scene, samples: Complexes) -> int:
    """Draw an index in the rows of the last frame."""
    end = int(np.flatnonzero(samples)[-1])
    return end - round(2 * s.design.symbols * s.rng.uniform(0.3, 0.7))


def _lost_samples(s: Scene) -> Failing:
    samples = s.sent()
    at = _inside_a_frame(s, samples) - s.frame
    kept = np.delete(samples, np.s_[at : at + s.rng.integers(20, 600)])
    return s.failing(s.heard(kept), "samples are lost")


def _burst(s: Scene) -> Failing:
    samples = s.sent()
    at, count = _inside_a_frame(s, samples), s.design.symbols // 16
    samples[at : at + count] += s.noise(count, -s.rng.uniform(8, 15))
    return s.failing(s.heard(samples), "burst of interference")


def _gain_step(s: Scene) -> Failing:
    samples = s.sent("64-3/4")
    samples[_inside_a_frame(s, samples) :] *= 10 ** (-s.rng.uniform(12, 20) / 20)
    return s.failing(s.heard(samples, 45), "level steps")


def _ends_early(s: Scene) -> Failing:
    samples = s.sent()
    return s.failing(s.heard(samples[: _inside_a_frame(s, samples)]), "recording ends")


def _not_samples(s: Scene) -> Failing:
    return Failing(s.rng.bytes(16 * s.frame), s.design, "not samples", s.pick(".cf32", ".cs16"))


FAULTS: dict[str, Callable[[Scene], Failing]] = {
    "noise alone": _noise_alone,
    "silence": _silence,
    "a tone alone": _tone_alone,
    "an OFDM signal": _ofdm,
    "an FM signal": _fm,
    "too weak for the mode": _too_weak_for_mode,
    "too weak to be found": _too_weak_to_find,
    "a compressed amplifier": _compressed,
    "clipping": _clipped,
    "too few bits": _too_few_bits,
    "a dead Q channel": _no_q,
    "no --rate": _wrong_rate,
    "a slightly wrong --rate": _rate_slightly_wrong,
    "a wrong --shift": _wrong_shift,
    "integers read as floats": _integers_as_floats,
    "floats read as another type": _floats_as_integers,
    "a wrong sign": _wrong_sign,
    "a wrong byte order": _byte_order,
    "words wrapped at 12 bits": _wrapped,
    "one real channel read as I and Q": _real_as_pairs,
    "another preset": _other_preset,
    "another grid": _other_grid,
    "another guard": _other_guard,
    "another code length": _other_code_length,
    "an echo beyond the guard": _long_echo,
    "Doppler beyond the design": _doppler,
    "phase noise": _phase_noise,
    "lost samples": _lost_samples,
    "a burst of interference": _burst,
    "a step in gain": _gain_step,
    "a recording that ends early": _ends_early,
    "a file of random bytes": _not_samples,
}
