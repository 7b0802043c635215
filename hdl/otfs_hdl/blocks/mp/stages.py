"""The arithmetic on one edge. `otfs_model.blocks.mp.stages` has each stage's golden model.

The multiplier counts below are for the default lanes. With the key `lean`, products with `power`
are built from adders, and the pipelines have fewer registers.
"""

import operator
from typing import Any

import numpy as np
from amaranth import Cat, Const, Mux, Value

from otfs_hdl.lib.arithmetic import (
    aligned,
    complex_product,
    each,
    narrow,
    pair,
    product,
    rescale,
    saturate,
    small_product,
    truncate,
    word,
)
from otfs_hdl.lib.memory import Rom
from otfs_hdl.lib.pipeline import Outputs, Pipeline, Stage
from otfs_hdl.lib.reciprocal import Reciprocal
from otfs_model import Design
from otfs_model.blocks.mp.stages import axis_spread, phasor_table

from .shapes import MpShapes


class TapPower(Stage):
    """Compute a tap's `power = |coefficient|^2`, with two multipliers that all lanes share.

    In: `coefficient` (complex coefficient).
    Out: `power` (power).
    Latency: `Product` + 1 + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        p = Pipeline(coefficient=pair(formats.coefficient))
        p.wait(squares := product(p, "square", p.coefficient, p.coefficient))
        p.step(exact=squares.value[0].as_unsigned() + squares.value[1].as_unsigned())
        p.wait(
            power := narrow(p, "power", p.exact, 2 * formats.coefficient.fraction, formats.power)
        )
        super().__init__(p, power=power.value)


def _start_rotation(
    design: Design, p: Pipeline, suffix: str, turn: Value, name: str = "coefficient"
) -> Outputs:
    """Start the exact product `coefficient * exp(-j2pi turn / N)`, of the coefficient `name`."""
    table = Rom(phasor=phasor_table(design.doppler_bins, design.formats.phasor))
    entry = p.run(f"table{suffix}", table, address=turn)
    return complex_product(p, f"turned{suffix}", getattr(p, name), entry.phasor, apart=True)


class TapGain(Stage):
    """Rotate a tap's coefficient: `gain = coefficient * exp(-j2pi turn / N)`.

    N is the number of Doppler bins. `turn` is the symbol's bin where the tap's delay wraps past the
    last column, and 0 elsewhere. The stage takes three multipliers, or none with ideal pulses.

    In: `coefficient` (complex coefficient); `turn`, below N.
    Out: `gain` (complex coefficient); `saturated` (1 bit).
    Latency: `Rom` + `ComplexProduct` + `Narrow`, or 1 for ideal pulses.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        p = Pipeline(coefficient=pair(formats.coefficient), turn=range(design.doppler_bins))
        if not design.pulse_shape.in_time:
            p.step(gain=p.coefficient)
            super().__init__(p, gain=p.gain, saturated=Const(0))
            return
        p.wait(turned := _start_rotation(design, p, "", p.turn))
        fraction = formats.coefficient.fraction + formats.phasor.fraction
        p.wait(gain := narrow(p, "gain", turned.value, fraction, formats.coefficient))
        super().__init__(p, gain=gain.value, saturated=gain.saturated)


