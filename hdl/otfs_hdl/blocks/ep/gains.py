"""From a row's response to each tone's gain, weight and equaliser."""

from typing import Any

from amaranth import Cat, Mux, Signal

from otfs_hdl.lib.arithmetic import pair, word
from otfs_hdl.lib.counting import position, run_total
from otfs_hdl.lib.delays import Delay
from otfs_hdl.lib.pipeline import Pipeline, Stage
from otfs_model import Design
from otfs_model.blocks.ep.plans import STEP, plans
from otfs_model.blocks.fft.plan import log2

from ..fft.chain import BareFft
from .stages import (
    Equaliser,
    TonePower,
    ToneWeight,
    TurnLags,
    noise_ratio,
    tone_bias,
    variance_shape,
)


def surveyed_tones(design: Design, lags: int) -> int:
    """Two tones a lag, in every second row."""
    span = plans(design, design.delay_bins, lags).gains.points
    return design.doppler_bins // 2 * min(2 * span, design.delay_bins)


def row_place(p: Pipeline, design: Design, twice: Any) -> None:
    """Name each word's `row` and `column`. If each row comes `twice`, say which is the `second`."""
    place, bits = position(p, 2 * design.symbols), log2(design.delay_bins)
    row = Mux(twice, place[bits + 1 :], place[bits:-1])
    p.let(column=place[:bits], second=twice & place[bits], row=row)


class ToneGains(Stage):
    """`value = fft(response[row])`, in bit-reversed order, from short FFTs of the turned lags.

    In that order a row starts with the tones of the survey, which so is a pass that is cut short.

    In: a run of words without fields, one for each tone; the standing input `kind`; answers to the
    fetch `response`.
    Out: `value` (complex tone_gain); `saturated`; the flow `lags`, with each second copy's
    response.
    Latency: that of its fetch, a `TurnLags` and a `BareFft`, and two clocks.
    """

    def __init__(self, design: Design, lags: int, latency: int) -> None:
        plan, p = plans(design, design.delay_bins, lags).gains, Pipeline()
        kind, span, bits = (
            p.given("kind", survey=1, twice=1),
            log2(plan.points),
            log2(design.delay_bins),
        )
        place = position(p, 2 * design.symbols)
        surveyed = min(span + 1, bits)
        row = Mux(kind.twice, place[bits + 1 :], place[bits:-1])
        p.step(
            lag=place[:span],
            phase=Mux(kind.survey, place[span:surveyed], place[span:bits]),
            row=Mux(kind.survey, place[surveyed:].shift_left(1), row)[: len(row)],
            second=kind.twice & place[bits],
        )
        address = Cat(p.lag[: log2(lags)], p.row)
        p.wait(
            stored := p.fetch("response", pair(design.formats.response), latency, address=address)
        )
        is_lag, turns = p.lag < lags, Signal(bits)
        p.emit("lags", p.valid & p.second & is_lag & ~p.phase.any(), data=stored.data)
        p.m.d.sync += turns.eq(Mux(p.lag.any(), turns + p.phase[::-1], 0))
        p.step(gain=[Mux(is_lag, x, 0) for x in stored.data])
        turned = p.run("turn_lags", TurnLags(design), turns=turns)
        gains = p.follow("fft", BareFft(plan), value=turned.value)
        row_place(p, design, kind.twice)
        super().__init__(p, value=gains.value, saturated=gains.saturated & ~p.second & ~kind.survey)


class Weights(Stage):
    """`weight = tone_weight(|gain|^2, spill)`, and `taps = equaliser(weight, gain)`.

    In: a run of `value` (complex tone_gain); `spill`, as late as a `TonePower` of the drift gives
    it; the standing input `levels`.
    Out: `saturated`; the flows `taps` and `weight`, and `gain`, which is `lead` clocks before them;
    `bias` and `noise`, the sums of `tone_bias` and of the first of `noise_ratios`.
    Latency: that of a `TonePower`, a `ToneWeight` and an `Equaliser`, and two clocks.
    """

    def __init__(self, design: Design, lead: int) -> None:
        f = design.formats
        p = Pipeline(value=pair(f.tone_gain))
        noises = {"sigma_2": word(f.tone_noise), "variance": variance_shape(design)}
        levels = p.given("levels", **noises, step=word(STEP), twice=1)
        power = p.run("tone_power", TonePower(f.tone_gain, f.tone_power))
        p.expect("spill", word(f.tone_power))
        told = {name: levels[name] for name in noises}
        found = p.run("tone_weight", ToneWeight(design), **told, power=power.power)
        p.let(weight=found.weight)
        gain = p.recall("value", Delay)
        taps = p.start("equaliser", Equaliser(design), step_size=levels.step, gain=gain)
        bias = p.start("tone_bias", tone_bias(design), x=p.recall("tone_power_power", Delay))
        ratio = p.start("noise_ratio", noise_ratio(design), x=found.noise)
        early = taps.ready_at - lead
        p.depth = early
        p.emit("gain", p.valid, data=p.value)
        p.wait(taps, bias, ratio)
        row_place(p, design, levels.twice)
        self.gain_latency, self.taps_latency = early, p.depth
        p.emit("taps", p.valid, data=taps.value)
        p.emit("weight", p.valid, data=p.weight)
        p.let(saturated=taps.saturated & ~p.second, ratio=Mux(p.second, 0, ratio.value))
        run_total(p, "bias", bias.value, design.symbols)
        run_total(p, "noise", p.ratio, design.symbols)
        super().__init__(p, saturated=p.saturated)
