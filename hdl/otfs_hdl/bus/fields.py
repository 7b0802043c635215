"""Conversion between a bus's padded fields, as a `Layout` gives them, and a compact struct."""

from typing import Any

from amaranth import Cat, Const, Shape, Value
from amaranth.lib import data

from otfs_model.bus.layout import Field, Layout

from ..lib.arithmetic import truncate


def _shape(field: Field) -> Shape:
    return Shape.cast(range(field.low, max(field.high, 1) + 1))


def struct(layout: Layout) -> data.StructLayout:
    """Return a struct of a layout's fields, each only as wide as its range of values needs."""
    return data.StructLayout({field.name: _shape(field) for field in layout.fields})


def _slot(layout: Layout, field: Field, bus_bits: Value) -> Value:
    bits = bus_bits[layout.offset(field.name) :][: field.bits]
    return bits.as_signed() if field.low < 0 else bits


def from_bus(layout: Layout, bus_bits: Value) -> Any:
    """Convert the bits of a beat or register to `struct(layout)`, dropping the padding."""
    parts = (_slot(layout, field, bus_bits)[: _shape(field).width] for field in layout.fields)
    return struct(layout)(Cat(parts))


def to_bus(layout: Layout, fields: Any) -> Value:
    """Convert `fields` to the bits of a beat or register, by zero- or sign-extending each."""
    return Cat(truncate(fields[field.name], Shape(field.bits)) for field in layout.fields)


def in_range(layout: Layout, bus_bits: Value) -> Value:
    """Return a bit that is high if every field is within its range, and all other bits are zero."""
    checks = [Const(1), ~bus_bits[layout.bits :].any()]
    for field in layout.fields:
        slot = _slot(layout, field, bus_bits)
        shape = _shape(field)
        value = truncate(slot, shape)
        checks.append(slot == value)
        if field.low > -(shape.signed << shape.width - 1):
            checks.append(value >= field.low)
        if field.high < (1 << shape.width - shape.signed) - 1:
            checks.append(value <= field.high)
    return Cat(checks).all()
