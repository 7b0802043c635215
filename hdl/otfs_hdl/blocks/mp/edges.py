"""The two halves of the pass over the edges, for all lanes.

`EdgeGather` turns each edge's old message and its observation's totals into evidence. Once a
symbol's evidence is summed, `EdgeScatter` makes the new message and its share of the next totals.
"""

from typing import Any

from amaranth import Cat, Const, Mux, Value
from amaranth.lib import data

from otfs_hdl.bus.fields import struct
from otfs_hdl.lib.arithmetic import pair, word
from otfs_hdl.lib.lanes import Rotator
from otfs_hdl.lib.memory import DeepRam, Queue, Ram, look_up_banks
from otfs_hdl.lib.pipeline import Outputs, Pipeline, Stage, fields, unpacked
from otfs_model import Design
from otfs_model.blocks.mp.stages import prior_spread
from otfs_model.bus.results import result_layout

from ..pmf.iterative import per_lane
from ..pmf.stages import PmfUpdate
from .schedule import bank_addresses
from .shapes import MpShapes, for_lanes
from .stages import Damping, Evidence, Extrinsic, Share, SharedGains, TapGain

# Roughly the cycles that reading the totals and then the messages takes. It decides only which
# values wait in delay registers, and changes no result.
_READS = 6


def _context(design: Design) -> data.StructLayout:
    """Return the layout of what `EdgeScatter` needs of a slot besides evidence and messages."""
    formats = design.formats
    shapes = MpShapes(design)
    channel = {
        "gain": data.ArrayLayout(pair(formats.coefficient), design.lanes),
        "power": word(formats.power),
    }
    place = {"observation": range(shapes.nodes), "rotation": shapes.lane_bits}
    return data.StructLayout({**channel, **place, "edge": range(shapes.edges)})


def _start_gains(design: Design, p: Pipeline) -> Outputs:
    """Start computing each lane's gain, and advance `p` to where the memory reads begin."""
    shapes = MpShapes(design)
    block = p.node[: shapes.block_bits]
    if shapes.shares_gains:
        gains = p.start("tap_gain", SharedGains(design), block=block)
        # Delaying the addresses takes fewer registers than delaying the data that they fetch.
        p.depth = max(gains.ready_at - _READS, 0)
        return gains
    p.step(turn=Mux(p.wraps, block, 0), coefficient=p.coefficient)
    bits = shapes.lane_bits
    turns = [Cat(Mux(p.wraps, Const(j, bits), 0)[:bits], p.turn) for j in range(design.lanes)]
    return p.start_each("tap_gain", per_lane(TapGain, design), turn=turns)


class EdgeGather(Stage):
    """Compute each edge's evidence: `own = evidence(gain, old message, totals)`, in every lane.

    The stage holds the edge memory (the messages) and the observations' totals (residual and
    variance). In the `first` iteration it ignores the edge memory and takes every PMF as uniform,
    so the memory never needs clearing. A `decide` slot has no edge, and outputs zero.

    In: the fields of `Lookup`; `first` (1 bit); the flows `totals` and `edges`, which write an
    entry of `MpShapes.totals` and `MpShapes.message` in each lane.
    Out: `own`, one `MpShapes.evidence` per lane; `last`, `final` (1 bit). The flows `messages` and
    `contexts` leave early, to wait in the queues of `EdgeScatter`; `saturated` has one flag per
    arithmetic stage.
    Latency: `max(1 + TapGain, 2 + Ram + max(Rotator, DeepRam + 1))` + `Evidence` + 1, or
    `SharedGains` + `Evidence` + 1 with lean lanes. The gains and the memory reads run in parallel.
    """

    def __init__(self, design: Design, slot: data.StructLayout) -> None:
        shapes = MpShapes(design)
        lanes = range(design.lanes)
        p = Pipeline(**slot.members, first=1)
        gains = _start_gains(design, p)
        p.step(addresses=bank_addresses(design, p.observation, p.rotation))
        rams = [Ram(shapes.totals, shapes.nodes, shapes.ram_style) for _ in lanes]
        p.wait(banks := look_up_banks(p, "totals", rams, p.addresses))
        # A Doppler shift moves each lane's observation to another bank; the rotator undoes it.
        rotator = Rotator(shapes.totals, design.lanes, apart=True)
        amounts = for_lanes(design, p, "rotation")
        totals = p.start("rotator", rotator, items=banks.data, amount=amounts)

        deep = [DeepRam(shapes.message, shapes.edges) for _ in lanes]
        p.wait(stored := look_up_banks(p, "edges", deep, [p.edge] * design.lanes))
        prior = Value.cast(shapes.message.const({"spread": prior_spread(design)}))
        p.step(message=[shapes.message(Mux(p.first, prior, x.as_value())) for x in stored.data])
        p.wait(totals, gains)

        context = Cat(gains.gain, p.power, p.observation, p.rotation, p.edge)
        p.emit("messages", p.valid, data=p.message)
        p.emit("contexts", p.valid, data=_context(design)(context))
        inputs = {"gain": gains.gain, **fields(p.message), **fields(totals.items)}
        inputs["power"] = for_lanes(design, p, "power")
        p.wait(found := p.start_each("evidence", per_lane(Evidence, design), **inputs))
        p.emit("saturated", p.valid & ~p.decide, flags=Cat(gains.saturated, found.saturated))
        p.step(own=[shapes.evidence(Mux(p.decide, 0, x)) for x in map(Cat, found.z, found.w)])
        super().__init__(p, own=p.own, last=p.decide, final=p.final)


