import numpy as np
import pytest

from otfs_model import InputError
from otfs_model.blocks.fft import golden
from otfs_model.blocks.fft.plan import ButterflyPlan, FftPlan, bit_reversal, corner_turn
from otfs_model.numeric.arrays import join
from otfs_model.numeric.format import Format, rescale
from otfs_tb.blocks.fft.stages import extremes

FORMAT = Format(16, 15)
PHASOR = Format(16, 14)
SIZES = [1 << bits for bits in range(2, 13)]


def exact(plan, x):
    values = join(plan.source.real(x))
    plain = np.fft.ifft(values, norm="forward") if plan.inverse else np.fft.fft(values)
    return plain / np.sqrt(plan.divisor or plan.points)


def error_db(plan, x):
    results, saturated = golden.fft(plan, x)
    assert not saturated.any()
    wanted = exact(plan, x)
    error = np.linalg.norm(join(plan.result.real(results)) - wanted) / np.linalg.norm(wanted)
    return 20 * np.log10(max(error, 1e-12))


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("points", SIZES)
def test_equals_numpy_on_gaussian_and_extreme_blocks(points, inverse):
    plan = FftPlan(points, FORMAT, FORMAT.grown(7), PHASOR, inverse)
    gaussian = np.random.default_rng(points).normal(0, 0.2, (2, 4096 // points, points))
    for name, x in {"Gaussian": FORMAT.quantise(gaussian), **extremes(FORMAT, (points,))}.items():
        # An impulse has the least energy, and rounding errors do not shrink with it.
        bound = -88 + 10 * np.log10(points) + 6 if "impulse" in name else -78
        assert error_db(plan, x) < bound, name


@pytest.mark.parametrize("divisor", [1, 2, 16, 32, 1024])
def test_the_divisor_sets_the_scale(divisor):
    plan = FftPlan(32, FORMAT, Format(26, 19), PHASOR, divisor=divisor)
    assert (
        error_db(plan, FORMAT.quantise(np.random.default_rng(1).uniform(-1, 1, (2, 8, 32)))) < -80
    )


@pytest.mark.parametrize("width", [None, 4, 9, 18])
@pytest.mark.parametrize("source", [Format(2, 0), Format(5, 4), FORMAT])
@pytest.mark.parametrize("points", [8, 16, 128, 1024])
def test_no_inner_value_leaves_its_format(points, source, width):
    """The hardware drops the high bits that the plan calls redundant."""
    plan = FftPlan(points, source, source.grown(7), PHASOR, width=width)
    rng = np.random.default_rng(points)
    turns = rng.integers(points, size=(64, 1)) * np.arange(points) / points + rng.random((64, 1))
    signs = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    clipped_tones = np.where(signs < 0, source.low, source.high).reshape(2, -1)
    x = np.concatenate([clipped_tones, *extremes(source, (points,)).values()], axis=1)

    def holds(form, values):
        return form.low <= values.min() and values.max() <= form.high

    for stage in plan.stages:
        assert holds(stage.source, x)
        if isinstance(stage, ButterflyPlan):
            x = golden.butterfly(stage, x)
        else:
            assert holds(stage.operand, rescale(x, stage.source.fraction - stage.operand.fraction))
            x = golden.twiddle(stage, x)
    assert holds(plan.stages[-1].source.grown(1), x)


def test_a_narrow_result_saturates_and_says_where():
    results, saturated = golden.fft(
        FftPlan(16, FORMAT, FORMAT, PHASOR), np.full((2, 16), FORMAT.low)
    )
    assert results.tolist() == [[FORMAT.low] + [0] * 15] * 2
    assert saturated.tolist() == [True] + [False] * 15


def test_orders():
    grid = np.arange(32).reshape(4, 8)
    assert golden.reorder(bit_reversal(8), np.arange(8)).tolist() == [0, 4, 2, 6, 1, 5, 3, 7]
    assert np.array_equal(golden.reorder(corner_turn(4, 8), grid.ravel()), grid.T.ravel())
    scrambled = golden.reorder(bit_reversal(8), grid).ravel()
    assert np.array_equal(golden.reorder(corner_turn(4, 8, True), scrambled), grid.T.ravel())
    assert golden.reorder((0, 1), np.arange(4), prefix=5).tolist() == [3, 0, 1, 2, 3, 0, 1, 2, 3]


@pytest.mark.parametrize(("points", "divisor"), [(2, None), (12, None), (8, 3), (8, 0), (4, 2)])
def test_an_impossible_plan_is_refused(points, divisor):
    with pytest.raises(InputError, match="power of"):
        FftPlan(points, FORMAT, FORMAT, PHASOR, divisor=divisor)
