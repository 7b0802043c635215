"""The row pass: four FFTs in a chain, through which a frame flows without a gap.

    working -> FFT -+-> drift -> IFFT -> ramp -> (samples -) -> FFT -.
                    '-> gain ---------------------------------------> (-) -> taps -> IFFT -> (+)

Every word takes the same clocks, so whatever joins the chain is simply started at the right time.
"""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import each, pair, truncate, word
from otfs_hdl.lib.counting import Sweep, run_total
from otfs_hdl.lib.delays import Delay, Later
from otfs_hdl.lib.memory import Queue, Rom
from otfs_hdl.lib.pipeline import (
    Outputs,
    Pipeline,
    Stage,
    flow,
    forward,
    lift,
    pass_on,
    ports_of,
    put,
)
from otfs_hdl.lib.timing import specimen
from otfs_model import Design
from otfs_model.blocks.ep.plans import STEP, plans
from otfs_model.blocks.ep.stages import ramp_table
from otfs_model.blocks.fft.plan import log2
from otfs_model.link.pilots import zadoff_chu
from otfs_model.numeric.arrays import split
from otfs_model.numeric.format import Format

from ..fft.chain import BareFft
from . import stages
from .gains import ToneGains, Weights, row_place, surveyed_tones


def word_table(design: Design, form: Format) -> Rom:
    """By column: whether it `is_data`, and else the `value` that the word has there."""
    word, columns = zadoff_chu(design.guard), design.delay_bins - 2 * design.guard
    known = np.concatenate([word, np.zeros(columns, complex), word])
    return Rom("logic", value=form.quantise(split(known)), is_data=(known == 0).astype(int))


def _cell(design: Design, p: Pipeline) -> Value:
    """The working values lie column by column, and the words' columns are not stored."""
    return Cat(p.row, (p.column - design.guard)[: len(p.column)])


