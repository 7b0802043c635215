"""Compare the CPU time of our fixed-point LDPC decoder with that of the package `ldpc`.

Both run min-sum on the same LLRs, with the same iteration limit. Our time includes checking and
quantising the input. The other decoder's time leaves out its set-up for each codeword.
"""

import time
from functools import partial

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import expit

from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model import Ldpc
from otfs_model.errors import pip_cure
from otfs_model.numeric.arrays import Reals

ITERATIONS = 10
CODEWORDS = 640
RIVAL_CODEWORDS = 32


def rival_seconds(code: Ldpc, llr: Reals) -> float:
    """Return the other decoder's CPU time per codeword, with the faster of its schedules."""
    from ldpc import BpDecoder

    checks = csr_matrix(code.parity_checks())
    times = []
    for schedule in ("serial", "parallel"):
        options = {"bp_method": "minimum_sum", "ms_scaling_factor": 0.75, "schedule": schedule}
        decoder = BpDecoder(checks, error_rate=0.1, max_iter=ITERATIONS, **options)
        times.append(0.0)
        for codeword in llr:
            decoder.update_channel_probs(expit(-abs(codeword)))
            syndrome = (checks @ (codeword < 0) % 2).astype(np.uint8)
            started = time.process_time()
            decoder.decode(syndrome)
            times[-1] += time.process_time() - started
    return min(times) / len(llr)


def main(run: Run) -> None:
    rng = np.random.default_rng(1)
    codewords = run.size(CODEWORDS, 2)
    # At the first Eb/N0 no codeword stops early, and at the second nearly all do.
    for code, eb_n0_dbs in ((Ldpc("1/2"), (-1, 3)), (Ldpc("5/6"), (1, 5))):
        signs = 1.0 - 2 * code.encode(rng.integers(2, size=(codewords, code.k)))
        for eb_n0_db in eb_n0_dbs:
            mean = 4 * code.k / code.n * 10 ** (eb_n0_db / 10)
            llr = signs * rng.normal(mean, np.sqrt(2 * mean), signs.shape)
            decode = partial(code.decode, llr, "fixed", ITERATIONS)
            name = f"LDPC {code.rate}, {decode().iterations.mean():.1f} iterations"
            ours = cpu_seconds(decode) / codewords
            run.show(f"{name}, fixed, coded bits", code.n / ours / 1e6, "Mb/s")
            try:
                theirs = rival_seconds(code, llr[:RIVAL_CODEWORDS])
            except ModuleNotFoundError:
                print(f"To compare with the package `ldpc`, {pip_cure('ldpc')}")
                continue
            run.at_least(f"{name}, against the package ldpc", theirs / ours, "times", 1)


if __name__ == "__main__":
    run_script(__doc__, main)