class SharedGains(Stage):
    """Compute `gain = coefficient * exp(-j2pi k / N)` for each lane's Doppler bin k.

    This replaces `TapGain` in a lean design. Unless the tap `wraps`, the gain is the coefficient
    itself. Bins N / 4 apart differ by a factor of -j, so they share one complex product of three
    multipliers. With a lane for every bin, bin 0 needs none: 16 lanes take 9 multipliers, not 48.

    In: `coefficient` (complex coefficient); the `block` of bins; `wraps` (1 bit). A layer that
    spans several delay columns has a coefficient and a `wraps` for each.
    Out: for each lane, a complex `gain` in the format `coefficient`, and a bit of `saturated`.
    Latency: `Rom` + `ComplexProduct` + 2 + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        shapes = MpShapes(design)
        quarter = design.doppler_bins // 4
        coefficients, wraps = shapes.per_column("coefficient"), shapes.per_column("wraps")
        inputs = dict.fromkeys(coefficients, pair(formats.coefficient))
        p = Pipeline(True, **inputs, block=shapes.block_bits, **dict.fromkeys(wraps, 1))

        def of_lane(names: list[str], lane: int) -> Any:
            return getattr(p, names[lane % len(names)])

        only_block = shapes.blocks == 1
        started = []
        for j in range(only_block, min(design.lanes, quarter)):
            # The products run in parallel, so each starts at the pipeline's input.
            p.depth = 0
            turn = Cat(Const(j, shapes.lane_bits), p.block)
            started.append(_start_rotation(design, p, str(j), turn, coefficients[j % len(wraps)]))
        p.depth = max((x.ready_at for x in started), default=0)
        exact = [x.value for x in started]
        if only_block:
            exact.insert(0, [x.shift_left(formats.phasor.fraction) for x in p.coefficient])

        # Each factor of -j moves both axes on by one place in I, Q, -I, -Q.
        p.step(parts=[[i, q, -i, -q] for i, q in exact])
        fraction = formats.coefficient.fraction + formats.phasor.fraction
        parts = [
            [
                narrow(p, f"part{j}_{n}", x, fraction, formats.coefficient)
                for n, x in enumerate(four)
            ]
            for j, four in enumerate(p.parts)
        ]
        p.wait(*parts[0])
        gains = []
        flags = []
        for turns, j in (divmod(lane, quarter) for lane in range(design.lanes)):
            i, q = parts[j][turns], parts[j][(turns + 1) % 4]
            wrapping = of_lane(wraps, j)
            gains.append(each(Mux, [wrapping] * 2, [i.value, q.value], of_lane(coefficients, j)))
            flags.append(wrapping & (i.saturated | q.saturated))
        p.step(gain=gains, saturated=flags)
        super().__init__(p, gain=p.gain, saturated=p.saturated)


def _times_power(design: Design, p: Pipeline, name: str, moment: Any) -> Outputs:
    """Start `power * moment`, for one moment or a list."""
    multiply = small_product if design.lean else product
    return multiply(p, name, each(lambda _: p.power, moment), moment)


def _interference(design: Design, p: Pipeline, spread: Any) -> Outputs:
    """Start `power * spread` for one spread or a list, requantised to the format `variance`."""
    formats = design.formats
    p.wait(exact := _times_power(design, p, "own_variance", spread))
    fraction = formats.power.fraction + formats.spread.fraction
    return narrow(p, "interference", exact.value, fraction, formats.variance)


class Evidence(Stage):
    """Compute the evidence z and w that one edge's observation gives about its symbol.

    They are `z = (conj(gain) residual + power mean) / var` and `w = power / var`. `residual` and
    `variance` are the observation's totals, and `mean` and `spread` are the edge's old message.
    `var = variance - power spread` is the variance without this edge's part. The stage takes nine
    multipliers, or eight for 4-QAM, which needs no w.

    In: `gain` (complex coefficient); `power` (power); `mean` (complex mean); `spread` (spread);
    `residual` (complex residual); `variance` (variance).
    Out: `z` (complex evidence); `w` (evidence); `saturated` (1 bit).
    Latency: 6 + `Reciprocal` + `Product` + `Narrow`; if lean,
    3 + `SmallProduct` + `Reciprocal` + `Product` + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        shapes = MpShapes(design)
        p = Pipeline(
            design.lean,
            gain=pair(formats.coefficient),
            power=word(formats.power),
            **shapes.message.members,
            **shapes.totals.members,
        )
        correlation = complex_product(p, "matching", p.gain, p.residual, conjugate=True, apart=True)
        interference = _interference(design, p, p.spread)
        own = _times_power(design, p, "own_mean", p.mean)
        p.wait(correlation, interference, own)

        term = correlation.value, formats.coefficient.fraction + formats.residual.fraction
        exact, fraction = aligned(
            operator.add, *term, own.value, formats.power.fraction + formats.mean.fraction
        )
        p.step(others=p.variance - interference.value, exact=exact)
        matched = narrow(p, "matched", p.exact, fraction, formats.matched)
        # A total that saturated can be smaller than this edge's part of it.
        p.step(others=Mux(p.others < 0, 0, truncate(p.others, word(formats.variance))))
        inverse = Reciprocal(
            formats.variance, formats.precision, formats.reciprocal_index.width, direct=design.lean
        )
        precision = p.run("reciprocal", inverse, x=p.others)

        exact_z = product(p, "exact_z", matched.value, [precision.value] * 2)
        exact_w = product(p, "exact_w", p.power, precision.value) if design.qam > 4 else None
        p.wait(exact_z)
        fraction = formats.precision.fraction
        z = narrow(p, "z", exact_z.value, fraction + formats.matched.fraction, formats.evidence)
        w = exact_w and narrow(
            p, "w", exact_w.value, fraction + formats.power.fraction, formats.evidence
        )
        p.wait(z, w or z)
        saturated = matched.saturated | z.saturated
        super().__init__(p, z=z.value, w=w.value if w else Const(0, 0), saturated=saturated)


