from pathlib import Path

import numpy as np
import pytest

from otfs_model.blocks.pmf.floating import decide, moments
from otfs_model.numeric.qam import ORDERS, Qam

every_order = pytest.mark.parametrize("qam", [Qam(order) for order in ORDERS], ids=ORDERS)


def test_points_are_in_matlabs_order():
    assert Qam(4).points.tolist() == [-1 + 1j, -1 - 1j, 1 + 1j, 1 - 1j]
    assert Qam(16).points.tolist() == [i + 1j * q for i in (-3, -1, 3, 1) for q in (3, 1, -3, -1)]
    levels = (-7, -5, -1, -3, 7, 5, 1, 3)
    assert Qam(64).points.tolist() == [i - 1j * q for i in levels for q in levels]


@every_order
def test_neighbours_differ_in_one_bit(qam):
    a, b = np.nonzero(abs(qam.points[:, None] - qam.points) == 2)
    assert len(a) == 4 * qam.side * (qam.side - 1)
    assert (np.bitwise_count(a ^ b) == 1).all()
    assert qam.bit_errors(qam.points[a], qam.points[b]) == len(a)
    assert np.mean(abs(qam.points) ** 2) == pytest.approx(qam.energy)


@every_order
def test_axis_by_axis_equals_the_whole_constellation(qam):
    rng = np.random.default_rng(0)
    received = rng.normal(0, qam.side, (200, 2)) @ [1, 1j]
    variance = rng.uniform(0.5, 8, 200)
    scores = -(abs(received[:, None] - qam.points) ** 2) / variance[:, None]
    pmf = np.exp(scores - scores.max(1, keepdims=True))
    pmf /= pmf.sum(1, keepdims=True)
    np.testing.assert_array_equal(qam.nearest(received), scores.argmax(1))

    mean, spread = moments(qam, received / variance, 1 / variance)
    np.testing.assert_allclose(mean, pmf @ qam.points, atol=1e-12)
    np.testing.assert_allclose(spread, pmf @ abs(qam.points) ** 2 - abs(mean) ** 2, atol=1e-11)

    verdict = decide(qam, received / variance, 1 / variance)
    np.testing.assert_array_equal(verdict.symbols, qam.points[scores.argmax(1)])
    np.testing.assert_allclose(verdict.confidence, pmf.max(1))
    for bit in range(qam.bits):
        ones = np.arange(qam.order) >> (qam.bits - 1 - bit) & 1 == 1
        llr = scores[:, ~ones].max(1) - scores[:, ones].max(1)
        np.testing.assert_allclose(verdict.llr[:, bit], llr, atol=1e-11)


def nr_point(bits):
    """The point of 3GPP TS 38.211, section 5.1, which Sionna follows, on odd integers."""

    def level(signs):
        return {
            1: lambda a: a,
            2: lambda a, b: a * (2 - b),
            3: lambda a, b, c: a * (4 - b * (2 - c)),
        }[len(signs)](*signs)

    return level(1 - 2 * bits[0::2]) + 1j * level(1 - 2 * bits[1::2])


@pytest.mark.parametrize("order", [4, 16, 64])
def test_the_manuals_recipe_gives_sionnas_bits_and_llrs(order):
    page = (Path(__file__).parents[3] / "docs" / "reference" / "other-tools.md").read_text()
    recipe = {}
    exec(page.split("```python\n")[1].partition("```")[0], recipe)
    qam = Qam(order)
    shifts = np.arange(Qam(order).bits)[::-1]
    bits = np.arange(order)[:, None] >> shifts & 1
    theirs = np.array([nr_point(label) for label in bits])
    converted = recipe["to_sionna"](1 - 2 * bits) > 0
    assert np.array_equal(theirs[converted @ (1 << shifts)], qam.points)

    y = complex(*np.random.default_rng(order).normal(0, qam.side, 2))
    ours = qam.max_log_llr(-((np.array([y.real, y.imag]) - qam.levels[:, None]) ** 2))
    scores = -(np.abs(y - theirs) ** 2)
    wanted = [scores[column == 1].max() - scores[column == 0].max() for column in bits.T]
    assert recipe["to_sionna"](ours) == pytest.approx(wanted)
    order_row = " | ".join([str(order), ", ".join(map(str, recipe["to_sionna"](1 + shifts[::-1])))])
    assert f"| {order_row} |" in page
