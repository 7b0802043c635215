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
from .stages import Damping, Evidence, Extrinsic, Share, ShareChange, SharedGains, TapGain

# Roughly the cycles that reading the totals and then the messages takes. It decides only which
# values wait in delay registers, and changes no result.
_READS = 6


def _context(design: Design) -> data.StructLayout:
    """Return the layout of what `EdgeScatter` needs of a slot besides evidence and messages."""
    formats = design.formats
    shapes = MpShapes(design)
    channel = {
        "gain": data.ArrayLayout(pair(formats.coefficient), design.lanes),
        **dict.fromkeys(shapes.per_column("power"), word(formats.power)),
    }
    place = {"observation": range(shapes.totals_depth), "rotation": shapes.lane_bits}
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
    names = list(zip(*map(shapes.per_column, ("turn", "wraps", "coefficient")), strict=True))
    blocks = {turn: Mux(getattr(p, wraps), block, 0) for turn, wraps, _ in names}
    p.step(**blocks, **p.carried(*shapes.per_column("coefficient")))
    bits = shapes.lane_bits
    coefficients = []
    turns = []
    for j in range(design.lanes):
        turn, wraps, coefficient = p.carried(*names[j % len(names)]).values()
        coefficients.append(coefficient)
        turns.append(Cat(Mux(wraps, Const(j, bits), 0)[:bits], turn))
    stages = per_lane(TapGain, design)
    return p.start_each("tap_gain", stages, coefficient=coefficients, turn=turns)


def _ending(design: Design, p: Pipeline) -> dict[str, Value]:
    """Return the field that ends an iteration in a side flow, where iterations overlap."""
    return {"final": p.valid & p.marks.final} if design.is_layered else {}


