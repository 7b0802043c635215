"""The estimator's three pipelines: matrix products, power profiles and Wiener shrinkage."""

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
"""The kinds of matrix product. A re-estimate skips the first, and has its own other tables."""


@dataclass(frozen=True)
class Jobs:
    """The tables and sizes of the estimator's matrix products, each of which is called a job.

    `snapshot_count` is the number of pilot snapshots: N, or N + 1 if a unique word follows the
    frame. A property that gives two sizes gives that of the first estimate and then that of a
    re-estimate.
    """

    design: Design
    snapshot_count: int

    @cached_property
    def _shapes(self) -> tuple[golden.ShapeTables, golden.ShapeTables]:
        first = golden.shape_tables(self.design, self.design.guard, self.snapshot_count)
        return first, golden.shape_tables(self.design, self.design.delay_bins)

    @cached_property
    def tables(self) -> list[Ints]:
        """Each job's matrix, as `[result, term]`.

        Jobs 0 to 2 are the first estimate's snapshots, projection and synthesis. Jobs 3 and 4 are a
        re-estimate's projection and synthesis. The tables are real, so job 0 takes each sample as
        two terms: the sample, and j times the sample.
        """
        inverse = golden.deconvolver_table(self.design, zadoff_chu(self.design.guard))[0]
        tables = [inverse.transpose(2, 1, 0).reshape(self.design.guard, -1)]
        for shapes in self._shapes:
            tables += [shapes.analysis, np.vstack([shapes.means, shapes.slopes])]
        return tables

    @property
    def vectors(self) -> tuple[int, ...]:
        """The number of vectors that each job multiplies."""
        return (self.snapshot_count, *[self.design.guard] * 4)

    @property
    def slow(self) -> tuple[int, ...]:
        """The number of slow shapes, the basis vectors that hold the channel."""
        return tuple(shapes.means.shape[1] for shapes in self._shapes)

    @property
    def shapes(self) -> tuple[int, ...]:
        """The number of all shapes, which equals the number of pilot snapshots."""
        return tuple(len(shapes.analysis) for shapes in self._shapes)

    @property
    def lag_bits(self) -> int:
        """The number of low address bits that hold the lag. The row or shape is above them."""
        return log2(self.design.guard)


