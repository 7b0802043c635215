"""The PMF update, which both detectors share: evidence in; moments, label and LLRs out."""

import operator

import numpy as np
from amaranth import Array, Cat, Const, Mux, Shape, Value, signed, unsigned

from otfs_hdl.lib.arithmetic import (
    each,
    larger,
    narrow,
    pair,
    rescale,
    saturate,
    small_product,
    times,
    tree,
    truncate,
    word,
)
from otfs_hdl.lib.memory import Rom
from otfs_hdl.lib.pipeline import Outputs, Pipeline, Stage
from otfs_model import Design
from otfs_model.blocks.pmf import golden


def w_shape(design: Design) -> Shape:
    """The shape of the evidence w. 4-QAM does without it."""
    return word(design.formats.evidence) if design.qam > 4 else unsigned(0)


class _TwoLevels(Stage):
    """One axis of 4-QAM: `mean = tanh(2 z)`. All follows from the gap 4 |z|, in a single table.

    In: `z` (evidence); `w`, which has no bits.
    Out: `mean` (mean); `spread`; `tail`, the weight of all levels but the best; that level's
    `code`; `llr`.
    Latency: 2 + `Narrow` + `Rom`; if shallow, 1 + `Narrow` + `Rom`.
    """

    def __init__(self, design: Design, axis: int, shallow: bool) -> None:
        f = design.formats
        weight = golden.exp_table(f.exp_index, f.exp_value)
        weights = np.stack([weight, np.full_like(weight, f.exp_value.one)])
        moments = golden.axis_moments(design, weights, np.ones_like(weight))

        p = Pipeline(shallow, z=word(f.evidence), w=w_shape(design))
        code = design.constellation.codes[axis].tolist()
        p.step(size=abs(p.z), upper=p.z > 0, margin=-p.z if code[1] else p.z)
        gap = narrow(p, "gap", p.size, f.evidence.fraction - 2, f.exp_index)
        llr = narrow(p, "llr", p.margin, f.evidence.fraction - 2, f.llr)
        p.wait(gap, llr)
        # The tail is only ever compared with its limit, so all tails beyond that are alike.
        tail = np.minimum(weight, golden.settled_tail(design) + 1)
        table = Rom(tail=tail, mean=moments.mean, spread=moments.spread)
        entry = p.run("table", table, address=gap.value)
        p.half_step(mean=truncate(Mux(p.upper, entry.mean, -entry.mean), word(f.mean)))
        moment = {"mean": p.mean, "spread": entry.spread}
        super().__init__(p, **moment, tail=entry.tail, code=p.upper ^ code[0], llr=[llr.value])