class EdgeGather(Stage):
    """Compute each edge's evidence: `own = evidence(gain, old message, totals)`, in every lane.

    The stage holds the edge memory (the messages) and the observations' totals (residual and
    variance). In the `first` iteration it ignores the edge memory and takes every PMF as uniform,
    so the memory never needs clearing. A `decide` slot has no edge, and outputs zero.

    In the layered schedule the slots come from `LayerLookup`, and have `marks` in place of `final`.
    Each bank of totals is then written at its own address, and a total's saturation is flagged on
    the edges that read it.

    In: the fields of `Lookup`; `first` (1 bit); the flows `totals` and `edges`, which write an
    entry of `MpShapes.stored` and `MpShapes.message` in each lane.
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
        rams = [Ram(shapes.stored, shapes.totals_depth, shapes.ram_style) for _ in lanes]
        p.wait(banks := look_up_banks(p, "totals", rams, p.addresses, apart=design.is_layered))
        # A Doppler shift moves each lane's observation to another bank; the rotator undoes it.
        rotator = Rotator(shapes.stored, design.lanes, apart=True)
        amounts = for_lanes(design, p, "rotation")
        totals = p.start("rotator", rotator, items=banks.data, amount=amounts)

        deep = [DeepRam(shapes.message, shapes.edges) for _ in lanes]
        p.wait(stored := look_up_banks(p, "edges", deep, [p.edge] * design.lanes))
        prior = Value.cast(shapes.message.const({"spread": prior_spread(design)}))
        p.step(message=[shapes.message(Mux(p.first, prior, x.as_value())) for x in stored.data])
        p.wait(totals, gains)

        powers = shapes.per_column("power")
        target = "destination" if design.is_layered else "observation"
        context = Cat(gains.gain, *p.carried(*powers, target, "rotation", "edge").values())
        p.emit("messages", p.valid, data=p.message)
        p.emit("contexts", p.valid, data=_context(design)(context))
        inputs = {"gain": gains.gain, **fields(p.message), **fields(totals.items)}
        inputs["power"] = for_lanes(design, p, *powers)
        if design.is_layered:
            p.let(read_saturated=Cat(inputs.pop("saturated")))
        p.wait(found := p.start_each("evidence", per_lane(Evidence, design), **inputs))
        is_edge = p.valid & ~p.decide
        flags = Cat(gains.saturated, found.saturated)
        if design.is_layered:
            flags |= p.read_saturated.shift_left(design.lanes)
        p.emit("saturated", is_edge, flags=flags, **_ending(design, p))
        p.step(own=[shapes.evidence(Mux(p.decide, 0, x)) for x in map(Cat, found.z, found.w)])
        super().__init__(p, own=p.own, last=p.decide, **p.carried(*shapes.marks))


class EdgeScatter(Stage):
    """Compute each edge's new `message = damping(pmf_update(total - own), old message)`.

    `total` is the evidence summed over the symbol's edges, and `own` is this edge's part of it. The
    stage also outputs the new message's share of its observation's sums, or in the layered schedule
    the change of that share. `ahead` is the most cycles from a slot's entry into the queues until
    its evidence arrives here.

    In: the fields of `VariableSum`; `factor` (damping); the flows `messages` and `contexts`.
    Out: for each bank, `shares` (an `MpShapes.term`) and `addresses`, but not in a `decide` slot;
    `final` (1 bit). The flow `edges` has the new messages, `results` has the decisions, after
    `to_results` cycles, and `saturated` has one flag per lane.
    Latency: `Extrinsic` + `PmfUpdate` + `Damping` + 1 + `Share` + `Rotator`; if layered,
    `Extrinsic` + `PmfUpdate` + `Damping` + 1 + `ShareChange` + `Rotator`.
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
        p.emit("saturated", p.valid, flags=Cat(rest.saturated), **_ending(design, p))
        updates = [PmfUpdate(design, shallow=design.lean) for _ in range(design.lanes)]
        new = p.start_each("pmf_update", updates, z=rest.z, w=rest.w)
        old = recall("messages", data.ArrayLayout(shapes.message, design.lanes), new.ready_at)
        # The `decide` slot subtracts nothing, so its PMF uses all of the symbol's evidence.
        decisions = [result(x) for x in map(Cat, new.label, new.llr)]
        self.to_results = p.depth
        marks = p.carried("marks") if design.is_layered else {}
        p.emit("results", p.valid & p.last, data=decisions, settled=Cat(new.settled), **marks)

        inputs = {**fields(old.data), "new_mean": new.mean, "new_spread": new.spread}
        inputs["factor"] = for_lanes(design, p, "factor")
        damped = p.start_each("damping", per_lane(Damping, design), **inputs)
        context = recall("contexts", _context(design), damped.ready_at).data
        powers = shapes.per_column("power")
        p.let(**{name: context[name] for name in (*powers, "observation", "rotation")})
        p.step(gain=unpacked(context.gain), edge=context.edge)
        messages = [shapes.message(x) for x in map(Cat, damped.mean, damped.spread)]
        p.emit("edges", p.valid & ~p.last, address=p.edge, data=messages)

        inputs = {"gain": p.gain, "power": for_lanes(design, p, *powers), **fields(messages)}
        if design.is_layered:
            inputs |= {f"new_{name}": x for name, x in fields(messages).items()} | fields(old.data)
        stages = per_lane(ShareChange if design.is_layered else Share, design)
        p.wait(shares := p.start_each("share", stages, **inputs))
        items = [shapes.term(x) for x in map(Cat, shares.signal, shares.interference)]
        # Rotate the shares back from the order of the lanes to that of the banks.
        rotator = Rotator(shapes.term, design.lanes, inverse=True, apart=True)
        banked = p.run("rotator", rotator, items=items, amount=for_lanes(design, p, "rotation"))
        addresses = bank_addresses(design, p.observation, p.rotation)
        outputs = {"shares": banked.items, "addresses": addresses, "decide": p.last}
        super().__init__(p, **outputs, **p.carried(*shapes.marks))