class RowChain(Stage):
    """`working += ifft(taps (fft(samples - ramp ifft(drift tones)) - gain tones))`.

    To renew the estimate, each row comes `twice`. Its second copy meets `conj(tones)` in place of
    the taps, and ends as a look at its response.

    In: a run of words without fields; the standing input `kind`; answers to the fetch `working`;
    `drift`, `samples`, `gain`, `taps` and `weight`, each at its depth in `joins`; the flow `means`.
    Out: the flows `new_working`, `look`, `saturated`, and `excess`, the second of `noise_ratios`.
    Latency: that of four FFTs and the stages between them.
    """

    def __init__(self, design: Design, lags: int, latency: int, taps_lead: int) -> None:
        f, plan, p = design.formats, plans(design, design.delay_bins, lags), Pipeline()
        kind, flags = p.given("kind", twice=1, blank=1), []
        self.joins: dict[str, int] = {}

        def counted(result: Outputs, wanted: Any = None) -> Any:
            wanted = ~p.second if wanted is None else wanted
            flags.append(p.untimed(p.valid & wanted & result.saturated))
            return result.value

        def transformed(name: str, fft: BareFft, value: Any) -> Outputs:
            result = p.follow(name, fft, value=value)
            row_place(p, design, kind.twice)
            return result

        def joining(name: str, shape: Any) -> Any:
            self.joins[name] = p.depth
            return p.expect(name, shape).data

        row_place(p, design, kind.twice)
        p.step(address=_cell(design, p))
        known = p.start("word", word_table(design, f.working), address=p.column)
        p.wait(known, stored := p.fetch("working", pair(f.working), latency, address=p.address))
        value = each(lambda a, b: Mux(known.is_data & ~kind.blank, a, b), stored.data, known.value)
        p.step(sent=[truncate(x, word(f.working)) for x in value])
        p.let(tones=counted(transformed("sent_tones", BareFft(plan.sent_tones), p.sent)))

        drift = joining("drift", pair(f.tone_gain))
        drifting = counted(
            p.run("drift_echo", stages.ScaleTones(design, f.tone_gain), factor=drift)
        )
        p.let(drifting=counted(transformed("drifting", BareFft(plan.samples), drifting)))
        table = Rom(value=ramp_table(f.rotation, design.delay_bins))
        ramp = truncate(p.run("ramp", table, address=p.column).value, word(f.rotation))
        joining("samples", pair(f.stored_sample))
        left = counted(p.run("cancel_drift", stages.CancelDrift(design), ramp=ramp))
        p.let(received=counted(transformed("tones", BareFft(plan.tones), left)))

        gain = joining("gain", pair(f.tone_gain))
        taps = p.expect("taps", pair(f.equaliser), taps_lead)
        weight = p.expect("weight", word(f.tone_weight), taps_lead)
        p.recall("tones", Delay)
        steady = counted(p.run("echo", stages.ScaleTones(design, f.tone_gain), factor=gain))
        cancel = stages.Combine(f.tone, f.tone, subtract=True)
        p.let(left=counted(p.run("cancel", cancel, a=p.received, b=steady)))
        p.wait(taps, weight)
        self._sum_excess(design, p, weight.data)
        form = stages.either_factor(design, p, taps.data, p.tones, p.second)
        equalised = counted(p.run("equalise", stages.ScaleTones(design, form), tones=p.left), 1)
        p.let(change=counted(transformed("changes", BareFft(plan.samples), equalised), 1))

        is_data = (p.column >= design.guard) & (p.column < design.delay_bins - design.guard)
        p.step(corrects=is_data & ~p.second, looks=(p.column < lags) & p.second)
        in_flight = (p.depth - self.joins["gain"] + 256) // (2 * design.delay_bins) + 2
        p.m.submodules.means = means = Queue(pair(f.response), lags * in_flight)
        p.expose("means", means.push)
        p.m.d.comb += put(means.i, p.valid & p.looks)
        correct = stages.Combine(f.working, f.tone)
        new = p.start("correct", correct, a=p.recall("sent", Delay), b=p.change)
        p.depth += means.latency
        look = p.start(
            "look", stages.RenewedLook(design), mean=means.o.payload.data, error=p.change
        )
        p.wait(new, look)
        p.emit(
            "new_working",
            p.valid & p.corrects,
            address=_cell(design, p),
            data=counted(new, p.corrects),
        )
        address = Cat(p.column[: log2(lags)], p.row)
        p.emit("look", p.valid & p.looks, address=address, data=counted(look, p.looks))
        p.emit("saturated", 1, flags=Cat(flags))
        super().__init__(p)

    @staticmethod
    def _sum_excess(design: Design, p: Pipeline, weight: Value) -> None:
        """A branch off the chain."""
        f = design.formats
        branch = Pipeline(left=pair(f.tone), weight=word(f.tone_weight), second=1)
        power = branch.run("power", stages.TonePower(f.tone, f.tone_noise), value=branch.left)
        ratio = branch.run("noise_ratio", stages.noise_ratio(design), x=power.power)
        run_total(branch, "total", Mux(branch.second, 0, ratio.value), design.symbols)
        p.start("excess", stage := Stage(branch), weight=weight)
        p.emit("excess", stage.total.valid, value=stage.total.payload.value)


