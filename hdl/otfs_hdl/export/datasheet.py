"""The one-page datasheet, in Markdown, and the tables that the manual shares with it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from otfs_model import Design
from otfs_model.blocks.frontend import air
from otfs_model.bus.interface import Interface, Lengths
from otfs_model.bus.layout import Field, Layout
from otfs_model.bus.registers import Access, RegisterMap
from otfs_model.cores.catalogue import CODE_CORES, core_interface
from otfs_model.cores.radio_ports import (
    CLOCKS_A_SAMPLE,
    HEADER,
    REPORT,
    RadioInterface,
    radio_modes,
)

from ..bus.registers import write_cycles
from ..cores import frame_cycles
from ..radio.timing import receiver_cycles, transmitter_cycles
from .instance import Port, ports
from .source import Origin

_SUM = "`{} = sum {} exp({}) / sqrt({})`"
_PURPOSES = {
    "detector": "Finds each symbol's bits and LLRs, given the channel.",
    "receiver": "Takes time samples, drops any prefix, and finds each symbol's bits and LLRs.",
    "transmitter": "Maps bits to Gray-coded QAM on odd integers, and sends the frame's samples.",
    "encoder": "Adds to each message the parity bits of an LDPC code of IEEE 802.11n.",
    "decoder": "Finds the message of an LDPC codeword of IEEE 802.11n from its LLRs.",
    "radio-tx": "Turns packets into samples for a converter: code, frame, preamble and pulse.",
    "radio-rx": "Finds the frames in a converter's samples, and gives their packets, checked.",
    "isfft": _SUM.format("X[n, m]", "x[k, l]", "j2pi (nk/N - ml/M)", "NM"),
    "sfft": _SUM.format("x[k, l]", "X[n, m]", "-j2pi (nk/N - ml/M)", "NM"),
    "modulator": _SUM.format("s[nM + l]", "x[k, l]", "j2pi nk/N", "N"),
    "demodulator": _SUM.format("x[k, l]", "s[nM + l]", "-j2pi nk/N", "N"),
}

_COMMIT = """\
Wait until `commit` reads 0, write the settings, write 1 to `commit`, and send the frame. This may
be done while the frame before is running. Settings last until the next commit, and no frame starts
before the first. If one table is written, write all the words in use of every table.
"""

_BURSTS = """\
`tlast` ends a packet going in, and a burst of frames going out. `m_axis_tready` is the converter's
strobe: inside a burst it always finds a sample."""

_VERDICTS = """\
`tlast` ends a packet. Use its payload only if the report says `passed`. While `m_axis` is held up,
frames wait, and then are dropped whole and counted. A sample beyond its 12 bits is saturated."""


@dataclass(frozen=True)
class CycleCounts:
    """Clocks with no idle and no stall; for a detector, at its worst case.

    `alone` runs from a frame's first word in to its last word out, and `latency` from its last word
    in. `settings` is for writing all the settings. `period` is for the cores without a detector.
    """

    alone: int
    latency: int
    settings: int
    period: int | None


def timing(design: Design, core: str) -> CycleCounts:
    """The figures of a core's datasheet."""
    interface = core_interface(design, core)
    written = [*interface.settings, *interface.registers.having(Access.COMMAND)]
    settings = write_cycles(0, *(register.words for register in written))
    alone = frame_cycles(design, core) - settings
    return CycleCounts(
        alone, alone - interface.input_words, settings, None if written else interface.output_words
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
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
    return str(field.form) if whole_range else f"{field.form}, words {span}"


def register_table(registers: RegisterMap) -> str:
    """A row for each register, and under it one for each field if it has more than itself."""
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
    return _table(("offset", "register", "bits", "values", "is", "access"), rows)


def _port_table(interface: Interface) -> str:
    def listed(wires: Iterable[Port]) -> str:
        names = (p.signal + (f"[{p.bits - 1}:0]" if p.bits > 1 else "") for p in wires)
        return ", ".join(f"`{name}`" for name in names)

    rows = []
    for bus, group in groupby(ports(interface), lambda port: port.bus):
        wires = list(group)
        alone = "clock and reset" if wires[0].is_input else "interrupt"
        ends = (listed(p for p in wires if p.is_input == is_input) for is_input in (True, False))
        rows.append((f"`{bus}_*`" if bus else alone, *ends))
    return _table(("ports", "in", "out"), rows)


def word_table(interface: Interface) -> str:
    """A row for each field of the streams."""
    words = {
        "s_axis_tdata": interface.input,
        "m_axis_tdata": interface.output,
        "m_axis_tuser": interface.status,
    }
    rows = [
        (f"`{port}[{_bits(layout, field)}]`", f"`{field.name}`", _values(field), field.meaning)
        for port, layout in words.items()
        for field in layout.fields
    ]
    return _table(("bits", "field", "values", "is"), rows)


def field_table(layout: Layout) -> str:
    """A row for each field of some bytes in a packet."""
    rows = (
        (layout.offset(f.name) // 8, f.bits // 8, f"`{f.name}`", _values(f), f.meaning)
        for f in layout.fields
    )
    return _table(("at byte", "bytes", "field", "values", "is"), rows)


def _radio_words(interface: RadioInterface) -> str:
    modes = (
        (mode.number, f"`{mode.name}`", mode.payload) for mode in radio_modes(interface.design)
    )
    return f"""\
In: {interface.input_order}.
Out: {interface.output_order}.
{_BURSTS if interface.can_wait else _VERDICTS}

{word_table(interface)}
The header:

{field_table(HEADER)}
{"" if interface.can_wait else "The report:" + 2 * chr(10) + field_table(REPORT)}
{_table(("number", "mode", "most bytes of payload"), modes)}"""


def _radio_timing(interface: RadioInterface) -> str:
    budget = (transmitter_cycles if interface.can_wait else receiver_cycles)(interface.design)
    span = (
        "a packet's first word in to its first sample"
        if interface.can_wait
        else "a frame's last sample to its last word"
    )
    rows = [
        (f"a frame on the air, at {CLOCKS_A_SAMPLE} clocks a sample", budget.air),
        *((f"a frame in `{name}`, at most", clocks) for name, clocks in budget.blocks.items()),
        (f"{span}, at most", budget.delay),
    ]
    mhz = budget.clocks_a_sample * air.sample_rate(interface.design) / 1e6
    return (
        f"`aclk` must run at least {budget.clocks_a_sample} times as fast as the samples: "
        f"{mhz:g} MHz. "
        "If the converter has a clock of its own, put the module `_crossing` between them.\n\n"
        + _table(("span", "cycles"), rows)
    )


def _timing_table(design: Design, core: str) -> str:
    clocks = timing(design, core)
    rows = [
        ("latency: last word in to last word out", clocks.latency),
        ("one frame: first word in to last word out", clocks.alone),
        ("each frame, when frames come in a row", clocks.period),
        ("writing all the settings", clocks.settings),
    ]
    worst = {
        "encoder": " These are for the slowest rate.",
        "decoder": f" These are for the slowest rate and {design.code_iterations} iterations.",
    }.get(core, f" These are for a full channel and {design.iterations} iterations.")
    return f"With no idles and no stalls.{worst if clocks.settings else ''}\n\n" + _table(
        ("span", "cycles"), (row for row in rows if row[1])
    )


def _facts(interface: Interface) -> list[str]:
    design = interface.design
    if interface.core in CODE_CORES:
        return [f"`{key}` {design.settings()[key]}" for key in interface.keys]
    facts = ["N x M = {} x {}".format(*design.shape)]
    if isinstance(interface, RadioInterface):
        return [*facts, f"a guard of {design.guard}", "every mode"]
    if interface.settings or interface.core == "transmitter":
        facts += [f"{design.qam}-QAM", f"pulse `{design.pulse}`"]
    return facts + [f"detector `{design.detector}`"] * bool(interface.settings)


def _words(most: int, lengths: Lengths | None) -> str:
    if not lengths:
        return f"{most} words"
    return f"{', '.join(map(str, lengths.words))} words, by `{lengths.setting}`"


def _frame_words(interface: Interface) -> str:
    return f"""\
A frame in is {_words(interface.input_words, interface.input_lengths)}: {interface.input_order}.
A frame out is {_words(interface.output_words, interface.output_lengths)}: {interface.output_order}.
`tlast` marks the last word of each.

{word_table(interface)}
On a stream, the bits above a value are ignored going in, and extend it going out.
"""


def datasheet(origin: Origin) -> str:
    """Ports, formats, word order, timing and registers."""
    design, core = origin.design, origin.core
    interface, purpose = core_interface(design, core), _PURPOSES[core]
    if isinstance(interface, RadioInterface):
        words, clocks = _radio_words(interface), _radio_timing(interface)
    else:
        words, clocks = _frame_words(interface), _timing_table(design, core)
    return f"""\
# {origin.top}: the OTFS core `{core}`

{purpose}

{", ".join(_facts(interface))}. ID {interface.identity:#010x}. From:

    {origin.command}

## Ports

All is synchronous to the rising edge of `aclk`. Hold `aresetn` low for at least one clock.

{_port_table(interface)}
## Words

{words}
`s3.8` is a sign, three integer bits and eight fraction bits; `u` has no sign. A value lies in the
low bits of its field.

## Timing

{clocks}
## Registers

An unmapped, unaligned or partial access gets SLVERR.
{_COMMIT if interface.settings else ""}
{register_table(interface.registers)}"""
