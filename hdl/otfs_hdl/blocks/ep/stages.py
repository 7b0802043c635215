"""The row pass's arithmetic: the hardware of `otfs_model.blocks.ep.stages`."""

import operator
from typing import Any

from amaranth import Mux, Shape

from otfs_hdl.lib.arithmetic import aligned, each, narrow, pair, rescale, saturate, truncate, word
from otfs_hdl.lib.phasor import Phasor
from otfs_hdl.lib.pipeline import Pipeline, Stage
from otfs_hdl.lib.products import multiply, squared
from otfs_hdl.lib.reciprocal import Reciprocal
from otfs_model import Design
from otfs_model.blocks.ep.plans import RATIO, STEP, bias_format, turned_format
from otfs_model.blocks.ep.stages import look_factor
from otfs_model.blocks.fft.plan import log2
from otfs_model.numeric.format import Format

from ..fft.stages import Rotation


def variance_shape(design: Design) -> Shape:
    """The working values' variance, which is at most 1, in the format `tone_noise`."""
    return Shape(design.formats.tone_noise.fraction + 1)


def narrowed(p: Pipeline, exact: Any, fraction: int, form: Format) -> dict[str, Any]:
    """End a stage with a `Narrow`: its `value`, and whether that `saturated`."""
    p.wait(result := narrow(p, "narrow", exact, fraction, form))
    return {"value": result.value, "saturated": result.saturated}


class TurnLags(Stage):
    """`value = gain exp(-j2pi turns / M)`.

    In: `gain` (complex response); `turns`.
    Out: `value`, complex in `turned_format`, which has room for any.
    Latency: 1 + `Phasor` + `Rotation`.
    """

    def __init__(self, design: Design) -> None:
        f, bits = design.formats, log2(design.delay_bins)
        p = Pipeline(gain=pair(f.response), turns=bits)
        phasor = p.run("phasor", Phasor(bits, f.rotation, in_logic=True))
        rotation = Rotation(word(f.response), word(f.rotation))
        exact = p.run("rotation", rotation, a=p.gain, b=phasor.value).value
        form = turned_format(design)
        drop = f.response.fraction + f.rotation.fraction - form.fraction
        p.step(value=[truncate(rescale(x, drop), word(form)) for x in exact])
        super().__init__(p, value=p.value)


class TonePower(Stage):
    """`power = |value|^2`.

    In: `value`, complex in the format `source`.
    Out: `power`, in the format `result`.
    Latency: 1 + `Product` + `Narrow`.
    """

    def __init__(self, source: Format, result: Format) -> None:
        p = Pipeline(value=pair(source))
        squared(p, "exact", p.value)
        super().__init__(p, power=narrowed(p, p.exact, 2 * source.fraction, result)["value"])


class ToneWeight(Stage):
    """`noise = sigma_2 + variance spill`, and `weight = 1 / (noise + variance power)`.

    In: `sigma_2` (tone_noise); `variance`; `power`, `spill` (tone_power).
    Out: `noise` (tone_noise); `weight` (tone_weight).
    Latency: that of a product and a `Reciprocal`, and five clocks.
    """

    def __init__(self, design: Design) -> None:
        f = design.formats
        powers = dict.fromkeys(("power", "spill"), word(f.tone_power))
        p = Pipeline(sigma_2=word(f.tone_noise), variance=variance_shape(design), **powers)
        p.wait(exact := multiply(p, "product", [p.variance] * 2, [p.spill, p.power]))
        p.step(parts=[rescale(x, f.tone_power.fraction) for x in exact.value])
        p.step(noise=p.sigma_2 + p.parts[0])
        p.step(noise=saturate(p.noise, f.tone_noise))
        p.step(total=p.noise + p.parts[1])
        p.step(total=saturate(p.total, f.tone_noise))
        inverse = Reciprocal(f.tone_noise, f.tone_weight, f.reciprocal_index.width)
        weight = p.run("reciprocal", inverse, x=p.total).value
        super().__init__(p, noise=p.noise, weight=weight)


class Weighted(Stage):
    """`value = weight x`: `tone_bias`, `scaled_weight`, or one of `noise_ratios`.

    In: `weight` (tone_weight); `x`, in the format `source`.
    Out: `value`, in the format `result`.
    Latency: that of a product and a `Narrow`.
    """

    def __init__(self, design: Design, source: Format, result: Format) -> None:
        weight = design.formats.tone_weight
        p = Pipeline(weight=word(weight), x=word(source))
        p.wait(exact := multiply(p, "product", p.weight, p.x))
        fraction = weight.fraction + source.fraction
        super().__init__(p, value=narrowed(p, exact.value, fraction, result)["value"])


def tone_bias(design: Design) -> Weighted:
    """`weight power`."""
    return Weighted(design, design.formats.tone_power, bias_format(design))


