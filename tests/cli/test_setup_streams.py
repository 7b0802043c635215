"""`otfs setup` reports the optional libraries of the streams."""

import sys

import zmq

from otfs_cli.commands import setup
from otfs_model.files.samples import soapy_library
from otfs_synth.toolchain import Toolchain


def test_each_library_is_located_or_named_with_its_cure(otfs, monkeypatch, tmp_path):
    monkeypatch.setattr(setup, "setup_tools", lambda _: Toolchain((), "icarus", None, None, 0, ()))
    monkeypatch.setenv(soapy_library.LIBRARY_VARIABLE, str(tmp_path / "absent.so"))
    monkeypatch.setattr(soapy_library, "load", soapy_library.load.__wrapped__)
    run = otfs("setup", "--json")
    paths = {row["name"]: row["path"] for row in run.json["programs"]}
    assert (run.status, paths) == (0, {"pyzmq": zmq.__path__[0], "SoapySDR": None})
    assert "apt install soapysdr" in run.err

    monkeypatch.setitem(sys.modules, "zmq", None)
    run = otfs("setup")
    assert "pip install pyzmq" in run.err
    assert run.out.count("not found") == 2