class Extrinsic(Stage):
    """Subtract an edge's own evidence from its symbol's: `z = total_z - z`, `w = total_w - w`.

    What remains is the evidence from all the symbol's other observations.

    In: `total_z` and `total_w`, exact sums; the edge's own `z` (complex evidence) and `w`
    (evidence).
    Out: `z` (complex evidence); `w` (evidence); `saturated` (1 bit).
    Latency: 1 + `Narrow`; if lean, `Narrow` alone.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        shapes = MpShapes(design)
        totals = {f"total_{name}": shape for name, shape in shapes.evidence_sum.members.items()}
        p = Pipeline(design.lean, **totals, **shapes.evidence.members)
        rest = each(lambda total, own: total - own, p.total_z, p.z)
        p.half_step(exact=rest + ([p.total_w - p.w] if design.qam > 4 else []))
        p.wait(fitted := narrow(p, "fitted", p.exact, formats.evidence.fraction, formats.evidence))
        w = fitted.value[2] if design.qam > 4 else Const(0, 0)
        super().__init__(p, z=fitted.value[:2], w=w, saturated=fitted.saturated)


def _mix_spread(design: Design, p: Pipeline) -> None:
    """Compute a mixture's variance: `mixed`, plus `move * left` summed over I and Q."""
    formats = design.formats
    p.wait(cross := product(p, "cross", p.move[:2], p.left))
    p.step(between=cross.value[0] + cross.value[1])
    p.step(between=rescale(p.between, 2 * formats.mean.fraction - formats.spread.fraction))
    p.step(exact=p.mixed + p.between)
    p.step(spread=saturate(p.exact, formats.spread))


def _derive_spread(design: Design, p: Pipeline) -> None:
    """Look up a 4-QAM variance, `1 - mean^2` per axis, in a ROM addressed by the mean."""
    formats = design.formats
    # The roll puts the table in two's-complement order: the mean's bits are the address.
    table = axis_spread(
        design, np.roll(np.arange(formats.mean.low, formats.mean.high + 1), formats.mean.low)
    )
    p.wait(axes := p.start_each("axis", [Rom(spread=table) for _ in p.mean], address=p.mean))
    p.half_step(spread=truncate(axes.spread[0] + axes.spread[1], word(formats.spread)))


