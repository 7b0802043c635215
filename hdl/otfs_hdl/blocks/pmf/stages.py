"""The PMF update of both detectors: a symbol's mean, variance, label and LLRs.

PMF is probability mass function. The input is the symbol's evidence, a complex z and a real w.
"""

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
    """Return the Amaranth shape of w, the factor of `-|a|^2` in a QAM point's log-likelihood.

    It has no bits for 4-QAM, whose points all have the same `|a|`.
    """
    return word(design.formats.evidence) if design.qam > 4 else unsigned(0)


class _TwoLevels(Stage):
    """Compute the PMF of one 4-QAM axis, whose `mean = tanh(2 z)` for the evidence z.

    The scores of the two levels differ by 4 |z|. That gap addresses one ROM, which holds the mean,
    the variance (`spread`) and the tail.

    In: `z` (evidence); `w`, which has no bits.
    Out: `mean` (mean); `spread`; `tail`, the weight of all levels but the best; that level's
    `code`; `llr`.
    Latency: 2 + `Narrow` + `Rom`; if shallow, 1 + `Narrow` + `Rom`.
    """

    def __init__(self, design: Design, axis: int, shallow: bool) -> None:
        formats = design.formats
        weight = golden.exp_table(formats.exp_index, formats.exp_value)
        weights = np.stack([weight, np.full_like(weight, formats.exp_value.one)])
        moments = golden.axis_moments(design, weights, np.ones_like(weight))

        p = Pipeline(shallow, z=word(formats.evidence), w=w_shape(design))
        code = design.constellation.codes[axis].tolist()
        p.step(size=abs(p.z), upper=p.z > 0, margin=-p.z if code[1] else p.z)
        # Reading z with 2 fewer fraction bits multiplies it by 4 at no cost.
        gap = narrow(p, "gap", p.size, formats.evidence.fraction - 2, formats.exp_index)
        llr = narrow(p, "llr", p.margin, formats.evidence.fraction - 2, formats.llr)
        p.wait(gap, llr)
        # The tail is only compared with its limit, so clipping it there narrows the ROM for free.
        tail = np.minimum(weight, golden.settled_tail(design) + 1)
        table = Rom(tail=tail, mean=moments.mean, spread=moments.spread)
        entry = p.run("table", table, address=gap.value)
        p.half_step(mean=truncate(Mux(p.upper, entry.mean, -entry.mean), word(formats.mean)))
        moment = {"mean": p.mean, "spread": entry.spread}
        super().__init__(p, **moment, tail=entry.tail, code=p.upper ^ code[0], llr=[llr.value])


