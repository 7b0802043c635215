"""How often the check of the fit gives a note: on sound frames, and on the usual mistakes.

`python -m experiments.misfit_notes [sound] [mistakes] [fades] [--seed S]` runs some parts, or all.
The status is 1 if a target is missed.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator

import numpy as np
from benchmarks.targets import Targets

from otfs_model import Design, Frame, Paths, Profile, Rayleigh, Static, Trial, detect, simulate
from otfs_model.link.channel import propagate
from otfs_model.numeric.transforms import demodulate, modulate
from otfs_model.receiver.diagnose.misfit import Misfit

THREE_PATHS = Static(Paths([0.8 + 0.1j, -0.3 + 0.4j, 0.2 - 0.25j], [0, 2, 5], [0.3, -1.4, 2.2]))
CHANNELS = (
    THREE_PATHS,
    Profile("eva", 120),
    Profile("eva", 500),
    Rayleigh((0, 1, 2, 3), (0, 1, 2, 3)),
)
GRIDS = ((8, 8), (8, 16), (16, 16), (16, 32))
DETECTORS = ("mp", "dt")


def small_design(grid: tuple[int, int], **settings: object) -> Design:
    """A design on which EVA has the delays and the Dopplers that it has on a 16 x 32 grid."""
    rows, columns = grid
    radio = {"spacing_hz": 15e3 * 32 / columns, "carrier_hz": 4e9 * 32 / columns * 16 / rows}
    return Design(doppler_bins=rows, delay_bins=columns, **radio, **settings)


def genie_errors(design: Design, trial: Trial) -> int:
    """The symbol errors of a matched filter that is told all other symbols: the noise's own."""
    x, frame = trial
    units = np.eye(x.size, dtype=complex).reshape(-1, *x.shape)
    echoes = (demodulate(propagate(modulate(unit), frame.paths, design.pulse)) for unit in units)
    columns = np.reshape(list(echoes), (x.size, -1))
    noise = frame.grid.ravel() - np.einsum("s,so->o", x.ravel(), columns)
    moved = np.einsum("so,o->s", columns.conj(), noise) / (np.abs(columns) ** 2).sum(1)
    qam = design.constellation
    return int((qam.nearest(x.ravel() + moved) != qam.nearest(x.ravel())).sum())


