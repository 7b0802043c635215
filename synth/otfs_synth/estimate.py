"""Estimate a core's multipliers and block RAMs in seconds, without running synthesis."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from amaranth import Const, Elaboratable, Shape
from amaranth.hdl import Fragment, MemoryInstance, _ast

from otfs_hdl.cores import make_core
from otfs_model import Design
from otfs_model.arguments import typed
from otfs_model.cores.catalogue import core_record
from otfs_model.receiver.detectors import detector_of

from .targets import BLOCK_BITS, Cost, Target

MARGIN = 1.05
"""An estimate may exceed a chip by this factor, as synthesis trims unused bits and products."""

# Below these sizes synthesis may make a memory, or a product, out of LUTs.
_LEAST_DEPTH = 128
_LEAST_BITS = 4096
_LEAST_FACTOR = 5
_QUICK_LANES = 4


def _parts(node: Any) -> Iterable[Any]:
    """Return the statements and values directly inside an Amaranth statement or value."""
    match node:
        case _ast.Assign():
            return [node.rhs]
        case _ast.Switch():
            return [node.test, *(statement for _, body, _ in node.cases for statement in body)]
        case _ast.SwitchValue():
            return [node.test, *(value for _, value in node.cases)]
        case _ast.Operator():
            return list(node.operands)
        case _ast.Concat():
            return list(node.parts)
        case _ast.Slice() | _ast.Part():
            return [node.value]
    return []


def _fragments(fragment: Fragment) -> Iterator[Fragment]:
    yield fragment
    for child, *_ in fragment.subfragments:
        yield from _fragments(child)


def _products(fragment: Fragment) -> int:
    """Count the products of two non-constant factors that are wide enough for a DSP block."""
    pending = [statement for body in fragment.statements.values() for statement in body]
    seen = set()
    count = 0
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            pending += _parts(node)
            if isinstance(node, _ast.Operator) and node.operator == "*":
                factors = node.operands
                count += all(not isinstance(x, Const) and len(x) >= _LEAST_FACTOR for x in factors)
    return count


def _ram_bits(fragment: Fragment) -> int:
    """Return a memory's bits if it is sure to take block RAM, else 0. A ROM may become logic."""
    if not isinstance(fragment, MemoryInstance) or not fragment._write_ports:
        return 0
    depth: int = fragment._data.depth
    bits: int = depth * Shape.cast(fragment._data.shape).width
    large = depth >= _LEAST_DEPTH and bits > _LEAST_BITS
    return bits if large and fragment._attrs.get("ram_style") != "distributed" else 0


def _in_blocks(memories: Iterable[int], dsps: int = 0) -> Cost:
    blocks = sum(-(-bits // BLOCK_BITS) for bits in memories)
    return Cost(dsps=dsps, block_rams=blocks, ram_bits=blocks * BLOCK_BITS)


@typed
def estimate(design: Design, core: str = "detector") -> Cost:
    """Estimate a core's multipliers and block RAMs from its elaborated Amaranth design.

    LUTs and flip-flops are not estimated, and are left at 0.
    """
    return estimate_component(make_core(design, core))


def estimate_component(component: Elaboratable) -> Cost:
    """Estimate the multipliers and block RAMs of any Amaranth component, as `estimate` does."""
    fragments = list(_fragments(Fragment.get(component, None)))
    return _in_blocks(map(_ram_bits, fragments), sum(map(_products, fragments)))


def require_fit(design: Design, cores: Sequence[str], target: Target) -> None:
    """Raise `InputError` if the cores are clearly too large to share the chip `target`.

    Cores that are estimated to be within `MARGIN` of its capacity pass, and synthesis decides.
    """
    design.require_hardware()
    detector = detector_of(design)
    if detector.edges and any(core_record(core).has_detector for core in cores):
        # Elaboration needs host memory for every RAM entry, and the graph can have billions of
        # edges, so the message RAM is checked by arithmetic first.
        edge = 2 * design.formats.mean.width + design.formats.spread.width
        target.require_room(_in_blocks([design.symbols * detector.edges(design) * edge]), MARGIN)
        if design.lanes > _QUICK_LANES:
            # Elaboration takes up to half a second per lane, so extrapolate from 1 and 2 lanes.
            # Lean lanes share the products of their phases, so those are left out here.
            unshared = design.replace(pulse="ideal") if design.lean else design
            one, two = (estimate(unshared.replace(lanes=lanes)).dsps for lanes in (1, 2))
            target.require_room(Cost(dsps=one + (design.lanes - 1) * (two - one)), MARGIN)
    target.require_room(sum((estimate(design, core) for core in cores), Cost()), MARGIN)
