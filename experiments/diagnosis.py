"""Count how often `receive` names the true cause of a failure, for docs/radio/troubleshooting.md.

The part `failing` receives recordings with one known fault each. The part `good` receives
recordings that arrive whole, and counts those that get a note about a fault which they lack.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.script import Run, run_script
from experiments.failing_recordings import FAULTS, SMALL, Failing, Scene
from otfs_model import AWGN, MODES, Design, Profile, Received, channel_file, receive_file, send_file
from otfs_model.blocks.frontend import air
from otfs_model.radio import RadioRx
from otfs_model.radio.diagnosis import Diagnosis
from otfs_model.radio.modes import NEEDED_SNR_DB, Mode

SEED = 2028
# A fault is drawn again, at most this often, if the radio delivers the file in spite of it.
DRAWS = 5
SUFFIXES = (".cf32", ".cs16", ".cs8", ".cu8", ".cf64", ".wav", ".npy", ".sigmf-meta")


def scene(run: Run, *keys: int) -> Scene:
    """Draw a design: one time in ten the preset `air`, and otherwise a smaller one."""
    rng = np.random.default_rng([run.args.seed, *keys])
    design = Design("air") if rng.random() < 0.1 else SMALL[rng.integers(len(SMALL))]
    return Scene(rng, run.size(design, SMALL[0]))


def failure(run: Run, name: str, round_: int, folder: Path) -> tuple[Failing, Received]:
    """Draw recordings with one fault until one loses a frame."""
    for draw in range(DRAWS):
        recording = FAULTS[name](scene(run, round_, list(FAULTS).index(name), draw))
        if not (result := recording.receive(folder)).complete:
            return recording, result
    raise SystemExit(f"{DRAWS} recordings with {name} arrived whole; make the fault more severe")


def failing(run: Run) -> None:
    """Receive each kind of failing recording, and compare its notes with the true cause."""
    names = [name for name in FAULTS if re.search(run.args.only, name)][: run.size(None, 2)]
    rounds = run.size(run.args.rounds, 1)
    named = 0
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            for round_ in range(rounds):
                recording, result = failure(run, name, round_, Path(folder))
                named += (is_named := recording.is_named(result))
                grid = "{} x {}".format(*recording.design.shape)
                print(f"{'named' if is_named else 'MISSED'}: {name}, {grid}", flush=True)
                if run.args.verbose or not is_named:
                    print(*(f"    {note}" for note in result.notes), sep="\n")
    count = len(names) * rounds
    run.show(f"failing recordings, of {len(names)} causes", count, "")
    run.at_least(f"the true cause is named for {named} of them", 100 * named / count, "%", 90)


def received_well(s: Scene, folder: Path) -> Received:
    """Send two frames through a channel that their mode bears, in some format, and receive them."""
    is_fading = s.rng.random() < 0.5
    mode = s.pick(*MODES[: 8 if is_fading else None])
    snr_db = NEEDED_SNR_DB[mode] + (10 if is_fading else 3) + s.rng.exponential(6)
    channel = Profile("eva", s.pick(3, 120, 300), fractional=True, rays=16) if is_fading else AWGN
    rate_hz = air.sample_rate(s.design) * s.pick(1, 1, 1, 1.25, 2)
    faults = {"cfo_hz": s.rng.uniform(-2e-3, 2e-3) * rate_hz, "clock_ppm": s.rng.uniform(-20, 20)}
    source, sent, heard = folder / "file", folder / "sent.cf32", folder / f"x{s.pick(*SUFFIXES)}"
    source.write_bytes(s.rng.bytes(2 * Mode(s.design, mode).payload))
    send_file(source, sent, s.design, mode=mode, rate_hz=rate_hz)
    seed, lead = map(int, s.rng.integers(20_000, size=2))
    design = s.design.replace(**faults)
    channel_file(sent, heard, snr_db, channel, design, seed=seed, lead=lead, rate_hz=rate_hz)
    engine = s.pick("fixed", "float")
    return receive_file(heard, folder / "received", s.design, engine, rate_hz=rate_hz)


def good(run: Run) -> None:
    """Receive recordings that have no fault beyond what the radio corrects, and count the notes."""
    wanted = run.size(run.args.recordings, 2)
    whole = drawn = alarms = 0
    while whole < wanted:
        with tempfile.TemporaryDirectory() as folder:
            result = received_well(scene(run, drawn), Path(folder))
        drawn += 1
        whole += result.complete
        alarms += result.complete and bool(result.notes)
        if result.notes:
            print("FALSE ALARM:" if result.complete else "a frame was lost:", *result.notes)
    run.show("recordings that lost a frame, and so are not counted as good", drawn - whole, "")
    run.at_most(f"false alarms, in {whole} good recordings", alarms, "", 0)


def evm(run: Run) -> None:
    """Count the frames that pass, of those within 2 dB below their mode's highest EVM."""
    near = passed = 0
    for number, mode in enumerate(MODES[: run.size(None, 1)]):
        for draw in range(run.size(30, 2)):
            s = scene(run, number, draw)
            snr_db = NEEDED_SNR_DB[mode] + s.rng.uniform(1, 5)
            # Dropping one sample moves the symbol timing by half a symbol.
            samples = s.heard(s.sent(mode), snr_db)[s.pick(0, 1) :]
            for frame in RadioRx(s.design, "float").receive([samples]):
                if frame.evm_db is not None and 0 <= -frame.evm_db - NEEDED_SNR_DB[mode] <= 2:
                    near += 1
                    passed += frame.packet.payload is not None
    run.at_least(f"frames that pass, of {near} near the limit", 100 * passed / (near or 1), "%", 95)


def cost(run: Run) -> None:
    """Measure what watching a good frame of `air` costs, and what a diagnosis of noise costs."""
    s = Scene(np.random.default_rng(run.args.seed), run.design("air"))
    samples = s.heard(s.sent())
    reception = next(RadioRx(s.design).receive([samples]))
    diagnosis = Diagnosis(s.design)
    count = run.size(2000, 2)
    started = time.process_time()
    for index in range(count):
        diagnosis.listen(samples[: s.frame])
        diagnosis.consider(reception._replace(sample=index * s.frame))
    run.at_most("watching, per good frame", (time.process_time() - started) / count * 1e6, "us", 50)

    diagnosis = Diagnosis(s.design)
    diagnosis.listen(s.noise(run.size(1 << 21, 1 << 14)))
    diagnosis.notes()
    started = time.process_time()
    diagnosis.notes()
    run.show("the note on a long recording of noise", time.process_time() - started, "s")


def options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=int, default=SEED, help="(default: %(default)s)")
    add("--rounds", type=int, default=4, help="recordings per cause (default: %(default)s)")
    add("--recordings", type=int, default=200, help="good ones (default: %(default)s)")
    add("--only", default="", metavar="PATTERN", help="run only the causes that match")
    add("--verbose", action="store_true", help="print every note")


if __name__ == "__main__":
    run_script(__doc__, failing, good, evm, cost, options=options)
