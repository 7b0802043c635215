"""The channel's tables in the layered schedule: their preparation, and each slot's lookup.

The host's tables have two banks, of which it writes one. The other is copied here, a frame ahead,
so that the host can go on to the next frame while two frames are in the detector.
"""

from amaranth import Cat, Const, Mux, Signal
from amaranth.lib import data

from otfs_hdl.lib.arithmetic import pair, word
from otfs_hdl.lib.lanes import Rotator
from otfs_hdl.lib.memory import Ram, look_up
from otfs_hdl.lib.pipeline import Pipeline, Stage, fields, put
from otfs_model import Design

from ..observations import Prior
from ..schedule import read_table, slot_fields
from ..shapes import MpShapes
from ..stages import TapPower
from .scan import layer_slot


def _gain_entry(design: Design) -> data.StructLayout:
    formats = design.formats
    entry = {"coefficient": pair(formats.coefficient), "power": word(formats.power)}
    return data.StructLayout(entry)


class ColumnRam(Stage):
    """Read the delay columns of a block's rows at once: `data[j] = memory[address + j * skew]`.

    The address's low bits are the column, and only they take part in the sum. The columns of a
    layer are in different banks, so each bank is read once, and a rotator puts them in order.

    In: `address`, a column and `more_bits` above it; the flow `write`, with an address and data.
    Out: `data`, a struct of the given shape for each column that the lanes take at once.
    Latency: `Ram` + `Rotator`.
    """

    def __init__(self, design: Design, shape: data.StructLayout, more_bits: int) -> None:
        shapes = MpShapes(design)
        banks = shapes.layers.interleave
        low, high = shapes.skew_bits, shapes.column_bits
        p = Pipeline(address=high + more_bits)
        write = p.accept("write", address=high + more_bits, data=shape)
        where = write.payload.address
        rams = [Ram(shape, 1 << low + more_bits) for _ in range(banks)]
        for bank, ram in enumerate(rams):
            here = write.valid & (where[low:high] == bank)
            place = Cat(where[:low], where[high:])
            p.m.d.comb += put(ram.write, here, address=place, data=write.payload.data)
        place = Cat(p.address[:low], p.address[high:])
        p.let(amount=p.address[low:high])
        p.wait(found := p.start_each("bank", rams, address=[place] * banks))
        ordered = p.run("rotator", Rotator(shape, banks), items=found.data)
        super().__init__(p, data=ordered.items[: shapes.columns_at_once])


class Preparation(Stage):
    """Copy a frame's channel from the host's tables, and find `total = Prior(powers)` per column.

    In: the slot of an `EdgeScan` that goes by column; the `bank` to read and the `half` to write
    (1 bit). The flows `taps` and `coefficients` write the host's tables.
    Out: the fields of `Prior`. The flows `tap_copy` and `gain_copy` write the tables of
    `LayerLookup`.
    Latency: `Ram` + `Ram` + 1 + `TapPower` + `Prior`.
    """

    def __init__(self, design: Design) -> None:
        p = Pipeline(**slot_fields(design), bank=1, half=1)
        p.let(column=p.node[MpShapes(design).block_bits :])
        tap = read_table(design, p, "taps", p.tap, p.bank)
        p.emit("tap_copy", p.valid, address=Cat(p.tap, p.half), data=tap)
        entry = read_table(design, p, "coefficients", p.column, p.tap, p.bank)
        p.step(coefficient=[entry.i, entry.q])
        p.let(power=p.run("tap_power", TapPower(design)).power)
        gain = _gain_entry(design)(Cat(p.coefficient, p.power))
        p.emit("gain_copy", p.valid, address=Cat(p.column, p.tap, p.half), data=gain)
        prior = p.run("prior", Prior(design))
        names = ("column", "total", "decide", "final")
        super().__init__(p, **{name: getattr(prior, name) for name in names})


def prior_store(design: Design) -> Stage:
    """Build a stage that outputs each `node` with the initial interference of its columns."""
    shapes = MpShapes(design)
    p = Pipeline(node=range(shapes.sums_depth))
    entry = data.StructLayout({"total": shapes.share_sum["interference"].shape})
    ram = ColumnRam(design, entry, 0)
    p.wait(found := look_up(p, "columns", ram, shapes.first_column(p.node)))
    priors = zip(shapes.per_column("prior"), found.data, strict=True)
    return Stage(p, node=p.node, **{name: x.total for name, x in priors})


