"""The arithmetic of the delay-time detector. `otfs_model.blocks.dt.stages` is its model.

A stage that sums a run of inputs takes `last` with the final one, and has one output per run.
"""

import operator
from functools import partial
from typing import Any

from amaranth import Mux, Shape, Signal, Value, unsigned
from amaranth.lib import memory

from otfs_hdl.lib.arithmetic import (
    aligned,
    complex_product,
    each,
    narrow,
    pair,
    rescale,
    saturate,
    times,
    tree,
    truncate,
    word,
)
from otfs_hdl.lib.memory import Rom
from otfs_hdl.lib.pipeline import Pipeline, Stage
from otfs_hdl.lib.reciprocal import Reciprocal
from otfs_model import Design
from otfs_model.blocks.dt import stages as golden
from otfs_model.blocks.dt.host import PHASE, doppler_format
from otfs_model.blocks.dt.schedule import stride

from .shapes import DtShapes


def _accumulate(p: Pipeline, most: int, **terms: Any) -> None:
    """Sum each of `terms` over a run of up to `most` inputs that ends with `p.last`.

    The sums replace the terms in the pipeline, which is then valid only at the end of a run.
    """
    fresh = Signal(init=1)

    def total(name: str, term: Value) -> Value:
        shape = Shape(len(term) + (most - 1).bit_length(), term.shape().signed)
        so_far = Signal(shape, name=f"{name}_sum", reset_less=True)
        with p.m.If(p.valid):
            p.m.d.sync += so_far.eq(Mux(fresh, 0, so_far) + term)
        return so_far

    sums = {name: each(partial(total, name), term) for name, term in terms.items()}
    with p.m.If(p.valid):
        p.m.d.sync += fresh.eq(p.last)
    p.step()
    p.let(valid=p.valid & p.last, **sums)


def _shifts(value: Value, constant: int) -> list[Value]:
    """Return the shifted copies of `value` whose sum is `value * constant`."""
    return [value.shift_left(bit) for bit in range(constant.bit_length()) if constant >> bit & 1]


def interference(p: Pipeline, design: Design, power: Value, variance: Value) -> Value:
    """Add two pipeline steps that compute `power * variance` in the format `noise`."""
    formats = design.formats
    p.step(interference=power * variance)
    rounded = rescale(p.interference, formats.lag_power.fraction)
    p.step(interference=truncate(rounded, word(formats.noise)))
    return p.interference


class PhaseAccumulator(Stage):
    """Compute a path's `angle = phase + doppler * time / NM` turns, at each lane's sample time.

    It keeps a running phase for each path in place of a multiplier, so it must see every path in
    every block, in scan order. `restart` marks the first block of column 0, and `column_end` the
    last block of any column. The next column is one stride further, and `column_wraps` says that
    this passes M. With `early`, the last lane's sample was sent one frame length earlier, in the
    prefix.

    In: `path`; `phase` and `doppler`, as the host gives them; `restart`, `column_end`,
    `column_wraps`, `early` (1 bit).
    Out: `angles`, one per lane, in the format `angle`.
    Latency: 3 + `Tree`.
    """

    def __init__(self, design: Design) -> None:
        shapes = DtShapes(design)
        bits = golden.phase_bits(design)
        marks = dict.fromkeys(("restart", "column_end", "column_wraps", "early"), 1)
        doppler = word(doppler_format(design))
        p = Pipeline(path=shapes.path, phase=word(PHASE), doppler=doppler, **marks)

        def turns(value: Value) -> Value:
            return truncate(value, unsigned(bits))

        def phase_over_rows(rows: int, when: Any = 1) -> Value:
            """Return the phase that builds up over `rows` rows of M samples, or 0 unless `when`."""
            return Mux(when, turns(times(p.rate, rows).shift_left(shapes.column_bits)), 0)

        p.let(rate=turns(p.doppler.shift_left(bits - len(p.doppler))))
        # Each block advances by `lanes` rows. The end of a column also adds the stride and goes
        # back N rows, and one row more if the column number wraps.
        across = [Mux(p.column_end, turns(term), 0) for term in _shifts(p.rate, stride(design))]
        increment = tree(p, "increment", [phase_over_rows(design.lanes), *across])
        end = p.column_end
        rewinds = [
            phase_over_rows(design.doppler_bins, end),
            phase_over_rows(1, end & p.column_wraps),
        ]
        p.wait(increment, decrement := tree(p, "decrement", rewinds))
        p.step(advance=turns(increment.value - decrement.value))

        p.m.submodules.phases = phases = memory.Memory(shape=bits, depth=1 << len(p.path), init=[])
        # The read is asynchronous so that the same path may come again in the next cycle.
        reader = phases.read_port(domain="comb")
        writer = phases.write_port()
        p.let(now=Mux(p.restart, p.phase.shift_left(bits - PHASE.width), reader.data))
        p.m.d.comb += [reader.addr.eq(p.path), writer.addr.eq(p.path), writer.en.eq(p.valid)]
        p.m.d.comb += writer.data.eq(p.now + p.advance)

        offsets = [phase_over_rows(lane) for lane in range(design.lanes)]
        offsets[-1] = turns(offsets[-1] - phase_over_rows(design.doppler_bins, p.early))
        p.step(offsets=offsets)
        p.step(angles=[turns(p.now + x)[-design.formats.angle.width :] for x in p.offsets])
        super().__init__(p, angles=p.angles)