class Damping(Stage):
    """Compute the mean and variance of `PMF = factor * new PMF + (1 - factor) * old PMF`.

    With `change = new_mean - mean`, the mean moves by `move = factor * change`. The variance is the
    same mix of the two variances, plus `move (change - move)`, which takes two multipliers. The
    factor has few bits, so its products are built from adders. With the key `derive_spread` the
    variance is `2 - |mean|^2`, from a table, and the stage needs no multiplier.

    In: `factor` (damping); `mean`, `new_mean` (complex mean); `spread`, `new_spread` (spread).
    Out: `mean` (complex mean); `spread` (spread).
    Latency: 7 + `SmallProduct` + `Product`; with `derive_spread`, 4 + `SmallProduct` + `Rom`. If
    lean, 6 + `SmallProduct` + `Product`, or 2 + `SmallProduct` + `Rom`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        message = MpShapes(design).message.members
        new = {f"new_{name}": shape for name, shape in message.items()}
        p = Pipeline(design.lean, factor=word(formats.damping), **message, **new)
        moving = 2 if design.derive_spread else 3
        old = [*p.mean, p.spread][:moving]
        target = [*p.new_mean, p.new_spread][:moving]
        p.step(change=each(lambda a, b: a - b, target, old))
        p.wait(moves := small_product(p, "move", p.change, [p.factor] * moving))

        # The factor is at most 1, so a move and what is left of the change both fit its shape.
        shapes = [x.shape() for x in p.change]
        rounded = [rescale(x, formats.damping.fraction) for x in moves.value]
        p.half_step(move=each(truncate, rounded, shapes))
        mean = [truncate(p.mean[i] + p.move[i], word(formats.mean)) for i in range(2)]
        if design.derive_spread:
            p.step(mean=mean)
            _derive_spread(design, p)
        else:
            left = [truncate(p.change[i] - p.move[i], shapes[i]) for i in range(2)]
            p.step(mean=mean, mixed=p.spread + p.move[2], left=left)
            _mix_spread(design, p)
        super().__init__(p, mean=p.mean, spread=p.spread)


class Share(Stage):
    """Compute what an edge adds to its observation's mean and variance, with four multipliers.

    These are `signal = gain * mean`, which is exact, and `interference = power * spread`.

    In: `gain` (complex coefficient); `power` (power); `mean` (complex mean); `spread` (spread).
    Out: `signal` (complex, exact); `interference` (variance).
    Latency: `Product` + `Narrow`; if lean, `SmallProduct` + `Narrow`, and at least
    `ComplexProduct`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        message = MpShapes(design).message.members
        p = Pipeline(
            design.lean, gain=pair(formats.coefficient), power=word(formats.power), **message
        )
        signal = complex_product(p, "signal", p.gain, p.mean, apart=True)
        p.wait(signal, interference := _interference(design, p, p.spread))
        super().__init__(p, signal=signal.value, interference=interference.value)


class ShareChange(Stage):
    """Compute what a new message changes: `change = share(new message) - share(old message)`.

    The layered schedule uses this in place of `Share`. The `signal` is linear in the mean, so one
    complex product serves. Each `interference` is rounded by itself, so that an edge takes out
    exactly what it once put in. The stage takes five multipliers.

    In: `gain` (complex coefficient); `power` (power); `mean`, `new_mean` (complex mean); `spread`,
    `new_spread` (spread).
    Out: `signal` (complex, exact) and `interference`, as in `MpShapes.term`.
    Latency: `Product` + `Narrow` + 1; if lean, `max(SmallProduct + Narrow, ComplexProduct)` + 1.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        message = MpShapes(design).message.members
        new = {f"new_{name}": shape for name, shape in message.items()}
        channel = {"gain": pair(formats.coefficient), "power": word(formats.power)}
        p = Pipeline(design.lean, **channel, **message, **new)
        both = _interference(design, p, [p.spread, p.new_spread])
        # The signal's product runs beside those of the variances, so it starts at the input.
        p.depth = 0
        p.step(move=each(operator.sub, p.new_mean, p.mean))
        signal = complex_product(p, "signal", p.gain, p.move, apart=True)
        p.depth = max(both.ready_at, signal.ready_at - 1)
        p.step(interference=both.value[1] - both.value[0])
        super().__init__(p, signal=signal.value, interference=p.interference)


class Totals(Stage):
    """Compute an observation's `residual = sample - signal` and its variance.

    That is `variance = sigma_2 + interference`, where `sigma_2` is the noise variance. `signal` and
    `interference` are exact sums over the observation's edges.

    In: `sample` (complex sample); `signal` and `interference`, sums from `Share`; `sigma_2`
    (variance).
    Out: `residual` (complex residual); `variance` (variance); `saturated` (1 bit).
    Latency: 1 + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        sums = MpShapes(design).share_sum.members
        p = Pipeline(
            design.lean, sample=pair(formats.sample), **sums, sigma_2=word(formats.variance)
        )
        signal = p.signal, formats.coefficient.fraction + formats.mean.fraction
        rest, fraction = aligned(operator.sub, p.sample, formats.sample.fraction, *signal)
        p.step(rest=rest, noise=p.sigma_2 + p.interference)
        residual = narrow(p, "residual", p.rest, fraction, formats.residual)
        variance = narrow(p, "variance", p.noise, formats.variance.fraction, formats.variance)
        p.wait(residual, variance)
        saturated = residual.saturated | variance.saturated
        super().__init__(p, residual=residual.value, variance=variance.value, saturated=saturated)