class _Weights(Stage):
    """Compute `weight = exp(score - best score)` for each level a of a 16- or 64-QAM axis.

    The score is the log-likelihood `2 a z - (a^2 - 1) w`. A bit's LLR is the best score among the
    levels where it is 0, minus the best among those where it is 1.

    In: `z` (evidence); `w` (evidence).
    Out: `best`, a level's index; `weight`, in the format `exp_value`; `llr`, one value per bit.
    Latency: 4 + `Tree` + `Narrow` + `Rom`.
    """

    def __init__(self, design: Design, axis: int) -> None:
        formats = design.formats
        qam = design.constellation
        levels = qam.levels.tolist()
        codes = qam.codes[axis].tolist()
        p = Pipeline(z=word(formats.evidence), w=w_shape(design))
        # Levels a and -a share both products, so only the positive levels are multiplied.
        sizes = levels[qam.side // 2 :]
        linear = [times(p.z, 2 * a) for a in sizes]
        p.step(linear=linear, quadratic=[times(p.w, a * a - 1) for a in sizes])
        p.step(negated=[-linear for linear in p.linear])
        lower, upper = (each(operator.sub, x, p.quadratic) for x in (p.negated, p.linear))
        score = signed(formats.evidence.width + 2 * qam.axis_bits)
        p.step(score=[truncate(x, score) for x in lower[::-1] + upper])

        # Appending the inverted index lets one tree find the best level, with ties to the lower.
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
        gap = narrow(p, "gap", p.deficit, formats.evidence.fraction, formats.exp_index)
        llr = narrow(p, "llr", p.margin, formats.evidence.fraction, formats.llr)
        p.wait(gap, llr)
        table = golden.exp_table(formats.exp_index, formats.exp_value)
        p.wait(exps := p.start_each("exp", [Rom(value=table) for _ in levels], address=gap.value))
        super().__init__(p, best=p.best, weight=exps.value, llr=llr.value)


class _ManyLevels(Stage):
    """Compute `mean = sum(a weight) / sum(weight)` and the variance of a 16- or 64-QAM axis.

    The sums run over the levels a. The moments are taken about the likeliest level, so that a
    confident PMF is exact whatever the error of the tables.

    In: `z` (evidence); `w` (evidence).
    Out: `mean` (mean); `spread`; `tail`, the weight of all levels but the best; that level's
    `code`; `llr`.
    Latency: 8 + `_Weights` + `Tree` + `SmallProduct` + `Rom` + `Narrow`.
    """

    def __init__(self, design: Design, axis: int) -> None:
        formats = design.formats
        qam = design.constellation
        p = Pipeline(z=word(formats.evidence), w=w_shape(design))
        found = p.run("weights", _Weights(design, axis))

        def bounded(value: Value, most: int) -> Value:
            return truncate(value, Shape.cast(range(most * formats.exp_value.one + 1)))

        # sums[n] is the sum of index^n * weight.
        p.step(terms=[[times(x, i**n) for i, x in enumerate(found.weight)] for n in range(3)])
        trees = [tree(p, f"sum{n}", terms) for n, terms in enumerate(p.terms)]
        p.wait(*trees)
        most = [sum(i**n for i in range(qam.side)) for n in range(3)]
        p.let(sums=[bounded(t.value, limit) for t, limit in zip(trees, most, strict=True)])

        # Move the moments' origin to the best index b: `first = sums[1] - b sums[0]`, and `second =
        # sums[2] - b (sums[1] + first)`.
        p.wait(moved := small_product(p, "move_first", p.sums[0], found.best))
        p.step(
            first=truncate(p.sums[1] - moved.value, signed(len(p.sums[1]) + 1)),
            tail=bounded(p.sums[0] - formats.exp_value.one, qam.side - 1),
        )
        p.step(
            both=p.sums[1] + p.first,
            address=rescale(p.tail, formats.exp_value.fraction - formats.reciprocal_index.fraction),
        )
        normaliser = p.start("normaliser", Rom(value=golden.normaliser_table(design)))
        p.wait(moved := small_product(p, "move_second", p.both, found.best), normaliser)
        p.step(second=bounded(p.sums[2] - moved.value, most[2]))

        p.step(offset=p.first * normaliser.value, power=p.second * normaliser.value)
        fraction = formats.exp_value.fraction + golden.normaliser_format(design).fraction
        # Levels are 2 apart, so dropping 1 and 2 fewer bits scales the moments by 2 and 4.
        p.step(
            offset=truncate(
                rescale(p.offset, fraction - 1 - formats.mean.fraction), word(formats.mean.grown(1))
            ),
            power=rescale(p.power, fraction - 2 - 2 * formats.mean.fraction),
        )
        # The level is `2 best + 1 - side`: invert the index's top bit and append a 1.
        level = Cat(Const(1), found.best ^ qam.side // 2).as_signed()
        p.step(
            centre=level.shift_left(formats.mean.fraction) + p.offset, square=p.offset * p.offset
        )
        p.step(
            mean=saturate(p.centre, formats.mean),
            variance=p.power - p.square,
            code=Array(Const(code, qam.axis_bits) for code in qam.codes[axis].tolist())[found.best],
        )
        p.wait(spread := narrow(p, "spread", p.variance, 2 * formats.mean.fraction, formats.spread))
        super().__init__(
            p, mean=p.mean, spread=spread.value, tail=p.tail, code=p.code, llr=found.llr
        )


def axis_pmf(design: Design, axis: int, shallow: bool = False) -> Stage:
    """Build the PMF stage for one axis (0 for I, 1 for Q) of the design's constellation."""
    return _TwoLevels(design, axis, shallow) if design.qam == 4 else _ManyLevels(design, axis)


class PmfUpdate(Stage):
    """Compute a symbol's mean, variance (`spread`), label and LLRs from its evidence z and w.

    The QAM point a has the probability `PMF(a) = exp(2 Re(conj(a) z) - |a|^2 w) / norm`, where norm
    makes the sum 1. `settled` is set when the likeliest point has at least 1 - `gamma`. The golden
    models are `pmf_update` and `decision`. `shallow` leaves out some pipeline registers.

    In: `z` (complex evidence); `w` (evidence).
    Out: `mean` (complex mean); `spread` (spread); `label`; `llr`, in the format `llr`, most
    significant bit first; `settled` (1 bit).
    Latency: 2 + `_TwoLevels` for 4-QAM, else 2 + `_ManyLevels`. If shallow, 1 + `_TwoLevels`
    or 1 + `_ManyLevels`.
    """

    def __init__(self, design: Design, shallow: bool = False) -> None:
        formats = design.formats
        p = Pipeline(shallow, z=pair(formats.evidence), w=w_shape(design))
        i = p.start("in_phase", axis_pmf(design, 0, shallow), z=p.z[0])
        q = p.run("quadrature", axis_pmf(design, 1, shallow), z=p.z[1])
        p.half_step(spread=i.spread + q.spread, tail=i.tail + q.tail)
        p.step(
            spread=saturate(p.spread, formats.spread), settled=p.tail <= golden.settled_tail(design)
        )
        decision = {"label": Cat(q.code, i.code), "llr": i.llr + q.llr, "settled": p.settled}
        super().__init__(p, mean=[i.mean, q.mean], spread=p.spread, **decision)
