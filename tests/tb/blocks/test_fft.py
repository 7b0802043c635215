import numpy as np

from otfs_model.blocks.fft.plan import FftPlan, corner_turn
from otfs_model.numeric.format import Format
from otfs_tb.blocks.fft.stages import fft_bench, reorder_bench, stage_benches
from otfs_tb.harness.benches import run_benches

FORMAT = Format(16, 15)
PHASOR = Format(16, 14)


def assert_equal(benches, sim):
    results = run_benches(benches, sim)
    assert len(results) == len(benches)
    assert [r for r in results if r.mismatches or not r.vectors] == []


def test_ffts_and_their_stages_equal_the_golden_model(sim):
    """Between them, the plans have each form of the multiplier, and a result that saturates."""
    rng = np.random.default_rng(0)
    plans = {
        "saturating": FftPlan(4, FORMAT, FORMAT, PHASOR),
        "three_multipliers": FftPlan(8, Format(2, 0), Format(12, 8), PHASOR, inverse=True),
        "four_multipliers": FftPlan(16, FORMAT, FORMAT, PHASOR, divisor=256, width=18),
        "in_parts": FftPlan(32, FORMAT, FORMAT.grown(3), PHASOR, inverse=True),
        "narrowest": FftPlan(8, Format(3, 2), Format(5, 2), Format(4, 2)),
        "widest": FftPlan(8, Format(36, 23), Format(38, 23), Format(17, 15)),
    }
    benches = [fft_bench(name, plan, rng) for name, plan in plans.items()]
    benches += stage_benches("stage", plans["in_parts"], rng)
    benches.append(reorder_bench("turn", FORMAT, corner_turn(4, 16), rng))
    benches.append(reorder_bench("long_prefix", FORMAT, corner_turn(4, 4, True), rng, prefix=37))
    assert_equal(benches, sim)
