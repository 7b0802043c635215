"""The order of the layered schedule's slots, from turn to turn and from frame to frame."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.lib.pipeline import flow
from otfs_model import Design
from otfs_model.design.settings import MAX_ITERATIONS

from ..schedule import slot_fields
from ..shapes import MARKS, MpShapes

_NUMBER = range(MAX_ITERATIONS + 1)


def layer_slot(design: Design) -> dict[str, object]:
    """Return the fields of a slot in the layered schedule, where `marks` replace `final`."""
    counters = {name: x for name, x in slot_fields(design).items() if name != "final"}
    return {**counters, "marks": MARKS}


class LayerScan(wiring.Component):
    """Count through the turns, `layer = turn * stride`, and through each turn's nodes and taps.

    A turn follows the one before with no idle cycle, also from one iteration or frame to the next,
    unless one of these holds it back:

    - More than `lateness` turns have not been `written`, so its totals are not ready.
    - The iteration before has no `ruling` yet, and this turn would end another iteration, or has
      fewer than `least_taps` taps, so that its decisions could arrive before that ruling.
    - It starts a frame with fewer taps than the one before, which is still in `VariableSum`.

    So an iteration may start before it is known to be needed. If the ruling then stops the frame,
    one more turn is marked `cut`, and what that iteration has counted and decided is dropped.

    In: the stream `frames`, with each frame's `tap_count` and iteration `limit`, which must be
    stable from the cycle before `valid`; a pulse on `written` for each turn; the flow `ruling`.
    Out: one slot per cycle, with its `marks`; `awaited`, which describes the iteration that the
    next ruling is for.
    Latency: a turn's first slot leaves in the cycle after nothing holds it back.
    """

    def __init__(self, design: Design, least_taps: int) -> None:
        self._shapes = MpShapes(design)
        self._least_taps = least_taps
        frame = {"tap_count": range(design.taps + 1), "limit": _NUMBER}
        awaited = {"iteration": _NUMBER, "limit": _NUMBER, "half": 1}
        super().__init__(
            {
                "frames": In(stream.Signature(data.StructLayout(frame))),
                "written": In(1),
                "ruling": In(flow({"stop": 1})),
                "awaited": Out(data.StructLayout(awaited)),
                "o": Out(flow(layer_slot(design))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        layers = self._shapes.layers
        slot = self.o.payload
        marks = slot.marks
        offered = self.frames.payload
        frame = Signal(offered.shape())
        last_tap = Signal.like(slot.tap)
        # These describe the turn that comes next.
        is_open = Signal()
        turn = Signal(range(layers.columns))
        layer = Signal.like(turn)
        is_last = Signal()
        iteration = Signal(_NUMBER, init=1)
        half = Signal()

        # These change only between turns that are several cycles apart, so they may lag a cycle.
        at_limit = Signal()
        is_short = Signal()
        is_shorter = Signal()
        m.d.sync += [
            at_limit.eq(iteration == frame.limit),
            is_short.eq(frame.tap_count < self._least_taps),
            is_shorter.eq(offered.tap_count < frame.tap_count),
        ]

        in_flight = Signal(range(layers.lateness + 2))
        unruled = Signal()
        goes_on = Signal()
        stopped = Signal()
        is_free = (~self.o.valid | marks.turn_ends) & (in_flight <= layers.lateness)
        may_continue = ~(unruled & (is_last | is_short))
        m.d.comb += self.frames.ready.eq(is_free & ~is_open & ~(is_shorter & in_flight.any()))
        begins = self.frames.valid & self.frames.ready
        starts = Signal()
        m.d.comb += starts.eq(begins | is_free & is_open & may_continue)
        m.d.sync += in_flight.eq(in_flight + starts - self.written)

        with m.If(begins):
            m.d.sync += [frame.eq(offered), last_tap.eq(offered.tap_count - 1)]
        with m.If(self.ruling.valid):
            m.d.sync += [unruled.eq(0), stopped.eq(self.ruling.payload.stop & goes_on)]

        ends_iteration = Signal()
        self._count(m, last_tap, ends_iteration)
        with m.If(starts):
            closes = stopped | is_last & at_limit
            m.d.sync += [
                self.o.valid.eq(1),
                slot.node.eq(layer << self._shapes.block_bits),
                slot.edge.eq(Mux(turn == 0, 0, slot.edge + 1)),
                marks.half.eq(half),
                marks.first.eq(iteration == 1),
                marks.cut.eq(stopped),
                marks.closes.eq(closes),
                ends_iteration.eq(stopped | is_last),
                is_open.eq(~closes),
                turn.eq(turn + 1),
                layer.eq(layer + layers.stride),
                is_last.eq(turn == layers.columns - 2),
            ]
            with m.If(is_last & ~stopped):
                m.d.sync += [unruled.eq(1), goes_on.eq(~at_limit), iteration.eq(iteration + 1)]
                m.d.sync += self.awaited.eq(Cat(iteration, frame.limit, half))
            with m.If(closes):
                m.d.sync += [x.eq(0) for x in (turn, layer, is_last, stopped)]
                m.d.sync += [iteration.eq(1), half.eq(~half)]
        return m

    def _count(self, m: Module, last_tap: Value, ends_iteration: Value) -> None:
        """Step through the taps and blocks of a turn, and stop at its end."""
        slot = self.o.payload
        marks = slot.marks
        block = slot.node[: self._shapes.block_bits]
        with m.If(slot.decide):
            m.d.sync += [x.eq(0) for x in (slot.tap, slot.decide, marks.turn_ends, marks.final)]
            m.d.sync += self.o.valid.eq(~marks.turn_ends)
            with m.If(~marks.turn_ends):
                m.d.sync += [block.eq(block + 1), slot.edge.eq(slot.edge + 1)]
        with m.Elif(self.o.valid):
            with m.If(slot.tap == last_tap):
                m.d.sync += [slot.decide.eq(1), marks.turn_ends.eq(block.all())]
                m.d.sync += marks.final.eq(block.all() & ends_iteration)
            with m.Else():
                m.d.sync += [slot.tap.eq(slot.tap + 1), slot.edge.eq(slot.edge + 1)]
