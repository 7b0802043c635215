"""The testbench of a whole core: frames, the golden model's answers, and its state on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from otfs_model.bus.interface import Interface, Reply, Request
from otfs_model.bus.layout import Layout
from otfs_model.bus.registers import Access, Register, RegisterMap

from .simulators import StageResult, simulate

Snapshot = Mapping[str, tuple[list[int], list[int]]]
"""Memories inside a core, by dotted path: some addresses, and the words that they must hold."""

_OUTPUTS = (
    "s_axis_tready",
    *(f"m_axis_{name}" for name in ("tvalid", "tdata", "tlast")),
    *(f"s_axil_{name}" for name in ("awready", "wready", "bvalid", "bresp")),
    *(f"s_axil_{name}" for name in ("arready", "rvalid", "rdata", "rresp")),
)


@dataclass(frozen=True)
class Scenario:
    """One frame and its right answer. A core that needs far more than `clocks` for it has hung."""

    name: str
    request: Request
    reply: Reply
    clocks: int
    snapshots: Sequence[Snapshot] = ()


@dataclass(frozen=True)
class Regression:
    """The frames for a core. Each rise of the inner signal `trigger` is due one snapshot."""

    interface: Interface
    cases: Sequence[Scenario]
    trigger: str | None = None


@dataclass(frozen=True)
class Episode:
    """What goes into a core of the radio from a reset on, and all that must then have come of it.

    `given` and `expected` are packets: for the receiver, all the samples are one. `registers` are
    as they must read in the end, and `bounds` the least and the most of others. `pace` is the
    converter's, and the host `idles` or stalls by chance.
    """

    name: str
    given: Sequence[bytes]
    expected: Sequence[bytes]
    registers: Mapping[str, int]
    clocks: int
    pace: int
    idles: float = 0
    snapshots: Sequence[Snapshot] = ()
    bounds: Sequence[tuple[str, int, int]] = ()


@dataclass(frozen=True)
class RadioRegression:
    """The episodes for a core of the radio. Only a thorough run goes beyond the first."""

    interface: Interface
    cases: Sequence[Episode]
    trigger: str | None = None


def _fields(layout: Layout) -> list[tuple[str, int, int, bool]]:
    return [(f.name, layout.offset(f.name), f.bits, f.low < 0) for f in layout.fields]


def _impossible(register: Register) -> list[tuple[int, int]]:
    """Writes that put one field just outside its range, or set a bit beyond the fields."""
    layout = register.layout
    least = {f.name: max(f.low, 0) << layout.offset(f.name) for f in layout.fields}
    words = [sum(least.values()) | 1 << 31] if layout.bits < 32 else []
    for field in layout.fields:
        start = -(1 << field.bits - 1) if field.low < 0 else 0
        for value in (field.low - 1, field.high + 1):
            if start <= value < start + (1 << field.bits):
                others = sum(least.values()) - least[field.name]
                words.append(others | value % (1 << field.bits) << layout.offset(field.name))
    return [(register.offset, word) for word in words]


def _extremes(register: Register) -> list[tuple[str, int, int]]:
    """Writes, to a register's last word, that put every field at one end of its range."""
    layout, address = register.layout, register.offset + 4 * (register.words - 1)
    ends = ({f.name: getattr(f, end) for f in layout.fields} for end in ("low", "high"))
    return [(register.name, address, int.from_bytes(layout.pack(end), "little")) for end in ends]


def _unmapped(registers: RegisterMap) -> list[int]:
    """Addresses that border on a register or a table, or differ from one in one bit."""
    spans = [range(r.offset, r.offset + 4 * r.words) for r in registers.registers]
    near = {edge for span in spans for edge in (span.start - 4, span.stop)}
    near |= {spans[1].start ^ 1 << bit for bit in range(2, registers.address_bits)}
    window = range(1 << registers.address_bits)
    return sorted(a for a in near if a in window and not any(a in span for span in spans))


def _frame(interface: Interface, case: Scenario) -> dict[str, object]:
    writes = interface.registers.writes(case.request.settings)
    bus_clocks = sum(len(data) for _, data in writes)
    return {
        "name": case.name,
        "writes": [(address, data.hex()) for address, data in writes],
        "readable": {k: v for k, v in case.request.settings.items() if isinstance(v, int)},
        "data": case.request.data.hex(),
        "expected": case.reply.data.hex(),
        "status": int.from_bytes(case.reply.status, "little"),
        "clocks": 2 * (case.clocks + bus_clocks) + 2000,
        "snapshots": case.snapshots,
    }


def _frames(regression: Regression) -> dict[str, object]:
    interface, registers = regression.interface, regression.interface.registers
    writable = [r for r in registers.registers if r.access not in (Access.READ, Access.FLAGS)]
    return {
        "extremes": [write for r in interface.settings for write in _extremes(registers[r.name])],
        "input_size": interface.input.size,
        "input_words": interface.input_words,
        "output_size": interface.output.size,
        "output_words": interface.output_words,
        "output_fields": _fields(interface.output),
        "status_fields": _fields(interface.status),
        "impossible": [write for register in writable for write in _impossible(register)],
        "frames": [_frame(interface, case) for case in regression.cases],
    }


def _episodes(regression: RadioRegression) -> dict[str, object]:
    episodes = [
        vars(case)
        | {side: [x.hex() for x in getattr(case, side)] for side in ("given", "expected")}
        for case in regression.cases
    ]
    return {"episodes": episodes, "listens": not regression.interface.can_wait}


def run_regression(
    regression: Regression | RadioRegression,
    verilog: str,
    top: str,
    sim: str = "verilator",
    seed: int = 0,
    waves: Path | None = None,
    thorough: bool = True,
    plusargs: Sequence[str] = (),
) -> list[StageResult]:
    """Run a core's frames back to back.

    If `thorough`, go on to idles and stalls, resets in mid-frame, misplaced `tlast`s, and bad
    register accesses.
    """
    interface, registers = regression.interface, regression.interface.registers
    readable = [r for r in registers.registers if r.access is not Access.TABLE]
    outputs = [x for x in _OUTPUTS if interface.can_wait or x != "s_axis_tready"]
    job = {
        "core": interface.core,
        "seed": seed,
        "plusargs": plusargs,
        "thorough": thorough,
        "at_reset": {r.name: r.reset for r in readable} | {"id": interface.identity},
        "outputs": [*outputs, *(["m_axis_tuser"] if interface.status.bits else [])],
        "registers": {register.name: register.offset for register in registers.registers},
        "errors": [field.name for field in registers["errors"].layout.fields],
        "unreadable": _unmapped(registers) + [r.offset for r in registers.having(Access.TABLE)],
        "unwritable": _unmapped(registers) + [r.offset for r in registers.having(Access.READ)],
        "trigger": regression.trigger,
        **(_frames(regression) if isinstance(regression, Regression) else _episodes(regression)),
    }
    paths = {path for case in regression.cases for shot in case.snapshots for path in shot}
    paths |= {regression.trigger} if regression.trigger else set()
    visible = [path.rpartition(".")[2] for path in paths]
    driver = "core" if isinstance(regression, Regression) else "radio"
    return simulate(verilog, top, driver, job, sim, visible, waves)