class Versions(Stage):
    """Choose the version of a layer's totals: `read = turns that changed it and are due`.

    A turn writes each layer of observations that it changes to a new address, its next version.
    Readers stay with the older version until `lateness` more turns have passed, however soon the
    new one is written. This is what makes the results independent of the pipeline's depth.

    The counts are held as bit planes, with one bit for each layer, so that all the layers of a
    turn move on in the one cycle that ends it.

    In: the observations' `layer`; `turn_ends`, in a slot that changes no total; `restart`, with
    `turn_ends`, to return all layers to version 0 (1 bit).
    Out: the versions to `read` and to `write`, modulo their number.
    Latency: 2.
    """

    def __init__(self, design: Design) -> None:
        shapes = MpShapes(design)
        layers = shapes.layers
        p = Pipeline(layer=shapes.column_bits, turn_ends=1, restart=1)
        due = [Signal(layers.columns, name=f"due{bit}") for bit in range(shapes.version_bits)]
        # changed[n] has the layers that the turn n before this one changed.
        changed = [Signal(layers.columns, name=f"changed{n}") for n in range(layers.lateness + 1)]
        with p.m.If(p.valid & p.turn_ends):
            carry = changed[-1]
            for plane in due:
                p.m.d.sync += plane.eq(Mux(p.restart, 0, plane ^ carry))
                carry = carry & plane
            for older, newer in zip(changed, [0, *changed], strict=False):
                p.m.d.sync += older.eq(Mux(p.restart, 0, newer))
        with p.m.Elif(p.valid):
            p.m.d.sync += changed[0].eq(changed[0] | Const(1) << p.layer)

        p.step(
            read=Cat(plane.bit_select(p.layer, 1) for plane in due),
            waiting=Cat(plane.bit_select(p.layer, 1) for plane in changed[1:]),
        )
        p.step(write=(sum(p.waiting, 1) + p.read)[: shapes.version_bits])
        super().__init__(p, read=p.read, write=p.write)


class LayerLookup(Stage):
    """Look up a slot's tap as `Lookup` does: `observation = node + (shift, offset)[tap]`.

    `offset` is the tap's step from a layer of symbols to a layer of observations. The address
    `observation` also has the frame's half and the version of the totals to read, and
    `destination` is the same with the version to write.

    In: the slot of `LayerScan`. The flows `taps` and `gains` come from `Preparation`.
    Out: for each delay column of the block, `coefficient` (complex coefficient), `power` (power)
    and `wraps`; `observation`, `destination`, `rotation`; `node`, `edge`, `decide`, `marks`.
    Latency: `Ram` + 1 + `max(ColumnRam, Versions)`.
    """

    def __init__(self, design: Design) -> None:
        shapes = MpShapes(design)
        p = Pipeline(**layer_slot(design))
        p.let(first_column=shapes.first_column(p.node))
        tap = read_table(design, p, "taps", p.tap, p.marks.half)
        block, layer = p.node[: shapes.block_bits], p.node[shapes.block_bits :]
        rows = (Const(row, 2) for row in range(shapes.columns_at_once))
        p.step(
            columns=[shapes.skewed(p.first_column, row) + tap.delay for row in rows],
            layer=shapes.skewed((layer + tap.delay)[:-1], tap.shift, back=True),
            block=(block + tap.shift[shapes.lane_bits :])[: shapes.block_bits],
            rotation=tap.shift[: shapes.lane_bits],
            restart=p.marks.final & p.marks.closes,
        )
        ram = ColumnRam(design, _gain_entry(design), len(p.tap) + 1)
        gains = look_up(p, "gains", ram, Cat(p.columns[0][:-1], p.tap, p.marks.half))
        versions = p.start("versions", Versions(design), turn_ends=p.marks.turn_ends)
        p.let(wraps=[column[-1] for column in p.columns])
        p.wait(gains, versions)

        found = dict(zip(shapes.per_column("wraps"), p.wraps, strict=True))
        for field, _ in _gain_entry(design):
            found |= zip(shapes.per_column(field), fields(gains.data)[field], strict=True)
        place = Cat(p.block, p.layer, p.marks.half)
        found |= {"observation": Cat(place, versions.read)}
        found |= {"destination": Cat(place, versions.write)}
        super().__init__(p, **found, **p.carried("rotation", "node", "edge", "decide", "marks"))
