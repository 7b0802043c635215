"""The first of three steps in a column's update: combine its echoes into one sample per row."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import word
from otfs_hdl.lib.memory import Ram, look_up
from otfs_hdl.lib.pipeline import Pipeline, Stage, flow, put
from otfs_model import Design
from otfs_model.blocks.dt.schedule import stride

from ..pmf.iterative import per_lane
from .residuals import Residuals
from .schedule import look_up_path, slot_layout
from .shapes import DtShapes
from .stages import Combiner, LagGain, LagWeight, PhaseAccumulator


class ColumnGather(Stage):
    """Combine a block of rows over the lags: `combined = sum(weight conj(gain) residual)`.

    A lag is one distinct path delay. The stage holds the path tables, the residuals, and each
    column's symbol variance and total variance. A lag's residuals and gains also leave on the flow
    `lags`, so that `ColumnScatter` need not read or compute them again.

    In: `slot`, `block` and `column` from `ColumnScan`; `bank` (1 bit). The flows `slots`, `gains`,
    `dopplers`, `totals` and `variances` write those memories, and `write` and `load` the residuals.
    Out: with a block's last slot, `combined` and `strength` (exact) for each lane, and the column's
    `variance` (noise). The flow `lags` has a `DtShapes.lag_state`; `saturated` has one flag per
    lane.
    Latency: `Ram` + 1 + `Ram` + `max(LagWeight, PhaseAccumulator + LagGain)` + `Combiner`.
    """

    def __init__(self, design: Design) -> None:
        formats = design.formats
        shapes = DtShapes(design)
        p = Pipeline(slot=shapes.path, block=shapes.block_bits, column=shapes.column_bits, bank=1)
        p.wait(slot := look_up(p, "slots", Ram(slot_layout(design), design.paths), p.slot))
        p.let(path=slot.data.path, power=slot.data.power, closes=slot.data.closes)
        reached = p.column + slot.data.delay
        p.step(
            target=reached[: shapes.column_bits],
            wraps=reached[shapes.column_bits],
            last=p.slot == 0,
            column_end=p.block.all(),
            restart=Cat(p.block, p.column) == 0,
            column_wraps=p.column >= design.delay_bins - stride(design),
        )
        p.let(early=p.wraps & p.column_end)
        gain, turn = (look_up_path(p, design, name) for name in ("gains", "dopplers"))
        total = look_up(p, "totals", Ram(shapes.total, design.delay_bins), p.target)
        variance = look_up(p, "variances", Ram(word(formats.noise), design.delay_bins), p.column)
        p.wait(gain, turn, total, variance)
        p.let(magnitude=gain.data.magnitude, phase=gain.data.phase, doppler=turn.data.doppler)
        weight = p.start("weight", LagWeight(design), total=total.data, variance=variance.data)

        # The wide values start just in time, so that only narrow ones wait in registers.
        phases = PhaseAccumulator(design)
        makers = per_lane(LagGain, design)
        p.depth = max(p.depth, weight.ready_at - makers[0].latency - phases.latency)
        angles = p.run("phases", phases).angles
        magnitudes = [p.magnitude] * design.lanes
        if not design.pulse_shape.cyclic:
            # Without a prefix, nothing was sent before the frame for the last row's echo to wrap.
            magnitudes[-1] = Mux(p.early, 0, p.magnitude)
        closes = [p.closes] * design.lanes
        gains = p.start_each("gain", makers, magnitude=magnitudes, angle=angles, last=closes)
        memory = Residuals(design)
        p.expose("write", memory.write)
        p.expose("load", memory.load)
        p.depth = gains.ready_at - memory.latency
        residuals = p.run("memory", memory).residuals

        # A lag's gain is complete only with its last path, so the other slots end here.
        p.let(valid=p.valid & p.closes)
        p.emit("saturated", p.valid, flags=Cat(gains.saturated))
        state = Cat(residuals, gains.value, weight.others, p.power, p.target, p.wraps)
        p.emit("lags", p.valid, data=shapes.lag_state(state))

        p.let(weight=weight.weight)
        combiners = per_lane(Combiner, design)
        p.wait(sums := p.start_each("combiner", combiners, gain=gains.value, residual=residuals))
        p.let(valid=p.valid & p.last)
        super().__init__(p, combined=sums.combined, strength=sums.strength, variance=variance.data)


class Serialiser(wiring.Component):
    """Turn a block of parallel lanes into a stream, `o = i[lane]`, one lane per clock cycle.

    It has no buffer, so blocks must arrive at least `lanes` cycles apart.

    In: `combined` and `strength` (exact) for each lane; `variance` (noise).
    Out: `combined` and `strength` for one lane; `variance` (noise).
    Latency: depends on the lane. The lanes of a block leave on successive cycles, starting on the
    cycle after the block arrives.
    """

    def __init__(self, design: Design, block: data.StructLayout) -> None:
        self._lanes = design.lanes
        super().__init__({"i": In(flow(block)), "o": Out(flow(DtShapes(design).sums))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        held = Signal.like(self.i.payload, reset_less=True)
        left = Signal(self._lanes)
        with m.If(self.i.valid):
            m.d.sync += [held.eq(self.i.payload), left.eq(-1)]
        with m.Else():
            m.d.sync += left.eq(left >> 1)
            for j in range(self._lanes - 1):
                m.d.sync += [held[x][j].eq(held[x][j + 1]) for x in ("combined", "strength")]
        first = {name: held[name][0] for name in ("combined", "strength")}
        m.d.comb += put(self.o, left[0], **first, variance=held.variance)
        return m