class EdgeScatter(Stage):
    """Compute each edge's new `message = damping(pmf_update(total - own), old message)`.

    `total` is the evidence summed over the symbol's edges, and `own` is this edge's part of it. The
    stage also outputs the new message's share of its observation's sums. `ahead` is the most cycles
    from a slot's entry into the queues until its evidence arrives here.

    In: the fields of `VariableSum`; `factor` (damping); the flows `messages` and `contexts`.
    Out: for each bank, `shares` (an `MpShapes.share`) and `addresses`, but not in a `decide` slot;
    `final` (1 bit). The flow `edges` has the new messages, `results` has the decisions, and
    `saturated` has one flag per lane.
    Latency: `Extrinsic` + `PmfUpdate` + `Damping` + 1 + `Share` + `Rotator`.
    """

    def __init__(self, design: Design, summed: data.StructLayout, ahead: int) -> None:
        shapes = MpShapes(design)
        result = struct(result_layout(design))
        p = Pipeline(**summed.members, factor=word(design.formats.damping))

        def recall(name: str, shape: Any, needed_at: int) -> Outputs:
            """Pop a slot's entry from a queue just in time for the pipeline depth `needed_at`."""
            queue = Queue(shape, ahead + needed_at + 1, shapes.ram_style)
            p.depth = max(p.depth, needed_at - queue.latency)
            p.expose(name, queue.push)
            return p.run(f"{name}_queue", queue)

        inputs = {f"total_{name}": x for name, x in fields(p.total).items()} | fields(p.own)
        p.wait(rest := p.start_each("extrinsic", per_lane(Extrinsic, design), **inputs))
        p.emit("saturated", p.valid, flags=Cat(rest.saturated))
        updates = [PmfUpdate(design, shallow=design.lean) for _ in range(design.lanes)]
        new = p.start_each("pmf_update", updates, z=rest.z, w=rest.w)
        old = recall("messages", data.ArrayLayout(shapes.message, design.lanes), new.ready_at)
        # The `decide` slot subtracts nothing, so its PMF uses all of the symbol's evidence.
        decisions = [result(x) for x in map(Cat, new.label, new.llr)]
        p.emit("results", p.valid & p.last, data=decisions, settled=Cat(new.settled))

        inputs = {**fields(old.data), "new_mean": new.mean, "new_spread": new.spread}
        inputs["factor"] = for_lanes(design, p, "factor")
        damped = p.start_each("damping", per_lane(Damping, design), **inputs)
        context = recall("contexts", _context(design), damped.ready_at).data
        p.let(**{name: context[name] for name in ("power", "observation", "rotation")})
        p.step(gain=unpacked(context.gain), edge=context.edge)
        messages = [shapes.message(x) for x in map(Cat, damped.mean, damped.spread)]
        p.emit("edges", p.valid & ~p.last, address=p.edge, data=messages)

        inputs = {"gain": p.gain, "power": for_lanes(design, p, "power"), **fields(messages)}
        p.wait(shares := p.start_each("share", per_lane(Share, design), **inputs))
        items = [shapes.share(x) for x in map(Cat, shares.signal, shares.interference)]
        # Rotate the shares back from the order of the lanes to that of the banks.
        rotator = Rotator(shapes.share, design.lanes, inverse=True, apart=True)
        banked = p.run("rotator", rotator, items=items, amount=for_lanes(design, p, "rotation"))
        addresses = bank_addresses(design, p.observation, p.rotation)
        super().__init__(p, shares=banked.items, addresses=addresses, decide=p.last, final=p.final)
