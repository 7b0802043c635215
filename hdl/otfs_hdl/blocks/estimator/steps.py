"""The three pipelines of an estimate: one mixes with the tables, one weighs, and one shrinks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from amaranth import Cat, Mux, Shape

from otfs_hdl.lib.arithmetic import each, narrow, pair, truncate
from otfs_hdl.lib.counting import Total, chosen
from otfs_hdl.lib.logarithm import Logarithm
from otfs_hdl.lib.memory import Ram, look_up
from otfs_hdl.lib.pipeline import Pipeline, Stage, put, unpacked
from otfs_hdl.lib.products import squared
from otfs_model import Design
from otfs_model.blocks.estimator import golden
from otfs_model.blocks.fft.plan import log2
from otfs_model.link.pilots import zadoff_chu
from otfs_model.numeric.arrays import Ints

from .matrix import MatrixProduct, terms
from .stages import LOG, Shrink, Shrinkage

SNAPSHOTS, PROJECT, SYNTHESISE = range(3)
"""The kinds of job. A renewed estimate has its own tables for the last two."""


@dataclass(frozen=True)
class Jobs:
    """An estimate's tables and sizes. The pilot gives `looks`: N, or one more with a closing word.

    A pair of sizes is for the first estimate and for a renewed one.
    """

    design: Design
    looks: int

    @cached_property
    def _shapes(self) -> tuple[golden.ShapeWords, golden.ShapeWords]:
        first = golden.shape_words(self.design, self.design.guard, self.looks)
        return first, golden.shape_words(self.design, self.design.delay_bins)

    @cached_property
    def tables(self) -> list[Ints]:
        """Each job's `[result, term]`. For snapshots, the terms are each sample and j times it."""
        inverse = golden.deconvolver_words(self.design, zadoff_chu(self.design.guard))[0]
        tables = [inverse.transpose(2, 1, 0).reshape(self.design.guard, -1)]
        for shapes in self._shapes:
            tables += [shapes.analysis, np.vstack([shapes.means, shapes.slopes])]
        return tables

    @property
    def vectors(self) -> tuple[int, ...]:
        """Of each job."""
        return (self.looks, *[self.design.guard] * 4)

    @property
    def slow(self) -> tuple[int, ...]:
        """The slow shapes."""
        return tuple(shapes.means.shape[1] for shapes in self._shapes)

    @property
    def shapes(self) -> tuple[int, ...]:
        """All the shapes, which are as many as the looks."""
        return tuple(len(shapes.analysis) for shapes in self._shapes)

    @property
    def lag_bits(self) -> int:
        """A memory's address has the lag in its low bits, and the row or the shape above them."""
        return log2(self.design.guard)


class Mixing(Stage):
    """`result = narrow(table @ vector)`: `snapshots`, `project` or `synthesise`, by the job.

    In: a `Sweep`'s words; the standing inputs `job` and `table`; answers to the fetches `sample`,
    `mean`, `slope` and `coefficient`. The look after the last row's is kept as the first slope.
    Out: `last`; the flows `new_mean`, `new_slope` and `new_coefficient`, to store; `fast`, the
    coefficients of the fast shapes; `saturated`.
    Latency: that of its fetches, a `MatrixProduct` and a `Narrow`, and three clocks.
    """

    def __init__(self, jobs: Jobs, latencies: dict[str, int]) -> None:
        design, bits, tables = jobs.design, jobs.lag_bits, jobs.tables
        f, form = design.formats, golden.coefficient_format(design)
        rows, vectors = log2(design.doppler_bins), max(jobs.vectors)
        ends = dict.fromkeys(("term_ends", "group_ends", "vector_ends"), 1)
        p = Pipeline(vector=range(vectors), term=range(max(map(terms, tables))), **ends)
        job = p.given("job", number=range(len(tables)), kind=range(3), again=1)
        snaps, projects = job.kind == SNAPSHOTS, job.kind == PROJECT
        p.step(live=p.term < chosen([table.shape[1] for table in tables], job.number))

        where = {"row": p.vector, "column": p.term[1:]}
        sample = p.fetch("sample", pair(f.stored_sample), latencies["sample"], snaps, **where)
        p.depth = max(p.depth, sample.ready_at - latencies["response"])
        address = Cat(p.vector[:bits], p.term[:rows])
        mean, slope = (
            p.fetch(name, pair(f.response), latencies["response"], projects, address=address)
            for name in ("mean", "slope")
        )
        address, wanted = Cat(p.vector[:bits], p.term), job.kind == SYNTHESISE
        kept = p.fetch("coefficient", pair(form), latencies["coefficient"], wanted, address=address)
        p.wait(sample, mean, slope, kept)
        i, q = sample.data
        turned = [Mux(p.term[0], -q, i), Mux(p.term[0], i, q)]
        look = each(lambda a, b: Mux(p.term[rows:].any(), b, a), mean.data, slope.data)
        shape = Shape(max(form.width, f.response.width, f.stored_sample.width + 1), signed=True)
        value = each(lambda *x: Mux(p.live, chosen(x, job.kind), 0), turned, look, kept.data)
        p.step(value=[truncate(x, shape) for x in value])

        matrix = MatrixProduct(tables, shape, vectors)
        p.m.d.comb += put(matrix.job, 1, number=job.number)
        mixed = p.follow("matrix", matrix)
        inverse = golden.deconvolver_words(design, zadoff_chu(design.guard))[1]
        results = (
            narrow(p, "look", mixed.value, f.stored_sample.fraction + inverse, f.response),
            narrow(p, "weight", mixed.value, f.shape.fraction + f.response.fraction, form),
            narrow(p, "response", mixed.value, f.shape.fraction + form.fraction, f.response),
        )
        p.wait(*results)
        p.step(
            row=Mux(snaps, mixed.vector, mixed.index),
            lag=Mux(snaps, mixed.index, mixed.vector)[:bits],
            value=each(lambda a, b: Mux(snaps, a, b), results[0].value, results[2].value),
            is_slow=mixed.index < chosen(jobs.slow, job.again),
            saturated=chosen([result.saturated for result in results], job.kind),
        )
        is_slope, is_coefficient = p.row[rows:].any(), p.valid & projects
        for name, wanted in (("new_mean", ~is_slope), ("new_slope", is_slope)):
            p.emit(
                name, p.valid & ~projects & wanted, address=Cat(p.lag, p.row[:rows]), data=p.value
            )
        weight = results[1].value
        p.emit(
            "new_coefficient", is_coefficient & p.is_slow, address=Cat(p.lag, p.row), data=weight
        )
        p.emit("fast", is_coefficient & ~p.is_slow, value=weight, last=mixed.last)
        super().__init__(p, last=mixed.last, saturated=p.saturated)


