"""Count how often the check of the fit gives a note, on valid frames and on common mistakes."""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.script import Run, run_script
from otfs_model import Design, Frame, Paths, Profile, Rayleigh, Static, Trial, detect, simulate
from otfs_model.link.channel import propagate
from otfs_model.numeric.arrays import Complexes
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
# The QAM orders on which mistakes are tried, each with its SNR in dB.
CASES = ((4, 15), (16, 25))


def small_design(grid: tuple[int, int], **settings: Any) -> Design:
    """Return a design on which EVA has the same delays and Dopplers as on a 16 x 32 grid."""
    rows, columns = grid
    radio = {"spacing_hz": 15e3 * 32 / columns, "carrier_hz": 4e9 * 32 / columns * 16 / rows}
    return Design(doppler_bins=rows, delay_bins=columns, **radio, **settings)


def genie_errors(design: Design, trial: Trial) -> int:
    """Count the errors due to noise alone: those of a matched filter given all other symbols."""
    x, frame = trial
    units = np.eye(x.size, dtype=complex).reshape(-1, *x.shape)
    echoes = (demodulate(propagate(modulate(unit), frame.paths, design.pulse)) for unit in units)
    columns = np.reshape(list(echoes), (x.size, -1))
    noise = frame.grid.ravel() - np.einsum("s,so->o", x.ravel(), columns)
    moved = np.einsum("so,o->s", columns.conj(), noise) / (np.abs(columns) ** 2).sum(1)
    qam = design.constellation
    return int((qam.nearest(x.ravel() + moved) != qam.nearest(x.ravel())).sum())


def valid(run: Run) -> None:
    """Count the notes on valid frames.

    A note is deserved if the detector diverged: if it made more than 2 g + 2 symbol errors, where g
    is the count of `genie_errors`.
    """
    seed = run.args.seed
    counts: Counter[str] = Counter()
    for index in range(run.size(1000, 6)):
        rng = np.random.default_rng([seed, index, 1])
        settings = {"qam": (4, 16, 64)[index % 3], "detector": DETECTORS[index // 3 % 2]}
        design = small_design(GRIDS[rng.integers(len(GRIDS))], **settings)
        channel = CHANNELS[rng.integers(len(CHANNELS))]
        snr_db = rng.uniform(0, 40)
        trial = simulate(design, channel, snr_db, seed, index)
        found = detect(trial.frame, design)
        counts["tried"] += Misfit(design, trial.frame, found.x_est).is_doubtful and not found.notes
        if not found.notes:
            continue
        wrong = int((found.x_est != trial.x).sum())
        genie = genie_errors(design, trial)
        if wrong > 2 * genie + 2:
            counts["diverged"] += 1
            counts[f"{design.detector}, {design.qam}-QAM"] += 1
        else:
            counts["noisy"] += 1
            print(f"frame {index}, {wrong} wrong and the genie {genie}: {found.notes[0]}")
        if "Likely cause" in found.notes[0] and "the errors are the" not in found.notes[0]:
            counts["blamed"] += 1
            print(f"frame {index}: {found.notes[0]}")
    run.at_most("1,000 valid frames: notes on merely noisy ones", counts.pop("noisy", 0), "", 2)
    run.show("notes that name a mistake that was not made", counts.pop("blamed", 0), "")
    run.show("frames that cost trials and got no note", counts.pop("tried"), "")
    run.show("notes on frames on which the detector diverged", counts.pop("diverged", 0), "")
    for name, count in sorted(counts.items()):
        run.show(f"  of them {name}", count, "")


def spoiled(design: Design, frame: Frame) -> Iterator[tuple[str, str, Design, Frame]]:
    """Yield each mistake's name, a phrase that its note should hold, and the spoiled input."""
    r = frame.samples
    paths = frame.paths
    energy = design.constellation.energy

    def made(r: Complexes = r, sigma_2: float = frame.sigma_2, **changes: Any) -> Frame:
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


def mistakes(run: Run) -> None:
    """Count the notes on each mistake, with three random paths of fixed powers on 16 x 16."""
    seed = run.args.seed
    frames = run.size(20, 1)
    for qam, snr_db in CASES[: run.size(None, 1)]:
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
                run.show(label, count, "notes")
            else:
                run.at_least(label, count, "notes", frames)


def fades(run: Run) -> None:
    """Count them on EVA, where a fade lowers the SNR and a mistake may do no further harm."""
    seed = run.args.seed
    for qam, snr_db in CASES[: run.size(None, 1)]:
        noted = harmful = 0
        for index in range(run.size(20, 1)):
            design = small_design((16, 16), qam=qam, detector=DETECTORS[index % 2])
            x, frame = simulate(design, Profile("eva", 500), snr_db, seed, index)
            for name, _, given_design, given in spoiled(design, frame):
                found = detect(given, given_design)
                if name != "delays from 1" and np.mean(found.x_est != x) > 0.1:
                    harmful += 1
                    noted += bool(found.notes)
        label = f"{qam}-QAM on EVA, of {harmful} mistakes that spoil a tenth"
        run.show(label, noted, "notes")


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1)


if __name__ == "__main__":
    run_script(__doc__, valid, mistakes, fades, options=options)
