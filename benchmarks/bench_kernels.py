"""The speed of the compiled engines on one core, in CPU time, against two baselines in one run."""

import sys
from functools import partial

import scalar_mp
from targets import Targets, cpu_seconds

from otfs_model import Design, Frame, Profile, make_engine, simulate
from otfs_model.receiver.detectors import detect_fixed

SNR_DB = 10
ITERATIONS = 10


def frame_for(design: Design) -> Frame:
    return simulate(design, Profile("eva", 500), SNR_DB, seed=1).frame


def nanoseconds(design: Design, frame: Frame, detect, repeats: int = 3) -> float:
    """CPU time for each edge update of a whole detection, with finding the taps and deciding."""
    found = []
    seconds = cpu_seconds(lambda: found.append(detect(frame)), repeats)
    return seconds * 1e9 / (found[0].iterations * found[0].taps * design.symbols)


def engine_nanoseconds(name: str, design: Design, frame: Frame) -> float:
    return nanoseconds(design, frame, make_engine(name, design).detect)


def scalar_nanoseconds(design: Design, frame: Frame) -> float:
    """The baseline is spared its set-up: the figure is the difference that 3 iterations make."""
    arguments = scalar_mp.prepare(design, frame)
    decisions = scalar_mp.detect(*arguments, 1).reshape(design.shape)
    expected = make_engine("float", design.replace(iterations=1)).detect(frame).x_est
    assert (decisions == expected).all(), "the baseline and the float engine disagree"
    short, long = (cpu_seconds(partial(scalar_mp.detect, *arguments, n), 2) for n in (1, 4))
    return (long - short) * 1e9 / (3 * arguments[1].size)


def main() -> bool:
    targets = Targets()
    paper = Design("paper")
    frame = frame_for(paper)
    scalar = scalar_nanoseconds(paper, frame)
    targets.show("paper's frame, scalar numba loop, an edge update", scalar, "ns")
    times = {name: engine_nanoseconds(name, paper, frame) for name in ("float", "fixed")}
    for name, time in times.items():
        targets.at_most(f"paper's frame, {name}, an edge update", time, "ns", 10)
        targets.at_least(
            f"paper's frame, {name} against the scalar loop", scalar / time, "times", 8
        )

    brief = paper.replace(iterations=3)
    slow = nanoseconds(brief, frame, partial(detect_fixed, brief, golden=True), repeats=1)
    targets.at_least(
        "paper's frame, fixed against NumPy golden", slow / times["fixed"], "times", 10
    )
    board = Design("board")
    small = frame_for(board)
    slow = nanoseconds(board, small, partial(detect_fixed, board, golden=True))
    fast = engine_nanoseconds("fixed", board, small)
    targets.at_least("board's frame, fixed against NumPy golden", slow / fast, "times", 10)

    # The spacing and the carrier keep the paper's delays and Dopplers on 1/16 of the edges.
    narrow = paper.replace(delay_bins=32, spacing_hz=240e3, carrier_hz=64e9)
    for name, time in times.items():
        ratio = time / engine_nanoseconds(name, narrow, frame_for(narrow))
        targets.at_most(f"{name}, time an edge on 16 times the edges", ratio, "times", 1.25)
    for qam in (16, 64):
        dense = narrow.replace(qam=qam, iterations=ITERATIONS)
        for name in times:
            time = engine_nanoseconds(name, dense, frame_for(dense))
            targets.show(f"128 x 32, {qam}-QAM, {name}, an edge update", time, "ns")
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
