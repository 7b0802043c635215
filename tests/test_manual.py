"""The manual says what the code does. `make docs` checks the links between its pages."""

import pkgutil
import re
import runpy
import subprocess
from pathlib import Path

import pytest

import otfs_model.study

ROOT = Path(__file__).parents[1]
TABLES = runpy.run_path(str(ROOT / "docs" / "tables.py"))
PAGES = [ROOT / "README.md", *TABLES["PAGES"]]
current = TABLES["current"]


def named(pattern):
    """Return each match on any page, with that page's name."""
    found = {(x, page.name) for page in PAGES for x in re.findall(pattern, read(page), re.M)}
    assert found
    return sorted(found)


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "\n<!-- generated: " in read(page)],
    ids=lambda page: page.stem,
)
def test_generated_parts_are_fresh(page):
    cure = f"run `make docs-tables`, or `python docs/tables.py {page.relative_to(ROOT)}`"
    assert read(page) == current(read(page)), cure


def test_a_stale_part_is_replaced_and_the_rest_stays():
    page = current("before\n<!-- generated: keys() -->\nstale\n<!-- end generated -->\nafter\n")
    assert page.startswith("before\n<!-- generated: keys() -->\n\n### Air format")
    assert page.endswith(" |\n\n<!-- end generated -->\nafter\n")
    assert "stale" not in page


@pytest.mark.parametrize("call", ["keys() -->\nprose\n<!-- generated: keys()", "no_such_table()"])
def test_a_part_with_no_end_or_no_table_is_refused(call):
    with pytest.raises(ValueError, match=r"lacks its line|calls none of"):
        current(f"<!-- generated: {call} -->\n<!-- end generated -->\n")


def test_no_generated_part_or_table_is_empty():
    empty = r"^<!-- generated: .*-->\s*<!-- end|^\| --- .*\n(?!\|)"
    assert [page.name for page in PAGES if re.search(empty, read(page), re.M)] == []
    assert "| `--preset " in TABLES["design_flags"]()
    with pytest.raises(ValueError, match="has no rows"):
        TABLES["_table"](["argument", "is"], iter([]))


def test_each_public_package_has_its_reference():
    packages = {path.name for path in ROOT.glob("*/otfs_*")} - {"otfs_cli"}
    documented = {package for package, _ in named(r"^<!-- api: (\S+) -->")}
    assert documented >= packages | {otfs_model.study.__name__}


def test_the_readme_links_to_what_exists():
    links = re.findall(r"\]\((?!http)([^)#]+)", read(ROOT / "README.md"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_named_files_exist():
    paths = named(
        r"\b(?<![/.])(?:tests|benchmarks|experiments|examples|checks|docs|make)/[\w/.-]*\w"
    )
    assert [(x, page) for x, page in paths if not any(ROOT.glob(f"{x}*"))] == []


def test_named_python_objects_exist():
    for name, _ in named(r"`(otfs_(?:model|hdl|tb|synth|cli)(?:\.\w+)+)"):
        pkgutil.resolve_name(name)


def make_targets():
    rules = "".join(map(read, [ROOT / "Makefile", *ROOT.glob("make/*.mk")]))
    return set(" ".join(re.findall(r"^([\w -]+):(?!=)", rules, re.M)).split())


def test_named_make_targets_exist():
    asked = named(r"(?:`|^ {4}|^(?=make [\w -]+(?:#|$)))make ([a-z][\w-]*)")
    assert [(x, page) for x, page in asked if x not in make_targets()] == []


def test_make_help_lists_every_target():
    printed = subprocess.run(["make", "help"], cwd=ROOT, capture_output=True, text=True, check=True)
    assert set(re.findall(r"^  (\S+) +\S", printed.stdout, re.M)) == make_targets()
    assert "\nStart here\n  help " in printed.stdout
