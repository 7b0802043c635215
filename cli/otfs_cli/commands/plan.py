"""`otfs plan`: tell what a radio design carries, and what channel it bears."""

import argparse
from dataclasses import asdict

from rich.console import RenderableType

from otfs_model.radio.plan import plan_radio
from otfs_model.radio.units import with_unit

from ..design_flags import add_design_flags, design_from
from ..report import Report, say, table


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add_design_flags(parser, "air")


def run(args: argparse.Namespace) -> Report:
    """Work out the design's rates and limits."""
    design = design_from(args)
    plan = plan_radio(design)
    for note in plan.notes:
        say(f"otfs: note: {note}")
    figures = {
        "sample rate": with_unit(plan.sample_rate_hz, "S/s", 9),
        "bandwidth": with_unit(plan.bandwidth_hz, "Hz"),
        "frame": with_unit(plan.frame_s, "s", 3),
        "longest echo": with_unit(plan.max_echo_s, "s", 3),
        "largest Doppler shift": with_unit(plan.max_doppler_hz, "Hz"),
        f"highest speed at {with_unit(plan.carrier_hz, 'Hz')}": f"{plan.max_speed_kmph:.4g} km/h",
        "carrier offset range of the core": with_unit(plan.max_cfo_hz, "Hz"),
    }
    grid = f"{design.doppler_bins} x {design.delay_bins}, guard {design.guard}"
    modes = [
        (each.mode, with_unit(each.bits_per_s, "b/s", 3), each.payload_bytes, each.max_evm_db)
        for each in plan.modes
    ]
    view: list[RenderableType] = [
        table((grid, ""), figures.items()),
        "",
        table(("mode", "payload rate", "bytes per frame", "highest EVM, dB"), modes),
    ]
    return Report(asdict(plan), view)
