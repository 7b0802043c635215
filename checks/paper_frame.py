"""Compare the RTL of `mp` with the NumPy golden model, on the paper's 128 x 512 frame.

The script prints the frame's cycles, and the time and memory of the run. It fails if any output
differs, or if the cycles are not those that `frame_cycles` predicts.
"""

import argparse
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from benchmarks.script import Run, run_script
from otfs_hdl.blocks.mp.timing import frame_cycles
from otfs_model import Design, Profile, simulate
from otfs_model.bus.results import reply_of
from otfs_model.receiver.detectors import QuantisedFrame
from otfs_tb.engine import compile_core

CHANNEL = Profile("eva", 500)
# Low enough that some symbols never settle, so that the frame runs all its iterations.
SNR_DB = 11


@contextmanager
def measured(step: str) -> Iterator[None]:
    """Print a step's CPU time, and the most memory that any process has held so far."""
    before = sum(os.times()[:4])
    yield
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    megabytes = peak / (1 << 20 if sys.platform == "darwin" else 1 << 10)
    seconds = sum(os.times()[:4]) - before
    print(f"{step}: {seconds:.0f} s of CPU, {megabytes:,.0f} MB at most so far", flush=True)


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="of the frame (default: 0)")


def main(run: Run) -> None:
    design = run.size(Design("paper"), Design("board"))
    seed = run.args.seed
    x, frame = simulate(design, CHANNEL, SNR_DB, seed)
    quantised = QuantisedFrame(design, frame)
    with measured("generating and compiling, unless cached"):
        core = compile_core(design)
    with measured("simulating"):
        reply = core.exchange(quantised.request(), frame_cycles(design))
    with measured("the golden model"):
        outcome = quantised.outcome(golden=True)

    found = quantised.detection(outcome)
    predicted = frame_cycles(design, found.taps, found.iterations)
    errors = design.constellation.bit_errors(x, found.x_est)
    print(
        f"{found.taps} taps, {found.iterations} iterations, "
        f"{errors:,} errors in {np.size(found.llr):,} bits, {reply.cycles:,} cycles"
    )
    run.require(reply == reply_of(design, outcome), "the RTL equals the golden model")
    run.require(reply.cycles == predicted, f"it takes the predicted {predicted:,} cycles")
    if run.failed:
        print(f"Replay with: python -m checks.paper_frame --seed {seed}{run.size('', ' --tiny')}")


if __name__ == "__main__":
    run_script(__doc__, main, options=options)
