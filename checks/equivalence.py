"""Proves that a planted fault changes nothing, so that it need not count against the tests.

Generated Verilog repeats an expression wherever it is used, and each copy may be read only in part.
A fault in the unread part cannot reach an output.
"""

import re
import tempfile
from pathlib import Path

from checks.faults import Fault
from otfs_hdl.export.polish import NO_ALIASES
from otfs_synth.tools import find_tool

_SCRIPT = f"""\
read_verilog -lib -D{NO_ALIASES} parts.v
read_verilog -D{NO_ALIASES} pair.v
proc
opt -nodffe -nosdff
memory_collect
equiv_make right wrong both
hierarchy -top both
equiv_struct
equiv_simple -short
tee -o status.txt equiv_status
"""


def changes_nothing(verilog: str, fault: Fault) -> bool:
    """Return whether the faulty module has the same outputs and next state, from every state.

    The proof assumes that submodules and memories are equal, so it cannot judge a fault in a table.
    """
    if fault.kind == "table":
        return False
    lines = verilog.splitlines()
    lines[fault.line] = fault.applied_to(lines[fault.line])

    def module(text: str, name: str) -> str:
        found = re.search(rf"(?ms)^module {name}\(.*?^endmodule", text)
        assert found, f"the Verilog has no module {name}"
        return found[0] + "\n"

    right, wrong = (module(text, fault.module) for text in (verilog, "\n".join(lines)))
    parts = {*re.findall(rf"^  ({fault.module.partition('__')[0]}__\w+) ", right, re.MULTILINE)}
    # Yosys tries to prove wires of the same name equal. Its own numbered wires may rightly differ.
    wrong = re.sub(r"\\\$(\d+) ", r"\\$wrong\1 ", wrong)
    pair = right.replace(fault.module, "right", 1) + wrong.replace(fault.module, "wrong", 1)
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        folder = Path(scratch)
        (folder / "parts.v").write_text("".join(module(verilog, name) for name in sorted(parts)))
        (folder / "pair.v").write_text(pair)
        (folder / "proof.ys").write_text(_SCRIPT)
        find_tool("yosys").run(["-q", "proof.ys"], folder, "status.txt")
        return "Equivalence successfully proven" in (folder / "status.txt").read_text()