def noise_ratio(design: Design) -> Weighted:
    """`weight noise`, where the noise may be a residual's power."""
    return Weighted(design, design.formats.tone_noise, RATIO)


class Equaliser(Stage):
    """`value = step_size weight conj(gain)`.

    In: `step_size`, in the format `STEP`; `weight` (tone_weight); `gain` (complex tone_gain).
    Out: `value` (complex equaliser); `saturated`.
    Latency: that of two products and a `Narrow` after each.
    """

    def __init__(self, design: Design) -> None:
        f = design.formats
        p = Pipeline(step_size=word(STEP), weight=word(f.tone_weight), gain=pair(f.tone_gain))
        scaled = p.run("scaled_weight", Weighted(design, STEP, f.tone_weight), x=p.step_size)
        p.wait(exact := multiply(p, "product", [scaled.value] * 2, p.gain))
        p.step(exact=[exact.value[0], -exact.value[1]])
        fraction = f.tone_weight.fraction + f.tone_gain.fraction
        super().__init__(p, **narrowed(p, p.exact, fraction, f.equaliser))


class ScaleTones(Stage):
    """`value = factor tones`: `echo`, `equalise` or `correlate`, by the factor's format.

    In: `factor`, complex in the format `form`; `tones` (complex tone).
    Out: `value` (complex tone); `saturated`.
    Latency: `Rotation` + `Narrow`.
    """

    def __init__(self, design: Design, form: Format) -> None:
        tone = design.formats.tone
        p = Pipeline(factor=pair(form), tones=pair(tone))
        rotation = Rotation(word(form), word(tone), apart=True)
        exact = p.run("product", rotation, a=p.factor, b=p.tones).value
        super().__init__(p, **narrowed(p, exact, form.fraction + tone.fraction, tone))


class CancelDrift(Stage):
    """`value = samples - ramp drifting`.

    In: `samples` (complex stored_sample); `ramp` (rotation); `drifting` (complex tone).
    Out: `value` (complex tone); `saturated`.
    Latency: 1 + `Product` + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        f = design.formats
        p = Pipeline(samples=pair(f.stored_sample), ramp=word(f.rotation), drifting=pair(f.tone))
        p.wait(tilted := multiply(p, "product", p.drifting, [p.ramp] * 2))
        terms = (
            p.samples,
            f.stored_sample.fraction,
            tilted.value,
            f.rotation.fraction + f.tone.fraction,
        )
        exact, fraction = aligned(operator.sub, *terms)
        p.step(exact=exact)
        super().__init__(p, **narrowed(p, p.exact, fraction, f.tone))


class Combine(Stage):
    """`value = a + b`, or `a - b`: `correct` and `cancel`.

    In: `a` and `b`, complex in the given formats.
    Out: `value`, in the format of a; `saturated`.
    Latency: 1 + `Narrow`.
    """

    def __init__(self, a: Format, b: Format, subtract: bool = False) -> None:
        p, combine = Pipeline(a=pair(a), b=pair(b)), operator.sub if subtract else operator.add
        exact, fraction = aligned(combine, p.a, a.fraction, p.b, b.fraction)
        p.step(exact=exact)
        super().__init__(p, **narrowed(p, p.exact, fraction, a))


class RenewedLook(Stage):
    """`value = mean + error / sqrt(M)`.

    In: `mean` (complex response); `error` (complex tone).
    Out: `value` (complex response); `saturated`.
    Latency: that of a `Combine`, after a clock for each further one in the factor.
    """

    def __init__(self, design: Design) -> None:
        f, (factor, fraction) = design.formats, look_factor(design, design.delay_bins)
        p = Pipeline(mean=pair(f.response), error=pair(f.tone))
        first, *others = (bit for bit in range(factor.bit_length()) if factor >> bit & 1)
        p.let(total=[x.shift_left(first) for x in p.error])
        for bit in others:
            p.step(total=each(lambda a, b, by=bit: a + b.shift_left(by), p.total, p.error))
        exact = Format(len(p.total[0]), fraction)
        look = p.run("combine", Combine(f.response, exact), a=p.mean, b=p.total)
        super().__init__(p, value=look.value, saturated=look.saturated)


def either_factor(design: Design, p: Pipeline, taps: Any, tones: Any, correlates: Any) -> Format:
    """Step on with a `factor` that is the taps, or else `conj(tones)`. Returns its format."""
    forms = design.formats.equaliser, design.formats.tone.grown(1)
    fraction = max(form.fraction for form in forms)
    form = Format(fraction + max(x.width - x.fraction for x in forms), fraction)
    taps, tones = (
        [x.shift_left(fraction - own.fraction) for x in value]
        for value, own in zip((taps, [tones[0], -tones[1]]), forms, strict=True)
    )
    p.step(factor=each(lambda a, b: Mux(correlates, a, b)[: form.width].as_signed(), tones, taps))
    return form