def _swept(jobs: Jobs) -> Pipeline:
    longest = range(max(*jobs.slow, jobs.design.guard))
    return Pipeline(outer=longest, inner=longest, inner_ends=1, outer_ends=1)


class Profiles(Stage):
    """`value = log2 sum(|coefficient|^2 - noise)`, along each slow shape or along each lag.

    In: a `Sweep`'s words; the standing input `job`, with the `noise`; answers
    to the fetch `coefficient`; the flow `fast`, whose powers are summed too.
    Out: `value`, a logarithm, with its `index` and `last`; the flows `fast_total` and `signal`, the
    sum of all the sums.
    Latency: that of its fetch, a square, a `Total` and a `Logarithm`, and three clocks.
    """

    def __init__(self, jobs: Jobs, latency: int) -> None:
        form, p = golden.coefficient_format(jobs.design), _swept(jobs)
        longest = max(*jobs.slow, jobs.design.guard)
        width = 2 * form.width + log2(longest)
        job = p.given("job", by_lag=1, is_fast=1, noise=2 * form.width)
        lag, shape = Mux(job.by_lag, p.outer, p.inner), Mux(job.by_lag, p.inner, p.outer)
        address = Cat(lag[: jobs.lag_bits], shape)
        p.wait(stored := p.fetch("coefficient", pair(form), latency, address=address))
        fast = p.accept("fast", value=pair(form), last=1)
        p.let(valid=p.valid | fast.valid)
        p.step(
            value=each(
                lambda a, b: Mux(job.is_fast, a, b), unpacked(fast.payload.value), stored.data
            ),
            last=Mux(job.is_fast, fast.payload.last, p.inner_ends),
        )
        squared(p, "power", p.value)
        p.step(above=p.power - Mux(job.is_fast, 0, job.noise))
        most = max(jobs.shapes) * jobs.design.guard
        total = p.follow("total", Total(p.above.shape(), most), value=p.above)
        p.emit("fast_total", p.valid & job.is_fast, value=total.value[:-1])
        p.let(valid=p.valid & ~job.is_fast)
        p.step(above=Mux(total.value[-1], 0, total.value[:width]))
        signal = Total(Shape(width), longest)
        p.start("signal", signal, value=p.above, last=p.outer_ends)
        p.emit("signal", p.untimed(signal.o.valid), value=p.untimed(signal.o.payload.value))
        found = p.run("logarithm", Logarithm(width), x=p.above)
        super().__init__(p, value=found.value, index=p.outer, last=p.outer_ends)


class Shrinking(Stage):
    """`coefficient *= shrinkage(by_shape + by_lag - offset)`, in place.

    In: a `Sweep`'s words, of shapes and lags; the standing input `job`; the flows `by_shape` and
    `by_lag`, which store the profiles; answers to the fetch `coefficient`.
    Out: `factors`, their sum, once; the flow `new_coefficient`.
    Latency: that of a `Ram`, a `Shrinkage`, a `Shrink` and a `Total`, and two clocks.
    """

    def __init__(self, jobs: Jobs, latency: int) -> None:
        design, p = jobs.design, _swept(jobs)
        offset = p.given("job", offset=LOG).offset
        by_shape = look_up(p, "by_shape", Ram(LOG, max(jobs.slow), "distributed"), p.outer)
        p.wait(by_lag := look_up(p, "by_lag", Ram(LOG, design.guard, "distributed"), p.inner))
        p.step(snr=by_shape.data + by_lag.data)
        p.step(snr=truncate(p.snr - offset, LOG))
        factor = p.start("shrinkage", Shrinkage(design))
        p.let(address=Cat(p.inner[: jobs.lag_bits], p.outer))
        form = golden.coefficient_format(design)
        p.wait(factor, stored := p.fetch("coefficient", pair(form), latency, address=p.address))
        kept = p.run("shrink", Shrink(design), value=stored.data, factor=factor.factor)
        p.emit("new_coefficient", p.valid, address=p.address, data=kept.value)
        total = Total(factor.factor.shape(), max(jobs.slow) * design.guard)
        factors = p.follow("total", total, value=factor.factor, last=p.outer_ends)
        super().__init__(p, factors=factors.value)
