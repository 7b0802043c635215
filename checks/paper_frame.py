"""The paper's 128 x 512 frame through the RTL of `mp`, against the NumPy golden model.

It prints the frame's cycles, and the time and memory of the run. The status is 1 if any word
differs, or if the cycles are not those that `frame_cycles` predicts.
"""

import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from otfs_hdl.blocks.mp.timing import frame_cycles
from otfs_model import Design, Profile, simulate
from otfs_model.bus.results import reply_of
from otfs_model.receiver.detectors import QuantisedFrame
from otfs_tb.engine import compile_core

DESIGN = Design("paper")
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


def main(seed: int) -> int:
    """Run the frame that `seed` draws."""
    x, frame = simulate(DESIGN, CHANNEL, SNR_DB, seed)
    quantised = QuantisedFrame(DESIGN, frame)
    with measured("generating and compiling, unless cached"):
        core = compile_core(DESIGN)
    with measured("simulating"):
        reply = core.exchange(quantised.request(), frame_cycles(DESIGN))
    with measured("the golden model"):
        outcome = quantised.outcome(golden=True)

    found = quantised.detection(outcome)
    same = reply == reply_of(DESIGN, outcome)
    predicted = frame_cycles(DESIGN, found.taps, found.iterations)
    errors = DESIGN.constellation.bit_errors(x, found.x_est)
    print(
        f"{found.taps} taps, {found.iterations} iterations, "
        f"{errors:,} errors in {np.size(found.llr):,} bits\n"
        f"{reply.cycles:,} cycles, against {predicted:,} predicted\n"
        f"the RTL's words {'equal' if same else 'DIFFER FROM'} the golden model's"
    )
    if same and reply.cycles == predicted:
        return 0
    print(f"Replay with: python checks/paper_frame.py {seed}")
    return 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 0))