def sound(targets: Targets, seed: int) -> None:
    """A frame has diverged if it has over twice the genie's symbol errors, and two more."""
    counts: Counter[str] = Counter()
    for index in range(1000):
        rng = np.random.default_rng([seed, index, 1])
        settings = {"qam": (4, 16, 64)[index % 3], "detector": DETECTORS[index // 3 % 2]}
        design = small_design(GRIDS[rng.integers(len(GRIDS))], **settings)
        channel, snr_db = CHANNELS[rng.integers(len(CHANNELS))], rng.uniform(0, 40)
        trial = simulate(design, channel, snr_db, seed, index)
        found = detect(trial.frame, design)
        counts["tried"] += Misfit(design, trial.frame, found.x_est).is_doubtful and not found.notes
        if not found.notes:
            continue
        wrong, genie = int((found.x_est != trial.x).sum()), genie_errors(design, trial)
        if wrong > 2 * genie + 2:
            counts["diverged"] += 1
            counts[f"{design.detector}, {design.qam}-QAM"] += 1
        else:
            counts["noisy"] += 1
            print(f"frame {index}, {wrong} wrong and the genie {genie}: {found.notes[0]}")
        if "Likely cause" in found.notes[0] and "is sound" not in found.notes[0]:
            counts["blamed"] += 1
            print(f"frame {index}: {found.notes[0]}")
    targets.at_most("1,000 sound frames: notes on merely noisy ones", counts.pop("noisy", 0), "", 2)
    targets.show("notes that name a mistake that was not made", counts.pop("blamed", 0), "")
    targets.show("frames that cost trials and got no note", counts.pop("tried"), "")
    targets.show("notes on frames on which the detector diverged", counts.pop("diverged", 0), "")
    for name, count in sorted(counts.items()):
        targets.show(f"  of them {name}", count, "")


def spoiled(design: Design, frame: Frame) -> Iterator[tuple[str, str, Design, Frame]]:
    """Each mistake, the words that its note should have, and the input that has the mistake."""
    r, paths, energy = frame.samples, frame.paths, design.constellation.energy

    def made(r: np.ndarray = r, sigma_2: float = frame.sigma_2, **changes: np.ndarray) -> Frame:
        return Frame(Paths(**vars(paths) | changes), sigma_2, r=r)

    hertz = design.spacing_hz / design.doppler_bins
    other = design.replace(qam=20 - design.qam)
    yield "unit-power symbols", "unit power", design, made(r / energy**0.5, frame.sigma_2 / energy)
    yield "gains over sqrt(Es)", "multiply", design, made(gains=paths.gains / energy**0.5)
    yield "Dopplers in hertz", "in hertz", design, made(dopplers=paths.dopplers * hertz)
    yield "Dopplers of the other sign", "other sign", design, made(dopplers=-paths.dopplers)
    yield "a conjugated signal", "conjugated", design, made(r.conj())
    yield "I and Q swapped", "swapped", design, made(1j * r.conj())
    yield "a DC offset 9 dB under the signal", "DC", design, made(r + (energy / 8) ** 0.5)
    yield "the other QAM order", f"--qam {design.qam}", other, made()
    yield "delays from 1", "count from 1", design, made(delays=paths.delays + 1)


def mistakes(targets: Targets, seed: int) -> None:
    """Three paths of fixed powers, with random phases, delays and Dopplers, on 16 x 16."""
    frames = 20
    for qam, snr_db in ((4, 15), (16, 25)):
        noted: Counter[str] = Counter()
        named: Counter[str] = Counter()
        for index in range(frames):
            rng = np.random.default_rng([seed, index, 2])
            gains = np.sqrt([0.65, 0.25, 0.1]) * np.exp(2j * np.pi * rng.random(3))
            paths = Paths(gains, [0, *rng.integers(1, 7, 2)], rng.uniform(-3, 3, 3))
            design = Design(doppler_bins=16, delay_bins=16, qam=qam, detector=DETECTORS[index % 2])
            frame = simulate(design, Static(paths), snr_db, seed, index).frame
            for name, words, given_design, given in spoiled(design, frame):
                notes = " ".join(detect(given, given_design).notes)
                noted[name] += bool(notes)
                named[name] += words in notes.partition("Likely cause")[2]
        for name, count in noted.items():
            label = f"{qam}-QAM, {name} ({named[name]} named)"
            if name == "delays from 1":
                targets.show(label, count, "notes")
            else:
                targets.at_least(label, count, "notes", frames)


def fades(targets: Targets, seed: int) -> None:
    """The same mistakes on EVA, where a fade takes SNR away and may leave a mistake harmless."""
    for qam, snr_db in ((4, 15), (16, 25)):
        noted = harmful = 0
        for index in range(20):
            design = small_design((16, 16), qam=qam, detector=DETECTORS[index % 2])
            x, frame = simulate(design, Profile("eva", 500), snr_db, seed, index)
            for name, _, given_design, given in spoiled(design, frame):
                found = detect(given, given_design)
                if name != "delays from 1" and np.mean(found.x_est != x) > 0.1:
                    harmful, noted = harmful + 1, noted + bool(found.notes)
        label = f"{qam}-QAM on EVA, of {harmful} mistakes that spoil a tenth"
        targets.show(label, noted, "notes")


def main() -> bool:
    targets, parts = Targets(), {part.__name__: part for part in (sound, mistakes, fades)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    for name in args.parts or parts:
        parts[name](targets, args.seed)
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
