"""`otfs setup`: find the external tools, and install Verilator if it is missing."""

import argparse
from dataclasses import asdict, replace

from otfs_model import MissingToolError
from otfs_model.files.samples.streams import SCHEMES
from otfs_synth import setup_tools
from otfs_synth.toolchain import Program, Toolchain

from ..report import Report, say


def configure(parser: argparse.ArgumentParser) -> None:
    """The command has no flags of its own."""


def _with_stream_libraries(found: Toolchain) -> Toolchain:
    """Add a row for the optional library of each kind of stream, and the cure if it is missing."""
    programs = [*found.programs]
    notes = [*found.notes]
    for name, scheme in SCHEMES.items():
        try:
            path = scheme.locate()
        except MissingToolError as error:
            path = None
            notes.append(str(error))
        programs.append(Program(scheme.library, f"{name}: streams", path))
    return replace(found, programs=tuple(programs), notes=tuple(notes))


def run(args: argparse.Namespace) -> Report:
    """List the external programs and libraries, after installing Verilator if that is needed."""
    found = _with_stream_libraries(setup_tools(lambda step: say(f"otfs: {step}")))
    view = [f"{p.name:16}{p.needed_for:24}{p.path or 'not found'}" for p in found.programs]
    if found.verilator_version:
        view.append(f"Simulations use {found.verilator_version} ({found.verilator_source}).")
    for note in found.notes:
        say(f"otfs: note: {note}")
    return Report(asdict(found), view)
