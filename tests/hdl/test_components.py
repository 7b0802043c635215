"""Every component says what it computes, its ports and its latency, and what it says is so."""

import inspect
import itertools
import pkgutil
import re
from collections import defaultdict
from importlib import import_module

import pytest
from amaranth import Fragment
from amaranth.lib import wiring

import otfs_hdl
from otfs_hdl import make_core
from otfs_hdl.blocks.pmf.stages import PmfUpdate
from otfs_hdl.lib.arithmetic import pair, word
from otfs_hdl.lib.pipeline import Stage, check_alike, fields_of, shape_of
from otfs_model import MODES, Design
from otfs_model.blocks.packet.modes import mode_design
from otfs_model.cores.catalogue import CORES, RADIO_CORES

SECTIONS = re.compile(r"(.*)\n\nIn: (.+)\nOut: (.+)\nLatency: (.+)", re.DOTALL)
FORMAT = re.compile(r"((?:`\w+`(?:, )?)+) \((complex )?(\w+)\)")
SUM = re.compile(r"(?:\d+|`\w+`)(?: \+ (?:\d+|`\w+`))*")

COMPONENTS = [
    kind
    for found in pkgutil.walk_packages(otfs_hdl.__path__, "otfs_hdl.")
    for kind in vars(import_module(found.name)).values()
    if inspect.isclass(kind) and issubclass(kind, wiring.Component)
    if kind.__module__ == found.name and kind is not Stage
]


def sections(kind):
    found = SECTIONS.fullmatch(inspect.cleandoc(kind.__doc__ or ""))
    assert found, f"the docstring of {kind.__name__} must end with In:, Out: and Latency:"
    return [" ".join(text.split()) for text in found.groups()]


@pytest.fixture(scope="module")
def built():
    """For each class, its instances in every core: each with its design and its own parts."""
    instances = defaultdict(list)

    def own(design, name):
        """The radio has a PMF unit for each QAM order, which its name tells."""
        order = re.fullmatch(r"pmf(\d+)_i", name or "")
        return mode_design(radio, f"{order[1]}-1/2") if order and design != radio else design

    def visit(fragment, design):
        parts = [visit(child, own(design, name)) for child, name, _ in fragment.subfragments]
        part = next((x for x in fragment.origins or () if isinstance(x, wiring.Component)), None)
        instances[type(part)].append((part, design, parts))
        return part

    mp = Design(doppler_bins=8, delay_bins=4, lanes=1, taps=2)
    dt, dense = mp.replace(detector="dt", paths=2, max_delay=1), mp.replace(qam=64)
    lean = Design("fast", **mp.given)
    radio = Design("air", doppler_bins=16, delay_bins=128, guard=8)
    cores = [(radio if core in RADIO_CORES else mp, core) for core in CORES]
    for design, core in [*cores, (dt, "receiver"), (lean, "detector"), (radio, "detector")]:
        # The radio's shared stages have the words of its top mode.
        top = mode_design(design, MODES[-1]) if core in RADIO_CORES else design
        visit(Fragment.get(make_core(design, core), None), top)
    visit(Fragment.get(PmfUpdate(dense), None), dense)
    return instances


each_component = pytest.mark.parametrize("kind", COMPONENTS, ids=lambda kind: kind.__name__)


@each_component
def test_a_docstring_gives_an_equation_the_ports_and_the_latency(kind):
    assert re.search(r"`[^`]+=[^`]+`", sections(kind)[0])


@each_component
def test_the_stated_formats_are_those_of_the_ports(kind, built):
    for part, design, _ in built[kind]:
        for side, text in zip("io", sections(kind)[1:3], strict=True):
            for names, is_complex, form in FORMAT.findall(text):
                for name in re.findall(r"\w+", names) if form != "exact" else ():
                    flow = fields_of(getattr(part, side)) if hasattr(part, side) else {}
                    shape = shape_of((vars(part) | flow)[name])
                    # 4-QAM does without the evidence w.
                    if name != "w" or shape.width:
                        stated = (pair if is_complex else word)(getattr(design.formats, form))
                        check_alike(name, shape, stated)


@each_component
def test_a_latency_that_is_stated_as_a_sum_is_the_derived_one(kind, built):
    text = sections(kind)[3]
    if not SUM.match(text):
        assert not re.search(r"\d+ clocks?\b", text), "give a sum, or no number"
        return

    def values(term, parts):
        if term.isdigit():
            return {int(term)}
        return {part.latency for part in parts if f"`{type(part).__name__}`" == term}

    assert built[kind], "no core in this test has the component"
    for part, _, parts in built[kind]:
        sums = SUM.findall(text.replace("4-QAM", ""))
        choices = ([values(term, parts) for term in terms.split(" + ")] for terms in sums)
        assert part.latency in {sum(x) for terms in choices for x in itertools.product(*terms)}