class Mixing(Stage):
    """Run one of the estimator's matrix products: `result = narrow(table @ vector)`.

    `job` selects the golden function: `snapshots`, `project` or `synthesise`. Snapshots are stored
    in the memory `mean`. If there are N + 1, the last is stored in the first row of `slope`.

    In: the indices from a `Sweep`; `job`, held constant; data from the read ports `sample`, `mean`,
    `slope` and `coefficient`.
    Out: `last`; the streams `new_mean`, `new_slope` and `new_coefficient`, to be stored; the stream
    `fast`, with the coefficients of the fast shapes; `saturated`.
    Latency: `max(latencies.values())` + `MatrixProduct` + `Narrow` + 3. `latencies` are those of
    the memories that it reads.
    """

    def __init__(self, jobs: Jobs, latencies: dict[str, int]) -> None:
        design = jobs.design
        bits = jobs.lag_bits
        tables = jobs.tables
        formats = design.formats
        form = golden.coefficient_format(design)
        rows = log2(design.doppler_bins)
        vectors = max(jobs.vectors)
        ends = dict.fromkeys(("term_ends", "group_ends", "vector_ends"), 1)
        p = Pipeline(vector=range(vectors), term=range(max(map(terms, tables))), **ends)
        job = p.given("job", number=range(len(tables)), kind=range(3), is_reestimate=1)
        takes_snapshots = job.kind == SNAPSHOTS
        projects = job.kind == PROJECT
        p.step(live=p.term < chosen([table.shape[1] for table in tables], job.number))

        where = {"row": p.vector, "column": p.term[1:]}
        sample = p.fetch(
            "sample", pair(formats.stored_sample), latencies["sample"], takes_snapshots, **where
        )
        p.depth = max(p.depth, sample.ready_at - latencies["response"])
        address = Cat(p.vector[:bits], p.term[:rows])
        mean, slope = (
            p.fetch(name, pair(formats.response), latencies["response"], projects, address=address)
            for name in ("mean", "slope")
        )
        address = Cat(p.vector[:bits], p.term)
        wanted = job.kind == SYNTHESISE
        kept = p.fetch("coefficient", pair(form), latencies["coefficient"], wanted, address=address)
        p.wait(sample, mean, slope, kept)
        i, q = sample.data
        # An odd term is j times the sample, so a real table can apply a complex coefficient.
        turned = [Mux(p.term[0], -q, i), Mux(p.term[0], i, q)]
        snapshot = each(lambda a, b: Mux(p.term[rows:].any(), b, a), mean.data, slope.data)
        shape = Shape(
            max(form.width, formats.response.width, formats.stored_sample.width + 1), signed=True
        )
        value = each(lambda *x: Mux(p.live, chosen(x, job.kind), 0), turned, snapshot, kept.data)
        p.step(value=[truncate(x, shape) for x in value])

        matrix = MatrixProduct(tables, shape, vectors)
        p.m.d.comb += put(matrix.job, 1, number=job.number)
        mixed = p.follow("matrix", matrix)
        inverse = golden.deconvolver_table(design, zadoff_chu(design.guard))[1]
        results = (
            narrow(
                p,
                "snapshot",
                mixed.value,
                formats.stored_sample.fraction + inverse,
                formats.response,
            ),
            narrow(
                p, "weight", mixed.value, formats.shape.fraction + formats.response.fraction, form
            ),
            narrow(
                p, "response", mixed.value, formats.shape.fraction + form.fraction, formats.response
            ),
        )
        p.wait(*results)
        p.step(
            row=Mux(takes_snapshots, mixed.vector, mixed.index),
            lag=Mux(takes_snapshots, mixed.index, mixed.vector)[:bits],
            value=each(lambda a, b: Mux(takes_snapshots, a, b), results[0].value, results[2].value),
            is_slow=mixed.index < chosen(jobs.slow, job.is_reestimate),
            saturated=chosen([result.saturated for result in results], job.kind),
        )
        is_slope = p.row[rows:].any()
        is_coefficient = p.valid & projects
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
    """Sum the signal power by shape or by lag: `value = log2 sum(|coefficient|^2 - noise)`.

    While `job.is_fast` is high, the same squarer and accumulator instead sum the powers of the fast
    shapes' coefficients, which measure the noise.

    In: the indices from a `Sweep`; `job`, held constant, with the `noise`; data from the read port
    `coefficient`; the stream `fast`, with the fast shapes' coefficients.
    Out: `value`, a logarithm, with its `index` and `last`; the stream `fast_total`; the stream
    `signal`, with the sum over the whole profile.
    Latency: `latency` + `Product` + `Total` + `Logarithm` + 4. `latency` is that of the memory that
    it reads.
    """

    def __init__(self, jobs: Jobs, latency: int) -> None:
        form = golden.coefficient_format(jobs.design)
        p = _swept(jobs)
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
    """Multiply each stored coefficient by its Wiener factor, in place.

    It computes `coefficient *= shrinkage(by_shape + by_lag - offset)`. `by_shape` and `by_lag` are
    the logarithms from `Profiles`, and `offset` is that of the noise times the total signal power.

    In: the shape and lag indices from a `Sweep`; `job`, held constant; the streams `by_shape` and
    `by_lag`, which store the profiles; data from the read port `coefficient`.
    Out: `factors`, the sum of all the factors, once per sweep; the stream `new_coefficient`.
    Latency: `Ram` + 2 + `max(Shrinkage, latency)` + `Shrink` + `Total`. `latency` is that of the
    memory that it reads.
    """

    def __init__(self, jobs: Jobs, latency: int) -> None:
        design = jobs.design
        p = _swept(jobs)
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