class RowPass(wiring.Component):
    """`working, sums = row_pass(levels)`, or `bias = survey(levels)`.

    In: a word that starts either; `kind` and `levels`, which stand from the clock before; answers
    to the fetches `working`, `sample`, `mean` and `slope`, which take the given clocks.
    Out: the sums `bias`, `noise` and `excess`, in a word as the last value is stored; the flows
    `new_working` and `look`; `saturated`, a bit for each place.
    Latency: what `cycles` adds up.
    """

    def __init__(self, design: Design, lags: int, latencies: dict[str, int]) -> None:
        f, self._design, self._tones = design.formats, design, surveyed_tones(design, lags)
        lead = specimen(stages.ScaleTones, design, f.tone_gain).latency + 2
        self._gain, self._drift = (ToneGains(design, lags, latencies["response"]) for _ in range(2))
        self._weights = weights = Weights(design, lead)
        taps_lead = weights.taps_latency - weights.gain_latency
        self._chain = chain = RowChain(design, lags, latencies["working"], taps_lead)
        p = Pipeline()
        row_place(p, design, p.given("kind", twice=1).twice)
        p.step()
        where = p.carried("row", "column")
        p.wait(sample := p.fetch("sample", pair(f.stored_sample), latencies["sample"], **where))
        self._samples = Stage(p, data=sample.data)
        # When each part starts, from the pass's own start.
        starts = {
            "chain": 0,
            "drift": chain.joins["drift"] - self._drift.latency,
            "samples": chain.joins["samples"] - self._samples.latency,
            "gain": chain.joins["gain"] - weights.gain_latency - self._gain.latency,
        }
        self._starts = {name: at - min(starts.values()) for name, at in starts.items()}

        sums = {"bias": weights.bias, "noise": weights.noise, "excess": chain.excess}
        noises = {"sigma_2": word(f.tone_noise), "variance": stages.variance_shape(design)}
        responses = {
            f"{part}{end}": self._gain.signature.members[f"response{end}"]
            for part in ("mean", "slope")
            for end in ("", "_data")
        }
        super().__init__(
            {
                "i": In(flow({})),
                "kind": In(flow({"survey": 1, "twice": 1, "blank": 1})),
                "levels": In(flow({**noises, "step": word(STEP)})),
                "o": Out(flow({name: x.payload.value.shape() for name, x in sums.items()})),
                "saturated": Out(len(chain.saturated.payload.flags) + 3),
                **responses,
                **ports_of(chain, "working", "working_data", "new_working", "look"),
                **ports_of(self._samples, "sample", "sample_data"),
            }
        )

    def cycles(self, copies: int) -> int:
        """From `i` to `o`, for a pass with so many copies of each row, or 0 for a survey."""
        if not copies:
            return int(self._tones + self._gain.latency + self._weights.latency + 3)
        return int(copies * self._design.symbols + self._starts["chain"] + self._chain.latency + 3)

    def elaborate(self, platform: object) -> Module:
        m, design, kind = Module(), self._design, self.kind.payload
        f = design.formats
        m.submodules.run = run = Sweep(tone=(design.symbols, 2 * design.symbols, self._tones))
        m.submodules.weights = weights = self._weights
        m.submodules.spill = spill = stages.TonePower(f.tone_gain, f.tone_power)
        m.d.comb += [run.start.eq(self.i.valid), run.choice.eq(Cat(kind.twice, kind.survey))]
        parts = {name: getattr(self, f"_{name}") for name in self._starts}
        for name, part in parts.items():
            m.submodules[name] = part
            m.submodules[f"{name}_start"] = later = Later(self._starts[name])
            is_surveying = run.o.valid & kind.survey & (name in ("gain", "drift"))
            m.d.comb += put(later.i, run.o.valid & ~kind.survey)
            m.d.sync += put(part.i, later.o.valid | is_surveying)
            m.d.comb += pass_on(self.kind, part.kind)
        chain, drift, samples, gain = parts.values()
        lift(m, self, chain, "working", "working_data", "new_working", "look")
        lift(m, self, samples, "sample", "sample_data")
        for name, part in (("mean", gain), ("slope", drift)):
            m.d.comb += forward(part.response, getattr(self, name))
            m.d.comb += forward(getattr(self, f"{name}_data"), part.response_data)

        wait = self._starts["gain"] - self._starts["drift"]
        m.submodules.spill_delay = late = Delay(word(f.tone_power), wait)
        power = spill.o.payload.power
        m.d.comb += [
            *pass_on(gain.o, weights.i),
            *pass_on(drift.o, spill.i),
            *pass_on(self.levels, weights.levels, twice=kind.twice),
            *put(late.i, 1, value=power),
            *put(weights.spill, 1, data=Mux(kind.survey, power, late.o.payload.value)),
            *put(chain.drift, 1, data=drift.o.payload.value),
            *forward(samples.o, chain.samples),
            *forward(gain.lags, chain.means),
        ]
        for name in ("gain", "taps", "weight"):
            m.d.comb += forward(getattr(weights, name), getattr(chain, name))
        flags = (x.o.valid & x.o.payload.saturated & ~kind.survey for x in (gain, drift, weights))
        m.d.comb += self.saturated.eq(Cat(chain.saturated.payload.flags, *flags))

        # Each sum stays until the next run starts.
        sums = {"bias": weights.bias, "noise": weights.noise, "excess": chain.excess}
        m.d.comb += [self.o.payload[name].eq(x.payload.value) for name, x in sums.items()]
        was_running = Signal()
        m.d.sync += was_running.eq(Mux(kind.survey, weights.o.valid, chain.o.valid))
        m.d.sync += self.o.valid.eq(was_running & ~weights.o.valid & ~chain.o.valid)
        return m
