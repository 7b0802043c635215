"""Imports point one way, and the model stays free of hardware tools."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["model", "hdl", "tb", "synth", "cli"]


def imports(layer):
    """Each file of a layer with each top-level package that it imports, anywhere in it."""
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.partition(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield path, node.module.partition(".")[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    barred = {f"otfs_{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]}
    barred |= {"amaranth", "cocotb"} if layer == "model" else set()
    found = list(imports(layer))
    assert found
    assert [(path, package) for path, package in found if package in barred] == []


@pytest.mark.parametrize("layer", LAYERS)
def test_nothing_can_unpickle(layer):
    assert [path for path, package in imports(layer) if package in ("pickle", "shelve")] == []
