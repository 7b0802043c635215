"""A bench for each stage of the estimator."""

import numpy as np
from amaranth import Shape

from otfs_hdl.blocks.estimator import stages as hdl
from otfs_hdl.blocks.estimator.matrix import MatrixProduct, groups, terms
from otfs_hdl.blocks.estimator.steps import Jobs
from otfs_hdl.lib.logarithm import Logarithm
from otfs_model import Design
from otfs_model.blocks.estimator import golden
from otfs_model.link.pilots import zadoff_chu
from otfs_model.numeric.format import Format
from otfs_model.numeric.logarithm import logarithm
from otfs_tb.harness.benches import Bench, one_at_a_time, standing
from otfs_tb.harness.vectors import words

_WORDS, _FEW, _VECTORS = 400, 24, 2


def _matrix_bench(jobs: Jobs, number: int, rng: np.random.Generator) -> Bench:
    """A random vector, and the one that makes the greatest sum."""
    table, form = jobs.tables[number], golden.coefficient_format(jobs.design)
    x = words(rng, form, 2, _VECTORS, table.shape[1])
    x[:, 1] = np.where(table[np.abs(table).sum(1).argmax()] < 0, form.high, form.low)
    sizes = _VECTORS, groups(table), terms(table)
    vector, group, term = np.indices(sizes).reshape(3, -1)
    term_ends = term == sizes[2] - 1
    group_ends = term_ends & (group == sizes[1] - 1)
    inputs = {
        "value": np.pad(x, ((0, 0), (0, 0), (0, sizes[2] - x.shape[2])))[:, vector, term],
        **{"vector": vector, "term_ends": term_ends, "group_ends": group_ends},
        "vector_ends": group_ends & (vector == _VECTORS - 1),
    }
    vector, index = np.indices((_VECTORS, len(table))).reshape(2, -1)
    last = np.arange(len(index)) == len(index) - 1
    expected = {
        "value": (x @ table.T).reshape(2, -1),
        "index": index,
        "vector": vector,
        "last": last,
    }
    part = MatrixProduct(jobs.tables, Shape(form.width, signed=True), _VECTORS)
    return Bench(
        f"matrix_product{number}", standing(part, job={"number": number}), inputs, expected
    )


def benches(design: Design, looks: int, rng: np.random.Generator) -> list[Bench]:
    """For an estimator whose pilot gives so many `looks`."""
    f, jobs, word = design.formats, Jobs(design, looks), zadoff_chu(design.guard)
    form, power = golden.coefficient_format(design), golden.power_format(design)
    x, snr = words(rng, Format(44, 0, False), _WORDS), np.arange(-600, 600, 2) + rng.integers(2)
    value, factor = words(rng, form, 2, _WORDS), rng.integers(f.shrinkage.one + 1, size=_WORDS)
    count, noise = 7 * design.guard, words(rng, power, _FEW)
    total, factors = (noise >> 1) * count, words(rng, f.shrinkage.grown(6), _FEW)[::-1]
    errors = [
        golden.estimate_error(design, int(a), int(b), looks)
        for a, b in zip(noise, factors, strict=True)
    ]
    return [
        _matrix_bench(jobs, 0, rng),
        _matrix_bench(jobs, len(jobs.tables) - 1, rng),
        Bench("logarithm", Logarithm(44), {"x": x}, {"value": logarithm(x)}),
        Bench(
            "shrinkage",
            hdl.Shrinkage(design),
            {"snr": snr},
            {"factor": golden.shrinkage(design, snr)},
        ),
        Bench(
            "shrink",
            hdl.Shrink(design),
            {"value": value, "factor": factor},
            {"value": golden.shrink(design, value, factor)},
        ),
        one_at_a_time(
            "look_noise",
            hdl.LookNoise(design, Shape(power.width + count.bit_length())),
            {"total": total, "factor": golden.mean_factor(count)},
            {"noise": [golden.look_noise(int(x), count) for x in total]},
        ),
        one_at_a_time(
            "estimate_error",
            hdl.EstimateError(design, Shape(f.shrinkage.width + 6)),
            {"noise": noise, "factors": factors, "factor": golden.mean_factor(looks)},
            {"error": errors},
        ),
        one_at_a_time(
            "sample_noise",
            hdl.SampleNoise(design, word),
            {"noise": noise},
            {"floor": [golden.sample_noise(word, int(x)) for x in noise]},
        ),
    ]
