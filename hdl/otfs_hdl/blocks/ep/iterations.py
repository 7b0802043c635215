"""All of `ep` between a store of samples and its decisions: the estimate, and the passes."""

from collections.abc import Sequence

from amaranth import Cat, Module, Shape, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import pair, times, word
from otfs_hdl.lib.pipeline import fields_of, flow, forward, lift, pass_on, ports_of, put
from otfs_hdl.lib.shared import SharedRam, one_of
from otfs_model import Design
from otfs_model.blocks.ep.plans import floor_format
from otfs_model.blocks.ep.rules import SURE_ENOUGH
from otfs_model.blocks.fft.plan import log2
from otfs_model.design.settings import KEYS, MAX_ITERATIONS

from ..estimator.estimator import ResponseEstimator
from ..estimator.stages import LOG
from ..estimator.steps import Jobs
from .columns import ColumnPass, cell_count
from .gains import surveyed_tones
from .rows import RowPass
from .scales import ColumnScales, NoiseLevel, StepSize, SymbolNoise

ITERATION = Shape.cast(range(MAX_ITERATIONS + 1))
RENEWALS = Shape.cast(range(int(KEYS["reestimates"].high) + 1))


class Iterations(wiring.Component):
    """`kept, decisions = iterations(samples)`, for a frame of any of the `designs`.

    They differ in their QAM order alone, and rise in it. With `looks`, the channel is estimated
    from so many words. Without, it is told: the flows `mean` and `slope` write one of two banks.

    In: a frame's `order`, `limit`, `renewals` and `stop_variance`, and if it is told, its
    `floor` and `bank`. The word is taken once its samples are needed no more. Answers to the fetch
    `sample`. `may_end` (1 bit), when there is room for its results.
    Out: `iterations` and `snr`, as the word is taken; then the flows `decisions` and `kept` of
    `ColumnPass`, for `axes`; `saturated`, a bit for each place; `paused`, after each row pass.
    Latency: what `cycles` adds up. The next frame's estimate runs beside the last column pass.
    """

    def __init__(
        self, designs: Sequence[Design], sample_latency: int, looks: int | None, axes: int
    ) -> None:
        self._design = top = designs[-1]
        f, lags = top.formats, top.guard + (looks is None)
        depth = top.doppler_bins << log2(lags) + (looks is None)
        self._stores = stores = {
            "working": SharedRam(pair(f.working), cell_count(top)),
            **{name: SharedRam(pair(f.response), depth) for name in ("mean", "slope")},
        }
        latencies = {"working": stores["working"].latency, "response": stores["mean"].latency}
        self._rows = rows = RowPass(top, lags, latencies | {"sample": sample_latency})
        self._columns = ColumnPass(designs, axes, latencies["working"])
        frame = {"order": range(len(designs)), "limit": ITERATION, "renewals": RENEWALS}
        frame["stop_variance"] = word(f.tone_noise)
        told, self._estimator = {}, None
        if looks:
            self._estimator = ResponseEstimator(
                Jobs(top, looks), sample_latency, latencies["response"]
            )
            found = self._estimator.o.payload
            self._level = NoiseLevel(top, found.floor.shape(), found.error.shape())
        else:
            frame |= {"floor": word(floor_format(top)), "bank": 1}
            entry = flow({"address": range(depth), "data": pair(f.response)})
            told = {"mean": In(entry), "slope": In(entry)}
            self._level = NoiseLevel(top, frame["floor"], Shape(0))
        self._step = StepSize(top, surveyed_tones(top, lags))
        self._noise, self._scales = SymbolNoise(top), ColumnScales(designs)
        rows_bits, column_bits = (log2(bins) for bins in top.shape)
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout(frame))),
                "o": Out(flow({"iterations": ITERATION, "snr": LOG})),
                "may_end": In(1),
                "paused": Out(1),
                "saturated": Out(
                    len(rows.saturated) + len(self._columns.saturated.payload.flags) + 1
                ),
                "sample": Out(flow({"row": rows_bits + 1, "column": column_bits})),
                **ports_of(rows, "sample_data"),
                **ports_of(self._columns, "decisions", "kept"),
                **told,
            }
        )

    def _survey(self) -> int:
        return int(self._level.latency + self._rows.cycles(0) + self._step.latency + 5)

    def head_start(self) -> int:
        """The clocks before a frame's first row pass, in which the last frame's columns may run."""
        return self._survey() + (self._estimator.cycles(False) + 2 if self._estimator else 0)

    def cycles(self, iterations: int, renewals: int) -> tuple[int, int]:
        """The most clocks until a frame is taken, and those from then until its last symbol."""
        rows, columns, estimator, survey = (
            self._rows,
            self._columns,
            self._estimator,
            self._survey(),
        )
        scales = self._noise.latency + self._scales.latency + 4
        renewals = min(renewals, max(iterations - 1 - iterations // 2, 0)) if estimator else 0
        again = estimator.cycles(True) + 2 if estimator else 0
        total = self.head_start() + iterations * (rows.cycles(1) + scales)
        total += renewals * (self._design.symbols + max(again + survey, columns.cycles(False)))
        total += (iterations - 1 - renewals) * max(survey, columns.cycles(False))
        return total, columns.cycles(True)

    def elaborate(self, platform: object) -> Module:
        m, frame, stores = Module(), self.i.payload, self._stores
        m.submodules.rows = rows = self._rows
        m.submodules.columns = columns = self._columns
        m.submodules.noise_level = level = self._level
        m.submodules.step_size = step = self._step
        m.submodules.symbol_noise = noise = self._noise
        m.submodules.column_scales = scales = self._scales
        lift(m, self, columns, "decisions", "kept")
        for part in (rows, columns):
            stores["working"].serve(part, "working")
            stores["working"].take(part.new_working)
        readers, flags = [rows], [rows.saturated, columns.saturated.payload.flags]
        if (estimator := self._estimator) is not None:
            m.submodules.estimator = estimator
            readers.append(estimator)
            flags.append(estimator.saturated)
            stores["mean"].take(rows.look)
            m.d.comb += pass_on(estimator.o, level.i, 0)[1:]
            m.d.comb += self.o.payload.snr.eq(estimator.o.payload.snr)
        else:
            m.d.comb += level.i.payload.floor.eq(frame.floor)
        for name in ("mean", "slope"):
            if estimator is not None:
                stores[name].take(getattr(estimator, f"new_{name}"))
                for part in readers:
                    stores[name].serve(part, name)
            else:
                stores[name].take(getattr(self, name))
                stores[name].serve(rows, name, Cat(getattr(rows, name).payload.address, frame.bank))
        for name, store in stores.items():
            store.build(m, name)

        asked = [part.sample for part in readers]
        where = {
            x: one_of([(port.valid, port.payload[x]) for port in asked]) for x in ("row", "column")
        }
        m.d.comb += put(self.sample, Cat(port.valid for port in asked).any(), **where)
        for part in readers:
            m.d.comb += forward(self.sample_data, part.sample_data)
        sums, is_survey = fields_of(rows.o), rows.kind.payload.survey
        m.d.comb += [
            rows.levels.payload.sigma_2.eq(level.o.payload.sigma_2),
            rows.levels.payload.step.eq(step.o.payload.value),
            *put(step.i, rows.o.valid & is_survey, total=sums["bias"]),
            *pass_on(rows.o, noise.i, rows.o.valid & ~is_survey, step_size=step.o.payload.value),
            *pass_on(noise.o, scales.i, order=frame.order),
            *pass_on(scales.o, columns.scales),
        ]
        m.d.sync += self.saturated.eq(Cat(flags))
        self._sequence(m)
        return m

    def _sequence(self, m: Module) -> None:
        frame, rows, columns, estimator = self.i.payload, self._rows, self._columns, self._estimator
        kind, variance, scales = rows.kind.payload, rows.levels.payload.variance, self._scales.o
        iteration, renewals = self.o.payload.iterations, Signal(RENEWALS)
        is_final, is_due, is_sure, is_last = Signal(), Signal(), Signal(), Signal()
        # These have a whole pass, or survey, in which to settle.
        over, under = SURE_ENOUGH.as_integer_ratio()
        allowed = Signal(len(scales.payload.noise) + over.bit_length())
        m.d.sync += [
            is_last.eq(iteration == frame.limit),
            is_due.eq((iteration > frame.limit[1:]) & (renewals < frame.renewals)),
            allowed.eq(times(scales.payload.noise, over)),
            is_sure.eq((times(variance, under) <= allowed) & ~kind.blank),
        ]
        pulses = [rows.i.valid, self._level.i.valid, columns.i.valid, self.paused, self.i.ready]
        m.d.sync += [x.eq(0) for x in (*pulses, *([estimator.i.valid] if estimator else []))]
        m.d.comb += self.o.valid.eq(self.i.ready)

        with m.FSM(name="phase"):
            with m.State("idle"), m.If(self.i.valid & ~self.i.ready):
                m.d.sync += [iteration.eq(1), renewals.eq(0), is_final.eq(0), kind.blank.eq(1)]
                m.d.sync += variance.eq(self._design.formats.tone_noise.one)
                if estimator:
                    m.d.sync += put(estimator.i, 1, again=0)
                m.next = "estimating" if estimator else "estimated"
            with m.State("estimating"), m.If(estimator.o.valid if estimator else 0):
                m.next = "estimated"
            with m.State("estimated"):
                m.d.sync += [kind.survey.eq(1), kind.twice.eq(0)]
                m.d.sync += self._level.i.valid.eq(~is_final)
                with m.If(is_final):
                    m.next = "ending"
                with m.Else():
                    m.next = "levelling"
            with m.State("levelling"), m.If(self._level.o.valid):
                m.d.sync += rows.i.valid.eq(1)
                m.next = "surveying"
            with m.State("surveying"), m.If(self._step.o.valid):
                renews = is_due & is_sure & ~is_last & (estimator is not None)
                m.d.sync += [kind.survey.eq(0), kind.twice.eq(renews)]
                m.next = "waiting"
            with m.State("waiting"), m.If(columns.i.ready):
                m.d.sync += rows.i.valid.eq(1)
                m.next = "equalising"
            with m.State("equalising"), m.If(scales.valid):
                m.d.sync += [is_final.eq(is_last | (scales.payload.noise <= frame.stop_variance))]
                m.d.sync += [kind.blank.eq(0), variance.eq(scales.payload.variance)]
                m.next = "deciding"
            with m.State("deciding"):
                m.d.sync += self.paused.eq(1)
                m.d.sync += put(columns.i, ~is_final, final=0)
                m.d.sync += [
                    iteration.eq(iteration + ~is_final),
                    renewals.eq(renewals + kind.twice),
                ]
                if estimator:
                    m.d.sync += put(estimator.i, kind.twice, again=1)
                with m.If(kind.twice):
                    m.next = "estimating"
                with m.Else():
                    m.next = "estimated"
            with m.State("ending"), m.If(self.may_end):
                m.d.sync += [*put(columns.i, 1, final=1), self.i.ready.eq(1)]
                m.next = "idle"
