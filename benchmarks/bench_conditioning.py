"""Measure the processor time of the conditioner and of `otfs channel`.

The figures are in docs/radio/conditioning.md and docs/lab/channels.md.
"""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model import Design, Profile, channel_file, send_file
from otfs_model.blocks.frontend import air
from otfs_model.files.samples.reader import PIECE
from otfs_model.link.fading import gaussian
from otfs_model.link.mixing import Pieces, carrier
from otfs_model.numeric.arrays import Array, Complexes
from otfs_model.radio import Mode, Piece, RadioRx, RadioTx, Reception
from otfs_model.radio.conditioning import ConditionedRx
from otfs_model.radio.conditioning.notches import Notches

Receive = Callable[[Pieces], Iterable[Reception]]


def _pieces(samples: Complexes) -> list[Complexes]:
    single: Array = samples.astype(np.complex64)
    return [single[at : at + PIECE] for at in range(0, len(single), PIECE)]


def _seconds(receive: Receive, pieces: list[Complexes]) -> float:
    return cpu_seconds(lambda: list(receive(pieces)))


class _Replay:
    """Stands in for `RadioRx` with the receptions that it gave before, and so takes no time."""

    def __init__(self, receptions: list[Reception], frame: int) -> None:
        self._receptions = receptions
        self._frame = frame
        self.cut = 0

    def receive(self, pieces: Pieces) -> Iterator[Reception]:
        waiting = list(self._receptions)
        position = 0
        for piece in pieces:
            position += len(piece)
            while waiting and waiting[0].sample + self._frame <= position:
                yield waiting.pop(0)


def clean(run: Run) -> None:
    """Time what the conditioner adds to a frame that needs no correction, and what a notch adds."""
    design = run.design("air")
    frames = run.size(64, 2)
    rng = np.random.default_rng(1)
    tx = RadioTx(design.replace(qam=4, code="1/2"), "float")
    sent = np.concatenate(list(tx.send(Piece(rng.bytes(99), 1, 0, 99) for _ in range(frames))))
    pieces = _pieces(sent + 0.03 * gaussian(rng, sent.shape))
    rx = ConditionedRx(design, "float")
    receptions = list(rx.receive(pieces))
    run.require(len(receptions) == frames and not rx.notes, "a clean recording gets no note")
    # The receiver's own time varies by more than the conditioner takes, so it is left out.
    rx._rx = _Replay(receptions, air.OVERSAMPLING * air.frame_symbols(design))  # type: ignore[assignment]
    run.at_most("a clean frame of air", 1e3 * _seconds(rx.receive, pieces) / frames, "ms", 0.3)
    for preset in ("air", "narrow"):
        design = run.design(preset) if preset == "air" else Design(preset)
        seconds = cpu_seconds(lambda: list(Notches(design, [0.01, 0.1]).cancel(pieces)))  # noqa: B023
        share = seconds * air.sample_rate(design) / len(sent)
        run.show(f"two notches on {preset}, in real time", 100 * share, "% core")


def _others(count: int) -> dict[str, Complexes]:
    """Return recordings without a frame."""
    rng = np.random.default_rng(2)
    noise = gaussian(rng, (count,))
    tones = sum(10 * carrier(0, count, frequency, 0, complex) for frequency in (0, 0.05, -0.13))
    symbols = np.fft.ifft(np.pad(gaussian(rng, (count // 160 + 1, 52)), ((0, 0), (0, 76))))
    ofdm = np.concatenate([symbols[:, -32:], symbols], 1).ravel()[:count]
    # A burst that repeats as the short preamble does passes the search's first two tests.
    decoy = np.tile(gaussian(rng, (count // 4096 + 1, 32)).repeat(2, 1), 64)
    decoy[:, 1024:] = 0
    return {
        "noise": noise,
        "three tones": noise + tones,
        "OFDM bursts": noise + 200 * ofdm * (np.arange(count) % 30000 < 12000),
        "periodic bursts": noise + 5 * decoy.ravel()[:count],
    }


def search(run: Run) -> None:
    """Compare the time on recordings without a frame with that of the receiver alone."""
    design = run.design("air")
    for name, samples in _others(run.size(1 << 22, 1 << 16)).items():
        pieces = _pieces(samples)
        for engine in ("fixed", "float"):
            label = f"{name}, {engine}"
            rx = ConditionedRx(design, engine)
            alone = _seconds(RadioRx(design, engine).receive, pieces)
            both = _seconds(rx.receive, pieces)
            run.require(not [*rx.receive(pieces), *rx.notes], f"{label}: no frame and no note")
            run.show(f"{label}: a sample, without the search", 1e9 * alone / len(samples), "ns")
            run.show(f"{label}: a sample, with it", 1e9 * both / len(samples), "ns")
            # The compiled receiver alone takes about as long as one FFT of the samples.
            if engine == "fixed":
                run.at_most(f"{label}: the ratio", both / alone, "times", 2)


def channel(run: Run) -> None:
    """Time `channel_file` on EVA with real delays and 16 rays, as a share of real time."""
    fading = Profile("eva", 300, fractional=True, rays=16)
    faults = {"cfo_hz": 150e3, "clock_ppm": 40}
    for design, most in ((Design("narrow"), 25), (run.design("air"), 100)):
        frames = run.size((1 << 21) // air.frame_symbols(design), 1)
        with tempfile.TemporaryDirectory() as name:
            source, sent = Path(name, "a.bin"), Path(name, "a.cf32")
            source.write_bytes(bytes(frames * Mode(design, "4-1/2").payload))
            rate_hz = air.sample_rate(design)
            lasts = send_file(source, sent, design, "float").samples / rate_hz
            for which, keys in (("", {}), (", 150 kHz and 40 ppm", faults)):
                work = partial(
                    channel_file,
                    sent,
                    os.devnull,
                    20,
                    fading,
                    design.replace(**keys),
                    format="cf32",
                )
                share = 100 * cpu_seconds(work) / lasts
                label = f"EVA at {rate_hz / 1e6:g} MS/s{which}"
                if keys:
                    run.show(label, share, "% core")
                else:
                    run.at_most(label, share, "% core", most)


if __name__ == "__main__":
    run_script(__doc__, clean, search, channel)
