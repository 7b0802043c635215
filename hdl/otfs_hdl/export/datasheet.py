"""The one-page datasheet, in Markdown."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

from otfs_model import Design
from otfs_model.bus.interface import Interface, Lengths
from otfs_model.bus.registers import Access
from otfs_model.cores.catalogue import CODE_CORES, core_interface
from otfs_model.radio.ports import RadioInterface

from ..bus.registers import write_cycles
from ..cores import frame_cycles
from .instance import Port, ports
from .radio_sheet import radio_timing, radio_words
from .source import Origin
from .tables import register_table, table, word_table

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
    return table(("ports", "in", "out"), rows)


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
    return f"With no idles and no stalls.{worst if clocks.settings else ''}\n\n" + table(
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
        words, clocks = radio_words(interface), radio_timing(interface)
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