class LagGain(Stage):
    """Sum the paths at one delay into its gain: `value = sum(magnitude * exp(j2pi angle))`.

    It takes two multipliers and a quarter-wave table of sine and cosine.

    In: for each path, `magnitude` (magnitude); `angle` (angle); `last` (1 bit).
    Out: `value` (complex lag_gain); `saturated` (1 bit).
    Latency: `Rom` + 2 + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        p = Pipeline(magnitude=word(formats.magnitude), angle=word(formats.angle), last=1)
        # The angle's top two bits are its quadrant, which mirrors the address and sets the signs.
        step = p.angle[:-2]
        odd = p.angle[-2]
        lower = p.angle[-1]
        p.let(negative=[odd ^ lower, lower])
        table = Rom("logic", size=golden.quarter_wave(formats.angle, formats.lag_gain))
        wave = p.start("wave", table, address=Mux(odd, ~step, step))
        p.depth = wave.ready_at - 1
        # The sign goes on the magnitude while the ROM is read, so it costs no extra cycle.
        p.step(radius=[Mux(negative, -p.magnitude, p.magnitude) for negative in p.negative])
        p.step(exact=[radius * size for radius, size in zip(p.radius, wave.size, strict=True)])
        _accumulate(p, design.paths, exact=p.exact)
        fraction = formats.magnitude.fraction + formats.lag_gain.fraction
        p.wait(gain := narrow(p, "gain", p.exact, fraction, formats.lag_gain))
        super().__init__(p, value=gain.value, saturated=gain.saturated)


class LagWeight(Stage):
    """Compute a lag's combining `weight = 1 / others`, where `others = total - power * variance`.

    `total` is the variance of the samples that the lag reaches, and `power * variance` is this
    column's part of it. All lanes share the weight. The stage takes one multiplier.

    In: `total`, an exact sum of variances; `power` (lag_power); `variance` (noise).
    Out: `others` (exact); `weight` (weight).
    Latency: 4 + `Reciprocal`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        total = DtShapes(design).total
        p = Pipeline(total=total, power=word(formats.lag_power), variance=word(formats.noise))
        own = interference(p, design, p.power, p.variance)
        p.step(others=truncate(p.total - own, total))
        p.step(x=saturate(p.others, formats.noise))
        inverse = p.run(
            "reciprocal", Reciprocal(formats.noise, formats.weight, formats.reciprocal_index.width)
        )
        super().__init__(p, others=p.others, weight=inverse.value)


class Combiner(Stage):
    """Combine one row's echoes by maximal-ratio combining, with seven multipliers.

    The sums run over the lags: `combined = sum(weight conj(gain) residual)`, and its gain is
    `strength = sum(weight |gain|^2)`.

    In: for each lag, `weight` (weight); `gain` (complex lag_gain); `residual` (complex
    time_sample); `last` (1 bit).
    Out: `combined` (complex, exact); `strength` (exact).
    Latency: 2 + `Narrow` + `ComplexProduct`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        p = Pipeline(
            weight=word(formats.weight),
            gain=pair(formats.lag_gain),
            residual=pair(formats.time_sample),
            last=1,
        )
        p.step(exact=[p.weight * x for x in p.gain])
        fraction = formats.weight.fraction + formats.lag_gain.fraction
        p.wait(weighted := narrow(p, "weighted", p.exact, fraction, formats.weighted))
        matched = complex_product(p, "matched", weighted.value, p.residual, conjugate=True)
        p.step(squares=[a * b for a, b in zip(weighted.value, p.gain, strict=True)])
        p.step(strength=p.squares[0] + p.squares[1])
        p.wait(matched)
        _accumulate(p, design.paths, combined=matched.value, strength=p.strength)
        super().__init__(p, combined=p.combined, strength=p.strength)


class Equaliser(Stage):
    """Equalise a sample: `value = mmse * combined`, where `mmse = 1 / (1 + variance * strength)`.

    `strength` is the sample's gain, and `variance` is that of the column's symbols. The stage takes
    four multipliers.

    In: `combined` and `strength`, from `Combiner`; `variance` (noise).
    Out: `value` (complex equalised); `mmse` (mmse); `passed`, the exact mmse * strength;
    `saturated` (1 bit).
    Latency: `Narrow` + 4 + `Reciprocal` + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        load = golden.load_format(design)
        p = Pipeline(**DtShapes(design).sums)
        fraction = formats.weighted.fraction + formats.time_sample.fraction
        combined = narrow(p, "combined", p.combined, fraction, formats.combined)
        fraction = formats.weighted.fraction + formats.lag_gain.fraction
        gain = narrow(p, "gain", p.strength, fraction, formats.strength)
        p.wait(combined, gain)
        p.step(load=p.variance * gain.value)
        p.step(
            load=rescale(p.load, formats.noise.fraction + formats.strength.fraction - load.fraction)
        )
        p.step(x=truncate(p.load + load.one, word(load)))
        mmse = p.run("reciprocal", Reciprocal(load, formats.mmse, formats.reciprocal_index.width))
        p.step(exact=[mmse.value * x for x in combined.value], passed=mmse.value * gain.value)
        fraction = formats.mmse.fraction + formats.combined.fraction
        p.wait(sample := narrow(p, "sample", p.exact, fraction, formats.equalised))
        flag = combined.saturated | sample.saturated
        super().__init__(p, value=sample.value, mmse=mmse.value, passed=p.passed, saturated=flag)


