"""Markdown tables of registers and stream fields, which the datasheets and the manual share."""

from collections.abc import Iterable, Sequence

from otfs_model.bus.interface import Interface
from otfs_model.bus.layout import Field, Layout
from otfs_model.bus.registers import Access, RegisterMap


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table with the given column titles and rows."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _bits(layout: Layout, field: Field) -> str:
    low = layout.offset(field.name)
    return f"{low + field.bits - 1}:{low}" if field.bits > 1 else str(low)


def _values(field: Field) -> str:
    span = f"{field.low} to {field.high}"
    if not field.form:
        return span if field.high < 2**32 - 1 else ""
    whole_range = (field.low, field.high) == (field.form.low, field.form.high)
    return str(field.form) if whole_range else f"{field.form}, integers {span}"


def register_table(registers: RegisterMap) -> str:
    """Tabulate a register map: a row per register, and a row per field if it has named fields."""
    rows: list[Sequence[object]] = []
    for r in registers.registers:
        first = r.layout.fields[0]
        name = f"`{r.name}[{r.words}]`" if r.access is Access.TABLE else f"`{r.name}`"
        plain = first.name == r.name
        figures = (_bits(r.layout, first), _values(first)) if plain else ("", "")
        reset = f"; {r.reset} at reset" if r.access is Access.SETTING else ""
        rows.append((f"{r.offset:#06x}", name, *figures, r.meaning, r.access.value + reset))
        for f in () if plain else r.layout.fields:
            rows.append(("", f"`.{f.name}`", _bits(r.layout, f), _values(f), f.meaning, ""))
    return table(("offset", "register", "bits", "values", "meaning", "access"), rows)


def word_table(interface: Interface) -> str:
    """Tabulate the fields of a core's stream beats, with their bit positions and ranges."""
    layouts = {
        "s_axis_tdata": interface.input,
        "m_axis_tdata": interface.output,
        "m_axis_tuser": interface.status,
    }
    rows = [
        (f"`{port}[{_bits(layout, field)}]`", f"`{field.name}`", _values(field), field.meaning)
        for port, layout in layouts.items()
        for field in layout.fields
    ]
    return table(("bits", "field", "values", "meaning"), rows)


def field_table(layout: Layout) -> str:
    """Tabulate the fields of a packet's header or report, with their byte positions."""
    rows = (
        (layout.offset(f.name) // 8, f.bits // 8, f"`{f.name}`", _values(f), f.meaning)
        for f in layout.fields
    )
    return table(("at byte", "bytes", "field", "values", "meaning"), rows)
