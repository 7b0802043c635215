"""Time the compiled models of the `mp` detector on one core, in CPU time per edge update.

They are compared with a plain scalar numba loop, and with the NumPy golden model.
"""

from collections.abc import Callable
from functools import partial

from benchmarks import scalar_mp
from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model import Design, Detection, Frame, Profile, make_engine, simulate
from otfs_model.receiver.detectors import detect_fixed

SNR_DB = 10
ITERATIONS = 10


def frame_for(design: Design) -> Frame:
    return simulate(design, Profile("eva", 500), SNR_DB, seed=1).frame


def nanoseconds(
    design: Design, frame: Frame, detect: Callable[[Frame], Detection], repeats: int = 3
) -> float:
    """Return the CPU time per edge update of a whole detection, set-up and decisions included."""
    found: list[Detection] = []
    seconds = cpu_seconds(lambda: found.append(detect(frame)), repeats)
    taps = found[0].taps
    assert taps is not None
    return seconds * 1e9 / (found[0].iterations * taps * design.symbols)


def engine_nanoseconds(name: str, design: Design, frame: Frame) -> float:
    return nanoseconds(design, frame, make_engine(name, design).detect)


def scalar_nanoseconds(design: Design, frame: Frame) -> float:
    """Return the scalar loop's time per edge update, without set-up: 4 iterations less 1."""
    arguments = scalar_mp.prepare(design, frame)
    decisions = scalar_mp.detect(*arguments, 1).reshape(design.shape)
    expected = make_engine("float", design.replace(iterations=1)).detect(frame).x_est
    assert (decisions == expected).all(), "the baseline and the float engine disagree"
    short, long = (cpu_seconds(partial(scalar_mp.detect, *arguments, n), 2) for n in (1, 4))
    return (long - short) * 1e9 / (3 * int(arguments[1].size))


def main(run: Run) -> None:
    paper = run.design("paper")
    frame = frame_for(paper)
    scalar = scalar_nanoseconds(paper, frame)
    run.show("paper's frame, scalar numba loop, per edge update", scalar, "ns")
    times = {name: engine_nanoseconds(name, paper, frame) for name in ("float", "fixed")}
    for name, time in times.items():
        run.at_most(f"paper's frame, {name}, per edge update", time, "ns", 10)
        run.at_least(f"paper's frame, {name} against the scalar loop", scalar / time, "times", 8)

    brief = paper.replace(iterations=3)
    slow = nanoseconds(brief, frame, partial(detect_fixed, brief, golden=True), repeats=1)
    run.at_least("paper's frame, fixed against NumPy golden", slow / times["fixed"], "times", 10)
    board = run.design("board")
    small = frame_for(board)
    slow = nanoseconds(board, small, partial(detect_fixed, board, golden=True))
    fast = engine_nanoseconds("fixed", board, small)
    run.at_least("board's frame, fixed against NumPy golden", slow / fast, "times", 10)

    # This grid has 1/16 of the edges. Its spacing and carrier keep the paper's delays and Dopplers.
    narrow = paper.replace(delay_bins=32, spacing_hz=240e3, carrier_hz=64e9)
    for name, time in times.items():
        ratio = time / engine_nanoseconds(name, narrow, frame_for(narrow))
        run.at_most(f"{name}, time per edge on 16 times the edges", ratio, "times", 1.25)
    for qam in (16, 64):
        dense = narrow.replace(qam=qam, iterations=ITERATIONS)
        for name in times:
            time = engine_nanoseconds(name, dense, frame_for(dense))
            run.show(f"128 x 32, {qam}-QAM, {name}, per edge update", time, "ns")


if __name__ == "__main__":
    run_script(__doc__, main)