class ColumnGains(Stage):
    """Compute a column's `scale = trust / mean(mmse)` and `w = scale * mean(passed)`.

    The means run over the column's N samples, and `Evidence` uses both results. The design key
    `trust` is a constant, so its product is built from adders, and one multiplier is enough.

    In: for each sample, `mmse` (mmse); `passed`, from `Equaliser`; `last` (1 bit).
    Out: `scale` (scale); `w` (evidence).
    Latency: 2 + `Narrow` + `Reciprocal` + `Tree` + `Narrow` + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        bits = golden.row_bits(design)
        p = Pipeline(
            mmse=word(formats.mmse), passed=formats.mmse.width + formats.strength.width, last=1
        )
        _accumulate(p, design.doppler_bins, mmse=p.mmse, passed=p.passed)
        mean = narrow(p, "mean", p.mmse, formats.mmse.fraction + bits, formats.mmse)
        fraction = formats.mmse.fraction + formats.strength.fraction + bits
        bias = narrow(p, "bias", p.passed, fraction, formats.strength)
        p.wait(mean)
        reciprocal = Reciprocal(
            formats.mmse, formats.scale.grown(1), formats.reciprocal_index.width
        )
        inverse = p.run("reciprocal", reciprocal, x=mean.value)
        p.wait(trusted := tree(p, "trusted", _shifts(inverse.value, golden.trust_word(design))))
        fraction = formats.scale.fraction + golden.TRUST.fraction
        p.wait(scale := narrow(p, "scale", trusted.value, fraction, formats.scale))
        p.step(exact=scale.value * bias.value)
        fraction = formats.scale.fraction + formats.strength.fraction
        p.wait(w := narrow(p, "w", p.exact, fraction, formats.evidence))
        super().__init__(p, scale=scale.value, w=w.value)


class Evidence(Stage):
    """Compute a symbol's evidence z, `value = w * soft + scale * spectrum`, with four multipliers.

    `spectrum` is the symbol's bin of the FFT of the equalised residuals. The old `soft` symbol has
    been cancelled from those, and the first term puts it back.

    In: `spectrum` (complex equalised); `soft` (complex mean); `scale` (scale); `w` (evidence).
    Out: `value` (complex evidence); `saturated` (1 bit).
    Latency: 2 + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        p = Pipeline(
            spectrum=pair(formats.equalised),
            soft=pair(formats.mean),
            scale=word(formats.scale),
            w=word(formats.evidence),
        )
        p.step(own=[p.w * x for x in p.soft], update=[p.scale * x for x in p.spectrum])
        own = p.own, formats.evidence.fraction + formats.mean.fraction
        update = p.update, formats.scale.fraction + formats.equalised.fraction
        exact, fraction = aligned(operator.add, *own, *update)
        p.step(exact=exact)
        p.wait(z := narrow(p, "z", p.exact, fraction, formats.evidence))
        super().__init__(p, value=z.value, saturated=z.saturated)


class ColumnVariance(Stage):
    """Average the variances of a column's N symbols: `value = mean(spread)`.

    In: for each symbol, `spread` (spread); `last` (1 bit).
    Out: `value` (noise).
    Latency: 1 + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        p = Pipeline(spread=word(formats.spread), last=1)
        _accumulate(p, design.doppler_bins, spread=p.spread)
        fraction = formats.spread.fraction + golden.row_bits(design)
        p.wait(mean := narrow(p, "mean", p.spread, fraction, formats.noise))
        super().__init__(p, value=mean.value)


class ResidualUpdate(Stage):
    """Cancel a soft sample's `change` from one echo: `value = residual - gain * change`.

    Each lane has one of these stages, with three multipliers.

    In: `residual`, `change` (complex time_sample); `gain` (complex lag_gain).
    Out: `value` (complex time_sample); `saturated` (1 bit).
    Latency: `ComplexProduct` + 1 + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        p = Pipeline(
            residual=pair(formats.time_sample),
            gain=pair(formats.lag_gain),
            change=pair(formats.time_sample),
        )
        p.wait(echo := complex_product(p, "echo", p.gain, p.change))
        fraction = formats.time_sample.fraction + formats.lag_gain.fraction
        exact, _ = aligned(
            operator.sub, p.residual, formats.time_sample.fraction, echo.value, fraction
        )
        p.step(exact=exact)
        p.wait(updated := narrow(p, "after", p.exact, fraction, formats.time_sample))
        super().__init__(p, value=updated.value, saturated=updated.saturated)
