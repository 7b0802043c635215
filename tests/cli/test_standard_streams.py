"""No state of the standard streams, and no lack of memory in Yosys, ends in a traceback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from otfs_cli.main import COMMANDS, main
from otfs_model import MissingToolError
from otfs_synth.tools import Tool

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")

GRID = "--doppler-bins 8 --delay-bins 128"


def shell(line, folder):
    """Run a line of shell, in which `otfs` is this checkout's command."""
    script = f'otfs() {{ "{sys.executable}" -m otfs_cli "$@"; }}; {line}'
    return subprocess.run(
        ["sh", "-c", script], cwd=folder, capture_output=True, text=True, check=False
    )


@pytest.mark.parametrize("ending", ["--json >/dev/full", ">&-"])
def test_a_report_that_cannot_be_printed_is_one_line_and_the_work_stays(ending, tmp_path):
    (tmp_path / "in").write_bytes(b"abc")
    done = shell(f"otfs send in -o out.cf32 {GRID} {ending}", tmp_path)
    assert done.returncode == 2
    # A slow machine may print the progress too.
    (line,) = (line for line in done.stderr.splitlines() if not line.startswith("send: "))
    assert line.startswith("otfs: cannot print on standard output")
    assert (tmp_path / "out.cf32").stat().st_size > 0


def test_messages_for_a_closed_standard_error_do_not_join_the_result(tmp_path):
    done = shell("otfs plan --set guard=3 2>&-", tmp_path)
    assert (done.returncode, done.stdout) == (2, "")


@pytest.fixture(params=["full", "broken"])
def failing_stream(request):
    if request.param == "full":
        descriptor = os.open("/dev/full", os.O_WRONLY)
    else:
        reader, descriptor = os.pipe()
        os.close(reader)
    with os.fdopen(descriptor, "w") as stream:
        yield stream


@pytest.mark.parametrize(
    "words", ["plan", "plan --json", "--version", *(f"{name} --help" for name in COMMANDS)]
)
def test_every_kind_of_output_fails_with_status_2(words, failing_stream, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdout", failing_stream)
    assert main(words.split()) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_failing_standard_error_costs_no_work(failing_stream, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stderr", failing_stream)
    Path("in").write_bytes(bytes(range(256)))
    assert main(f"send in -o air.cf32 {GRID} --set cfo_hz=1".split()) == 0
    assert main(f"receive air.cf32 -o out {GRID}".split()) == 0
    assert Path("out").read_bytes() == bytes(range(256))
    assert main(["plan", "--set", "guard=3"]) == 2


def test_generate_says_so_when_yosys_cannot_reserve_its_memory(tmp_path):
    # The WebAssembly build reserves over 4 GB. One thread keeps NumPy well under the limit.
    environment = "AMARANTH_USE_YOSYS=builtin OPENBLAS_NUM_THREADS=1"
    command = "otfs generate --core sfft --doppler-bins 4 --delay-bins 4 -o core"
    done = shell(f"ulimit -v 3500000; export {environment}; {command}", tmp_path)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert "yosys could not get its memory" in line


@pytest.mark.parametrize(
    ("printed", "cause"),
    [
        ("WasmtimeError: mmap failed to reserve 0x104000000 bytes", "could not get its memory"),
        ("terminate called after throwing an instance of std::bad_alloc", "ran out of memory"),
    ],
)
def test_a_synthesis_tool_without_memory_is_named(printed, cause, tmp_path):
    program = tmp_path / "yosys"
    program.write_text(f"#!/bin/sh\necho '{printed}' >&2\nexit 1\n")
    program.chmod(0o755)
    with pytest.raises(MissingToolError, match=f"yosys {cause}.*ulimit -v"):
        Tool(program).run([], tmp_path, "netlist")
