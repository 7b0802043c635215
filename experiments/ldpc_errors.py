"""Frame error rates of the LDPC decoders with BPSK in white noise, for docs/blocks/ldpc.md.

`curves` sets both decoders beside published sum-product figures, and `floor` looks for an error
floor in the fixed one. Either exits 1 if it misses a target.
"""

import argparse
import sys

import numpy as np
from benchmarks.targets import Targets
from scipy.stats import beta, norm

from otfs_model import Ldpc

# Layered sum-product: the code, its iterations, the errors behind each figure, and Eb/N0: FER.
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


def count(code, engine, iterations, eb_n0_db, errors, words=10**9):
    """Wrong messages, those of them that passed, and the words sent, up to either limit."""
    rng = np.random.default_rng([SEED, code.k, round(100 * eb_n0_db)])
    mean = 4 * code.k / code.n * 10 ** (eb_n0_db / 10)
    wrong = unnoticed = sent = 0
    while wrong < errors and sent < words:
        # Encoding would take a third of a long run, so messages change only now and then.
        if sent % (16 * BATCH) == 0:
            bits = rng.integers(2, size=(BATCH, code.k), dtype=np.uint8)
            signal = (mean - 2 * mean * code.encode(bits)).astype(np.float32)
        noise = rng.standard_normal(signal.shape, np.float32) * np.float32(np.sqrt(2 * mean))
        result = code.decode(signal + noise, engine, iterations)
        bad = (result.bits != bits).any(axis=1)
        wrong, unnoticed = wrong + bad.sum(), unnoticed + (bad & result.passed).sum()
        sent += BATCH
    return wrong, unnoticed, sent


def crossing(curve):
    """The Eb/N0 at which the line through the last two points has a frame error rate of 1e-2."""
    (left, above), (right, below) = list(curve.items())[-2:]
    return left + (right - left) * np.log(above / 1e-2) / np.log(above / below)


def curves(targets):
    for code, iterations, their_errors, reference in REFERENCES:
        name = f"{code.n}, {code.rate}"
        for eb_n0_db, theirs in reference.items():
            wrong, _, sent = count(code, "float", iterations, eb_n0_db, 60)
            deviations = abs(np.log(wrong / sent / theirs)) / np.sqrt(1 / wrong + 1 / their_errors)
            label = f"{name}, {eb_n0_db} dB: float {wrong / sent:.2e} against {theirs:.2e}"
            # Ten points, of which all should lie within this 95% of the time.
            targets.at_most(label, deviations, "sigma", round(norm.isf(0.025 / 10), 1))
        fixed, eb_n0_db = {}, min(reference)
        while min(fixed.values(), default=1) > 1e-2:
            wrong, _, sent = count(code, "fixed", iterations, eb_n0_db, 200)
            fixed[eb_n0_db], eb_n0_db = wrong / sent, eb_n0_db + 0.125
        label = f"{name}: fixed reaches 1e-2 at {crossing(fixed):.2f} dB, and loses"
        targets.at_most(label, crossing(fixed) - crossing(reference), "dB", 0.25)


def floor(targets, words):
    for rate, points in FLOORS.items():
        for eb_n0_db in points:
            last = eb_n0_db == points[-1]
            wrong, unnoticed, sent = count(
                Ldpc(rate), "fixed", 20, eb_n0_db, 50, words * (1 + 2 * last)
            )
            label = f"{rate}, {eb_n0_db} dB: {wrong} of {sent} ({unnoticed} passed), 95% below"
            bound = beta.ppf(0.95, wrong + 1, sent - wrong) * 1e6
            if last:
                targets.at_most(label, bound, "e-6", 10)
            else:
                targets.show(label, bound, "e-6")


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("curves", "floor"))
    parser.add_argument(
        "--words", type=int, default=512_000, help="for `floor`; thrice that at the top"
    )
    args, targets = parser.parse_args(), Targets()
    if args.what == "curves":
        curves(targets)
    else:
        floor(targets, args.words)
    return targets.missed


if __name__ == "__main__":
    sys.exit(main())
