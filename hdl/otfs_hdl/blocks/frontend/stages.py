"""The front end's arithmetic: the hardware of `otfs_model.blocks.frontend.stages`."""

import numpy as np
from amaranth import Array, Cat, Const, Mux, Shape, Signal, Value
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import each, narrow, pair, rescale, truncate, word
from otfs_hdl.lib.counting import chosen
from otfs_hdl.lib.fir import Fir
from otfs_hdl.lib.logarithm import LeadingOne
from otfs_hdl.lib.phasor import quarter_turned
from otfs_hdl.lib.pipeline import Held, Outputs, Pipeline, Stage
from otfs_hdl.lib.products import multiply, serial_product
from otfs_model import Design
from otfs_model.blocks.ep.host import STRONGEST_ROW
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.golden import ARCTANGENTS, CORDIC_BITS, PHASE_BITS, FixedArithmetic
from otfs_model.blocks.frontend.stages import (
    CONVERTER,
    FILTERED,
    GAIN,
    OFFSET,
    SYMBOL,
    TAP,
    WINDOWED,
)
from otfs_model.numeric.format import Format

SYMBOL_CLOCKS = 12

CENTRED = FILTERED.grown(1)
"""A symbol less its DC."""

ANGLE, LEVEL = Shape(PHASE_BITS, signed=True), Shape(7, signed=True)

# The range of `level // 4`: from a power of one least word, to that of the greatest.
_LOWEST, _HIGHEST = -FILTERED.fraction, CENTRED.width - CENTRED.fraction - 1


def matched_filter() -> Fir:
    """A symbol for every second sample."""
    taps = [TAP.quantise(air.pulse())]
    return Fir(taps, TAP.fraction, CONVERTER, FILTERED, air.OVERSAMPLING, SYMBOL_CLOCKS)


def shape_pulses() -> Fir:
    """Two samples for each symbol."""
    taps = TAP.quantise(air.LEVEL * air.pulse())
    return Fir([taps[0::2], taps[1::2]], TAP.fraction, SYMBOL, CONVERTER)


class Angle(Stage):
    """`angle = arg(value) / 2pi`, by a CORDIC on its leading bits, for one word at a time.

    In: `value`, complex, with parts of the given width.
    Out: `angle`, in `ANGLE`.
    Latency: a clock for each bit of the width, two for each step of the CORDIC, and two more.
    """

    def __init__(self, width: int) -> None:
        p, steps = Pipeline(value=data.ArrayLayout(Shape(width, True), 2)), len(ARCTANGENTS)
        m, kept = p.m, [Signal(width, name=name, reset_less=True) for name in "iq"]
        is_small = Cat(part[-1] == part[-2] for part in kept).all()
        with m.If(p.valid):
            m.d.sync += each(lambda a, b: a.eq(b), kept, p.value)
        with m.Elif(is_small):
            m.d.sync += [part.eq(part.shift_left(1)) for part in kept]
        p.depth += width

        inner = Shape(CORDIC_BITS + 3, signed=True)
        x, y, dx, dy = (
            Signal(inner, name=name, reset_less=True) for name in ("x", "y", "dx", "dy")
        )
        phase, turn = Signal(ANGLE, reset_less=True), Signal(ANGLE, reset_less=True)
        step, is_adding, is_busy = Signal(range(steps)), Signal(), Signal()
        i, q = (part.shift_left(CORDIC_BITS + 1)[-CORDIC_BITS - 1 :].as_signed() for part in kept)
        with m.If(p.valid):
            m.d.sync += [x.eq(Mux(i < 0, -i, i)), y.eq(Mux(i < 0, -q, q))]
            m.d.sync += [phase.eq(i[-1].shift_left(PHASE_BITS - 1)), step.eq(0), is_busy.eq(1)]
        with m.Elif(is_busy & ~is_adding):
            m.d.sync += [dx.eq(y >> step), dy.eq(x >> step), turn.eq(Array(ARCTANGENTS)[step])]
            m.d.sync += is_adding.eq(1)
        with m.Elif(is_adding):
            for total, term, adds in ((x, dx, y >= 0), (y, dy, y < 0), (phase, turn, y >= 0)):
                m.d.sync += total.eq(Mux(adds, total + term, total - term))
            m.d.sync += [is_adding.eq(0), step.eq(step + 1), is_busy.eq(step != steps - 1)]
        p.depth += 2 * steps + 2
        super().__init__(p, angle=phase)


class Levels(Stage):
    """`level = ceil(2 log2(total / count))`: a mean power in steps of 1.5 dB.

    In: `total`, the sum of the powers of `count` words in the format `CENTRED`.
    Out: `level`, in `LEVEL`.
    Latency: 1 + `LeadingOne`.
    """

    def __init__(self, count: int) -> None:
        p = Pipeline(total=2 * CENTRED.width + log2(count))
        found = p.run("leading_one", LeadingOne(len(p.total), 7), x=p.total)
        exponent = Cat(found.fraction >= 181 - 128, found.octave)
        least = 2 * log2(count)
        level = Mux(exponent < least, 0, exponent - least) + 1 - 4 * FILTERED.fraction
        p.step(level=truncate(level, LEVEL))
        super().__init__(p, level=p.level)


