"""The tables of resource use and timing that `otfs synth` and `otfs board` both print."""

from collections.abc import Mapping
from dataclasses import asdict, astuple

from rich.console import RenderableType
from rich.table import Table

from otfs_synth import Cost, Timing

from .report import say, table


def cost_table(title: str, rows: Mapping[str, Cost]) -> Table:
    """Tabulate the resources of each named part, under the heading `title`."""
    header = (title, "LUTs", "flip-flops", "multipliers", "18 Kb RAMs", "RAM bits")
    return table(header, ([name, *(f"{n:,}" for n in astuple(c))] for name, c in rows.items()))


def timing_data(timing: Timing) -> dict[str, object]:
    """Return the result of place and route as the keys for `--json`."""
    return {
        "fmax_mhz": timing.fmax_mhz,
        **asdict(timing.goal),
        "timing_met": timing.met,
        "critical_path": [asdict(step) for step in timing.path],
        "logic_ns": timing.logic_ns,
        "routing_ns": timing.routing_ns,
        "route_folder": str(timing.folder),
    }


def timing_view(timing: Timing) -> list[RenderableType]:
    """Show the clock rate and the critical path. A missed goal also goes to standard error."""
    goal = timing.goal
    verdict = (
        f"{timing.fmax_mhz} MHz at speed grade {goal.speed_grade}, {goal.placer} placer, "
        f"seed {goal.seed}{', reseated' * goal.reseat}: "
        f"{'meets' if timing.met else 'misses'} {goal.clock_mhz:g} MHz"
    )
    if not timing.met:
        say(f"otfs: {verdict}, from {timing.path[0].signal} to {timing.path[-1].signal}")
    title = f"critical path ({timing.logic_ns} ns logic, {timing.routing_ns} ns routing)"
    steps = ((step.signal, f"{step.arrival_ns:.2f}") for step in timing.path)
    return ["", table((title, "ns"), steps), "", verdict]
