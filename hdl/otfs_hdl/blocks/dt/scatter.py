"""The last of three steps in a column's update: cancel its symbols' change from its echoes."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.arithmetic import pair, truncate, word
from otfs_hdl.lib.memory import Queue
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields, flow, forward, put
from otfs_model import Design

from ..pmf.iterative import per_lane
from .shapes import DtShapes
from .stages import ResidualUpdate, interference


def _update(design: Design) -> Stage:
    """Build the stage that updates the residuals and total variance of the oldest queued lag."""
    shapes = DtShapes(design)
    p = Pipeline(
        changes=shapes.samples,
        variance=word(design.formats.noise),
        block=shapes.block_bits,
        final=1,
    )
    queue = Queue(shapes.lag_state, shapes.in_flight * shapes.blocks * design.paths)
    p.expose("lags", queue.push)
    p.let(**fields(p.run("queue", queue).data))
    inputs = {"residual": p.residuals, "gain": p.gains, "change": p.changes}
    lanes = p.start_each("update", per_lane(ResidualUpdate, design), **inputs)
    own = interference(p, design, p.power, p.variance)
    p.step(total=truncate(p.others + own, shapes.total))
    p.emit("totals", p.valid, address=p.target, data=p.total)
    p.wait(lanes)
    p.emit("saturated", p.valid, flags=Cat(lanes.saturated))
    p.emit("write", p.valid, **p.carried(*shapes.place), residuals=lanes.value)
    return Stage(p, final=p.final)


class ColumnScatter(wiring.Component):
    """Cancel a column's change from its echo at each lag: `residual -= gain * change`.

    It also updates the variance of the samples there, `total = others + power * variance`, where
    `others` is the part due to noise and other columns. Its queues hold all the columns that can be
    in flight, so it never has to stall its inputs.

    In: `lag_count`; the flows `lags`, from `ColumnGather`, `variance`, a column's new one in the
    format `noise`, and then `changes`, one row per cycle, complex in the format `time_sample`.
    Out: the flows `write` and `totals`, for those memories, and `saturated`, with one flag per
    lane; `retired` (1 bit) pulses with a column's last write.
    Latency: depends on the number of lags; `cycles` computes it.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._update = _update(design)
        self._outputs = ("write", "totals", "saturated")
        formats = design.formats
        update = self._update
        super().__init__(
            {
                "lag_count": In(DtShapes(design).count),
                "lags": In(flow(update.lags.payload.shape())),
                "variance": In(flow({"data": word(formats.noise)})),
                "changes": In(flow({"value": pair(formats.time_sample)})),
                **{x: Out(flow(getattr(update, x).payload.shape())) for x in self._outputs},
                "retired": Out(1),
            }
        )

    def cycles(self, lags: int) -> int:
        """Return the cycles from a column's first change to `retired`, if input has no gaps."""
        lanes = self._design.lanes
        blocks = DtShapes(self._design).blocks
        return 2 + lanes + (blocks - 1) * max(lags, lanes) + lags + self._update.latency

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        shapes = DtShapes(self._design)
        m.submodules.update = update = self._update
        # Changes arrive one per cycle, but a block takes a cycle per lag, which can be slower.
        m.submodules.rows = rows = fifo.SyncFIFOBuffered(
            width=self.changes.payload.shape().size, depth=shapes.in_flight * design.doppler_bins
        )
        m.submodules.variances = variances = fifo.SyncFIFO(
            width=len(self.variance.payload.data), depth=shapes.in_flight
        )
        for queue, source in ((rows, self.changes), (variances, self.variance)):
            m.d.comb += [queue.w_en.eq(source.valid), queue.w_data.eq(source.payload)]

        # One block of rows is collected while the block before it goes through the lags.
        collected = Signal(shapes.samples, reset_less=True)
        held = Signal(shapes.samples, reset_less=True)
        filled = Signal(range(design.lanes + 1))
        lags_left = Signal(shapes.count)
        block = Signal(shapes.block_bits)
        swap = Signal()
        full = filled == design.lanes
        final = (lags_left == 1) & block.all()
        m.d.comb += [swap.eq(full & (lags_left <= 1)), rows.r_en.eq(~full | swap)]
        taken = rows.r_en & rows.r_rdy
        m.d.sync += [filled.eq(Mux(swap, 0, filled) + taken), block.eq(block + (lags_left == 1))]
        with m.If(taken):
            m.d.sync += collected.eq(Cat(collected.as_value()[rows.width :], rows.r_data))
        with m.If(swap):
            m.d.sync += [held.eq(collected), lags_left.eq(self.lag_count)]
        with m.Elif(lags_left != 0):
            m.d.sync += lags_left.eq(lags_left - 1)

        m.d.comb += variances.r_en.eq(final)
        inputs = {"changes": held, "variance": variances.r_data, "block": block, "final": final}
        m.d.comb += put(update.i, lags_left != 0, **inputs)
        m.d.comb += forward(self.lags, update.lags)
        for name in self._outputs:
            m.d.comb += forward(getattr(update, name), getattr(self, name))
        m.d.comb += self.retired.eq(update.o.valid & update.o.payload.final)
        return m