def shifted(p: Pipeline, name: str, value: list[Value], fraction: int, form: Format) -> Outputs:
    """Start to narrow `value 2^-(level // 4)`, for the pipeline's `level`, after two clocks."""
    p.let(shift=(_HIGHEST - p.level.shift_right(2))[:5])
    width = len(value[0]) + _HIGHEST - _LOWEST
    p.step(moved=[x << p.shift[:2] for x in value])
    p.step(moved=[truncate(x << p.shift[2:].shift_left(2), Shape(width, True)) for x in p.moved])
    return narrow(p, name, p.moved, fraction + _HIGHEST, form)


def amplified(p: Pipeline, value: str, form: Format) -> list[Value]:
    """Move on until a value at the pipeline's `level` has the power of the strongest row."""
    mantissas = GAIN.quantise(stages.gains(FixedArithmetic(), np.arange(4), STRONGEST_ROW))
    p.step(mantissa=chosen(mantissas.tolist(), p.level[:2]))
    if isinstance(p, Held):
        parts = [
            serial_product(p, f"gain{n}", x, p.mantissa) for n, x in enumerate(getattr(p, value))
        ]
        p.wait(*parts)
        exact = [part.value for part in parts]
    else:
        p.wait(scaled := multiply(p, "gain", getattr(p, value), [p.mantissa] * 2))
        exact = scaled.value
    p.wait(result := shifted(p, "amplified", exact, FILTERED.fraction + GAIN.fraction, form))
    return list(result.value)


class Store(Stage):
    """`value = symbol gains(level)`.

    In: `symbol`, complex in the format `CENTRED`; `level`, its row's.
    Out: `value` (complex stored_sample).
    Latency: 3 + `Product` + `Narrow`.
    """

    def __init__(self, design: Design) -> None:
        p = Pipeline(symbol=pair(CENTRED), level=LEVEL)
        super().__init__(p, value=amplified(p, "symbol", design.formats.stored_sample))


class LevelWindow(Stage):
    """`value = (symbol - dc) (-j)^quarters 2^-(level // 4)`.

    In: `symbol` and `dc`, complex in the format `FILTERED`; `quarters`; `level`.
    Out: `value`, complex in the format `WINDOWED`.
    Latency: 4 + `Narrow`.
    """

    def __init__(self) -> None:
        p = Pipeline(symbol=pair(FILTERED), dc=pair(FILTERED), quarters=2, level=LEVEL)
        p.step(value=each(lambda x, dc: x - dc, p.symbol, p.dc))
        p.step(value=[truncate(x, word(CENTRED)) for x in quarter_turned(p.value, p.quarters)])
        p.wait(result := shifted(p, "narrow", p.value, FILTERED.fraction, WINDOWED))
        super().__init__(p, value=result.value)


class FineOffset(Stage):
    """`offset = (turn + round(M coarse - turn)) / M`, where `turn = arg(turns)`.

    In: `turns`, the sum of each word's product with the one before; `angle`, of the short part.
    Out: `offset`, in the format `OFFSET`.
    Latency: 5 + `Angle`.
    """

    def __init__(self, design: Design, width: int) -> None:
        p = Held(turns=data.ArrayLayout(Shape(width, True), 2), angle=ANGLE)
        turn, bits = p.run("cordic", Angle(width), value=p.turns).angle, log2(design.delay_bins)
        p.step(apart=p.angle.shift_left(bits) - turn.shift_left(log2(air.PERIOD)))
        p.step(whole=rescale(p.apart, PHASE_BITS + log2(air.PERIOD)))
        p.step(total=turn + p.whole.shift_left(PHASE_BITS))
        p.step(offset=truncate(rescale(p.total, bits), word(OFFSET)))
        super().__init__(p, offset=p.offset)


class FrameDc(Stage):
    """`dc = gains(level) total / count`, for one word at a time.

    In: `total`, complex, the sum of `count` words in the format `CENTRED`; `level`, the frame's.
    Out: `dc`, complex in the format `LEVELLED`.
    Latency: that of two serial products, each with a `Narrow`, and four clocks.
    """

    def __init__(self, count: int) -> None:
        total = data.ArrayLayout(Shape(CENTRED.width + log2(count), True), 2)
        p, factor = (
            Held(total=total, level=LEVEL),
            Const(int(stages.RECIPROCAL.quantise(1 / count))),
        )
        p.wait(
            *(parts := [serial_product(p, f"mean{n}", x, factor) for n, x in enumerate(p.total)])
        )
        fraction = FILTERED.fraction + stages.RECIPROCAL.fraction
        p.wait(narrow(p, "mean", [part.value for part in parts], fraction, FILTERED))
        super().__init__(p, dc=amplified(p, "mean_value", stages.LEVELLED))
