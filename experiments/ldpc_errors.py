"""Measure the LDPC decoders' frame error rates, with BPSK in AWGN, for docs/blocks/ldpc.md."""

import argparse

import numpy as np
from scipy.stats import beta, norm

from benchmarks.script import Run, run_script
from otfs_model import Ldpc

# Results of layered sum-product decoding: the code, the iteration limit, the frame errors behind
# each figure, and the frame error rate at each Eb/N0 in dB.
# The first is from AFF3CT's reference curves, and the others from a separate decoder.
REFERENCES = (
    (Ldpc("5/6", 648), 10, 100, {3.5: 8.62e-2, 4.0: 8.95e-3}),
    (Ldpc("1/2"), 20, 60, {1.25: 5.6e-2, 1.5: 6.8e-3}),
    (Ldpc("2/3"), 20, 60, {2.0: 6.2e-2, 2.25: 5.7e-3}),
    (Ldpc("3/4"), 20, 60, {2.5: 7.7e-2, 2.75: 1.1e-2}),
    (Ldpc("5/6"), 20, 60, {3.25: 6.3e-2, 3.5: 9.1e-3}),
)
FLOORS = {"1/2": (2.0, 2.5, 3.0, 3.5), "5/6": (4.0, 4.5, 5.0)}
BATCH = 128
SEED = 2


def count(
    code: Ldpc, engine: str, iterations: int, eb_n0_db: float, errors: int, codewords: int = 10**9
) -> tuple[int, int, int]:
    """Decode until `errors` messages are wrong or `codewords` have been sent.

    Return how many were wrong, how many of those passed the parity checks, and how many were sent.
    """
    rng = np.random.default_rng([SEED, code.k, round(100 * eb_n0_db)])
    mean = 4 * code.k / code.n * 10 ** (eb_n0_db / 10)
    wrong = unnoticed = sent = 0
    while wrong < errors and sent < codewords:
        # Encoding would take a third of a long run, so messages change only now and then.
        if sent % (16 * BATCH) == 0:
            bits = rng.integers(2, size=(BATCH, code.k), dtype=np.uint8)
            signal = (mean - 2 * mean * code.encode(bits)).astype(np.float32)
        noise = rng.standard_normal(signal.shape, np.float32) * np.float32(np.sqrt(2 * mean))
        result = code.decode(signal + noise, engine, iterations)
        bad = (result.bits != bits).any(axis=1)
        wrong += int(bad.sum())
        unnoticed += int((bad & result.passed).sum())
        sent += BATCH
    return wrong, unnoticed, sent


def crossing(curve: dict[float, float]) -> float:
    """Return the Eb/N0 at which the line through the last two points reaches a rate of 1e-2."""
    (left, above), (right, below) = list(curve.items())[-2:]
    return float(left + (right - left) * np.log(above / 1e-2) / np.log(above / below))


def curves(run: Run) -> None:
    """Compare the float and the fixed-point decoder with `REFERENCES`."""
    for code, iterations, their_errors, reference in REFERENCES[: run.size(None, 1)]:
        name = f"{code.n}, {code.rate}"
        for eb_n0_db, theirs in reference.items():
            wrong, _, sent = count(code, "float", iterations, eb_n0_db, run.size(60, 2))
            deviations = abs(np.log(wrong / sent / theirs)) / np.sqrt(1 / wrong + 1 / their_errors)
            label = f"{name}, {eb_n0_db} dB: float {wrong / sent:.2e} against {theirs:.2e}"
            # The bound is set so that all ten points lie within it 95% of the time.
            run.at_most(label, deviations, "sigma", round(norm.isf(0.025 / 10), 1))
        fixed: dict[float, float] = {}
        eb_n0_db = min(reference)
        while min(fixed.values(), default=1) > 1e-2:
            wrong, _, sent = count(code, "fixed", iterations, eb_n0_db, run.size(200, 5))
            fixed[eb_n0_db] = wrong / sent
            eb_n0_db += 0.125
        label = f"{name}: fixed reaches 1e-2 at {crossing(fixed):.2f} dB, and loses"
        run.at_most(label, crossing(fixed) - crossing(reference), "dB", 0.25)


def floor(run: Run) -> None:
    """Look for an error floor in the fixed-point decoder."""
    codewords = run.size(run.args.codewords, 1)
    for rate, points in FLOORS.items():
        for eb_n0_db in points:
            last = eb_n0_db == points[-1]
            wrong, unnoticed, sent = count(
                Ldpc(rate), "fixed", 20, eb_n0_db, 50, codewords * (1 + 2 * last)
            )
            label = f"{rate}, {eb_n0_db} dB: {wrong} of {sent} ({unnoticed} passed), 95% below"
            bound = float(beta.ppf(0.95, wrong + 1, sent - wrong)) * 1e6
            if last:
                run.at_most(label, bound, "e-6", 10)
            else:
                run.show(label, bound, "e-6")


def options(parser: argparse.ArgumentParser) -> None:
    meaning = "per point of `floor`, and three times as many at the highest Eb/N0"
    parser.add_argument("--codewords", type=int, default=512_000, help=meaning)


if __name__ == "__main__":
    run_script(__doc__, curves, floor, options=options)