class _Weights(Stage):
    """One axis of 16- or 64-QAM: `weight = exp(score - best score)` for each level a.

    The score is `2 a z - (a^2 - 1) w`. An LLR is the difference of two best scores.

    In: `z` (evidence); `w` (evidence).
    Out: `best`, a level's index; `weight`, in the format `exp_value`; `llr`, a word for each bit.
    Latency: 4 + `Tree` + `Narrow` + `Rom`.
    """

    def __init__(self, design: Design, axis: int) -> None:
        f, qam = design.formats, design.constellation
        levels, codes = qam.levels.tolist(), qam.codes[axis].tolist()
        p = Pipeline(z=word(f.evidence), w=w_shape(design))
        sizes = levels[qam.side // 2 :]
        linear = [times(p.z, 2 * a) for a in sizes]
        p.step(linear=linear, quadratic=[times(p.w, a * a - 1) for a in sizes])
        p.step(negated=[-linear for linear in p.linear])
        lower, upper = (each(operator.sub, x, p.quadratic) for x in (p.negated, p.linear))
        score = signed(f.evidence.width + 2 * qam.axis_bits)
        p.step(score=[truncate(x, score) for x in lower[::-1] + upper])

        # The inverted index below each score gives a tie to the lower level.
        keys = [Cat(~Const(i, qam.axis_bits), x).as_signed() for i, x in enumerate(p.score)]
        winner = tree(p, "winner", keys, larger)

        def best_with(bit: int, value: int) -> Outputs:
            scores = [x for x, code in zip(p.score, codes, strict=True) if code >> bit & 1 == value]
            return tree(p, f"bit{bit}_as_{value}", scores, larger)

        bit_maxima = [(best_with(b, 0), best_with(b, 1)) for b in reversed(range(qam.axis_bits))]
        p.wait(winner)
        top = winner.value.shift_right(qam.axis_bits)
        p.step(
            best=~winner.value[: qam.axis_bits],
            deficit=[(top - x)[: score.width] for x in p.score],
            margin=[zero.value - one.value for zero, one in bit_maxima],
        )
        gap = narrow(p, "gap", p.deficit, f.evidence.fraction, f.exp_index)
        llr = narrow(p, "llr", p.margin, f.evidence.fraction, f.llr)
        p.wait(gap, llr)
        table = golden.exp_table(f.exp_index, f.exp_value)
        p.wait(exps := p.start_each("exp", [Rom(value=table) for _ in levels], address=gap.value))
        super().__init__(p, best=p.best, weight=exps.value, llr=llr.value)


class _ManyLevels(Stage):
    """One axis of 16- or 64-QAM: `mean = sum(a weight) / sum(weight)`, and the variance.

    The moments are taken about the best level.

    In: `z` (evidence); `w` (evidence).
    Out: `mean` (mean); `spread`; `tail`, the weight of all levels but the best; that level's
    `code`; `llr`.
    Latency: 8 + `_Weights` + `Tree` + `SmallProduct` + `Rom` + `Narrow`.
    """

    def __init__(self, design: Design, axis: int) -> None:
        f, qam = design.formats, design.constellation
        p = Pipeline(z=word(f.evidence), w=w_shape(design))
        found = p.run("weights", _Weights(design, axis))

        def bounded(value: Value, most: int) -> Value:
            return truncate(value, Shape.cast(range(most * f.exp_value.one + 1)))

        # sums[n] is the sum of index^n * weight.
        p.step(terms=[[times(x, i**n) for i, x in enumerate(found.weight)] for n in range(3)])
        trees = [tree(p, f"sum{n}", terms) for n, terms in enumerate(p.terms)]
        p.wait(*trees)
        most = [sum(i**n for i in range(qam.side)) for n in range(3)]
        p.let(sums=[bounded(t.value, limit) for t, limit in zip(trees, most, strict=True)])

        p.wait(moved := small_product(p, "move_first", p.sums[0], found.best))
        p.step(
            first=truncate(p.sums[1] - moved.value, signed(len(p.sums[1]) + 1)),
            tail=bounded(p.sums[0] - f.exp_value.one, qam.side - 1),
        )
        p.step(
            both=p.sums[1] + p.first,
            address=rescale(p.tail, f.exp_value.fraction - f.reciprocal_index.fraction),
        )
        normaliser = p.start("normaliser", Rom(value=golden.normaliser_table(design)))
        p.wait(moved := small_product(p, "move_second", p.both, found.best), normaliser)
        p.step(second=bounded(p.sums[2] - moved.value, most[2]))

        p.step(offset=p.first * normaliser.value, power=p.second * normaliser.value)
        fraction = f.exp_value.fraction + golden.normaliser_format(design).fraction
        p.step(
            offset=truncate(
                rescale(p.offset, fraction - 1 - f.mean.fraction), word(f.mean.grown(1))
            ),
            power=rescale(p.power, fraction - 2 - 2 * f.mean.fraction),
        )
        level = Cat(Const(1), found.best ^ qam.side // 2).as_signed()
        p.step(centre=level.shift_left(f.mean.fraction) + p.offset, square=p.offset * p.offset)
        p.step(
            mean=saturate(p.centre, f.mean),
            variance=p.power - p.square,
            code=Array(Const(code, qam.axis_bits) for code in qam.codes[axis].tolist())[found.best],
        )
        p.wait(spread := narrow(p, "spread", p.variance, 2 * f.mean.fraction, f.spread))
        super().__init__(
            p, mean=p.mean, spread=spread.value, tail=p.tail, code=p.code, llr=found.llr
        )


def axis_pmf(design: Design, axis: int, shallow: bool = False) -> Stage:
    """The unit for one axis of a design's constellation."""
    return _TwoLevels(design, axis, shallow) if design.qam == 4 else _ManyLevels(design, axis)


class PmfUpdate(Stage):
    """The moments of `PMF(a) = exp(2 Re(conj(a) z) - |a|^2 w) / norm`, and the decision.

    These are `pmf_update` and `decision` of the golden model, which share their exp tables.

    In: `z` (complex evidence); `w` (evidence).
    Out: `mean` (complex mean); `spread` (spread); `label`; `llr`, in the format `llr`, most
    significant bit first; `settled` (1 bit).
    Latency: 2 + `_TwoLevels` for 4-QAM, else 2 + `_ManyLevels`. If shallow, 1 + `_TwoLevels`
    or 1 + `_ManyLevels`.
    """

    def __init__(self, design: Design, shallow: bool = False) -> None:
        f = design.formats
        p = Pipeline(shallow, z=pair(f.evidence), w=w_shape(design))
        i = p.start("in_phase", axis_pmf(design, 0, shallow), z=p.z[0])
        q = p.run("quadrature", axis_pmf(design, 1, shallow), z=p.z[1])
        p.half_step(spread=i.spread + q.spread, tail=i.tail + q.tail)
        p.step(spread=saturate(p.spread, f.spread), settled=p.tail <= golden.settled_tail(design))
        decision = {"label": Cat(q.code, i.code), "llr": i.llr + q.llr, "settled": p.settled}
        super().__init__(p, mean=[i.mean, q.mean], spread=p.spread, **decision)
