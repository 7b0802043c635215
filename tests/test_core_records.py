"""A core is a record in each package's table, and no other code asks which core it has."""

import ast
from pathlib import Path

import pytest

from otfs_hdl.cores import HARDWARE
from otfs_hdl.export.datasheet import SHEETS
from otfs_hdl.export.header import HEADERS
from otfs_model import Design
from otfs_model.cores.catalogue import CORES, core_interface
from otfs_synth.board import frames
from otfs_synth.board.protocol import UNITS
from otfs_synth.throughput import METERS
from otfs_tb.cores import SUITES

ROOT = Path(__file__).parents[1]

# Code that builds several cores from shared parts may tell those cores, and no others, apart.
BUILDERS = {
    "blocks/modem/": {"sfft", "isfft", "modulator", "demodulator"},
    "blocks/ep/": {"detector", "receiver"},
    "blocks/ldpc/": {"encoder", "decoder"},
    "radio/timing.py": {"radio-tx", "radio-rx"},
    "bus/interface.py": {"receiver"},
}


def questions(source, own=()):
    """The lines of `source` that test a core's name, its group or its type of interface."""

    def names_a_core(node):
        text = ast.unparse(node)
        names = {x.value for x in ast.walk(node) if isinstance(x, ast.Constant)}
        # A design key is called "detector" too.
        names -= {*own, *(() if "core" in text else ("detector",))}
        return bool(names & set(CORES)) or "_CORES" in text

    def asks(node):
        if isinstance(node, ast.Call):
            called = ast.unparse(node.func).rpartition(".")[2]
            is_type_test = called == "isinstance" and "Interface" in ast.unparse(node.args[1])
            return is_type_test or called == "is_radio"
        return isinstance(node, ast.Compare | ast.MatchValue) and names_a_core(node)

    return [node.lineno for node in ast.walk(ast.parse(source)) if asks(node)]


def test_no_code_asks_which_core_it_has():
    paths = [p for x in ("model", "hdl", "tb", "synth", "cli") for p in (ROOT / x).rglob("*.py")]
    assert paths
    asking = []
    for path in paths:
        name = path.relative_to(ROOT).as_posix()
        own = [core for place, cores in BUILDERS.items() if place in name for core in cores]
        asking += [f"{name}:{line}" for line in questions(path.read_text(encoding="utf-8"), own)]
    assert asking == []


@pytest.mark.parametrize(
    "source",
    [
        "name == 'radio-rx'",
        "core in ('detector',)",
        "core not in RADIO_CORES",
        "isinstance(interface, RadioInterface)",
        "air.is_radio(design)",
        "match core:\n case 'decoder': pass",
    ],
)
def test_each_way_of_asking_is_found(source):
    assert len(questions(source)) == 1


def test_every_table_has_every_core():
    assert HARDWARE.keys() == SUITES.keys()
    for table in (HARDWARE, HEADERS, SHEETS, METERS):
        assert {key.partition("/")[0] for key in table} == set(CORES)


@pytest.mark.parametrize(
    "design",
    [
        Design(doppler_bins=4, delay_bins=8, taps=4, lanes=1, iterations=3),
        Design(doppler_bins=8, delay_bins=32, detector="ep", pilot="word", guard=4),
    ],
)
def test_a_boards_self_test_is_for_the_cores_that_it_holds(design):
    tested = frames.with_default_settings(design)
    assert tested.iterations != 3
    for core in UNITS:
        assert core_interface(tested, core).identity == core_interface(design, core).identity
