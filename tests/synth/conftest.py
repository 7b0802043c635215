import os
import sys

import pytest

# Stands in for nextpnr, which CI has no time for. Its critical path is a real one of the netlist:
# from a flip-flop through a multiplier. It refuses a netlist with more ports than a board's.
NEXTPNR = """
import json, os, shutil, sys
from pathlib import Path

words = sys.argv[1:]
if words == ["--version"]:
    sys.exit(print("stand-in", os.environ.get("STAND_IN_MHZ")))
flag = dict(zip(words, words[1:]))
(module,) = json.loads(Path(flag["--json"]).read_text())["modules"].values()
assert len(module["ports"]) < 16
cells = module["cells"]
flops = {name: c["connections"] for name, c in cells.items() if c["type"] == "TRELLIS_FF"}
by_input, by_output = ({pins[pin][0]: name for name, pins in flops.items()} for pin in ("DI", "Q"))
first, product, last = next(
    (by_output[c["connections"]["A1"][0]], name, by_input[c["connections"]["P9"][0]])
    for name, c in cells.items()
    if c["type"] == "MULT18X18D"
    and c["connections"]["A1"][0] in by_output
    and c["connections"]["P9"][0] in by_input
)
steps = [("clk-to-q", first, 0.5), ("routing", product, 2), ("logic", product, 4)]
steps += [("routing", last, 1.5), ("setup", last, 0)]
path = [{"type": kind, "to": {"cell": cell}, "delay": delay} for kind, cell, delay in steps]
report = {
    "fmax": {"clock": {"achieved": float(os.environ.get("STAND_IN_MHZ", 125.009))}},
    "critical_paths": [
        {"from": "<async>", "to": "posedge clock", "path": path[-1:]},
        {"from": "posedge clock", "to": "posedge clock", "path": path},
    ],
}
Path(flag["--report"]).write_text(json.dumps(report))
Path(flag["--log"]).write_text(" ".join(words))
if "--write" in flag:
    for n, cell in enumerate(cells.values()):
        cell["attributes"] = {"NEXTPNR_BEL": f"X{n % 97}/Y{n // 97}/A"}
    Path(flag["--write"]).write_text(json.dumps({"modules": {"top": module}}))
if "--textcfg" in flag:
    shutil.copy(flag["--json"], flag["--textcfg"])
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a Python program first on PATH."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def write(name, source):
        (folder / name).write_text(f"#!{sys.executable}\n{source}")
        (folder / name).chmod(0o755)

    return write


@pytest.fixture
def nextpnr(install):
    install("nextpnr-ecp5", NEXTPNR)
