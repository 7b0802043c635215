"""The C header, the instantiation example and the datasheet."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from otfs_hdl import generate
from otfs_hdl.export.datasheet import datasheet, timing
from otfs_hdl.export.header import c_header
from otfs_hdl.export.instance import ports
from otfs_hdl.export.source import Origin
from otfs_model import Design, Frame, Paths
from otfs_model.blocks.mp import ports as mp
from otfs_model.blocks.mp.host import quantise_settings, scale_frame
from otfs_model.cores.catalogue import FRAME_CORES, core_interface
from otfs_tb.harness.verilator import lint

ROOT = Path(__file__).parents[3]
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
TABLES = ("taps", "coefficients")
TINY = Design(doppler_bins=4, delay_bins=4, taps=2, lanes=1)

ORIGINS = [Origin(Design(), core, core) for core in FRAME_CORES] + [
    Origin(Design("paper", qam=64, pad_streams=True), "receiver", "Paper"),
    Origin(Design("realtime"), "receiver", "realtime"),
    Origin(Design(doppler_bins=2048, delay_bins=2048, widths={"transform": 24}), "sfft", "wide"),
]


@pytest.mark.parametrize("compiler", [["gcc", "-std=c99", "-xc"], ["g++", "-xc++"]])
def test_all_headers_compile_together_and_hold_the_register_map(compiler, tmp_path):
    lines = []
    checks = []
    for origin in ORIGINS:
        (tmp_path / f"{origin.top}.h").write_text(c_header(origin))
        lines += [f'#include "{origin.top}.h"'] * 2
        interface = core_interface(origin.design, origin.core)
        prefix = origin.top.upper()
        checks += [
            f"{prefix}_ID == {interface.identity}u",
            f"{prefix}_OUT_WORDS == {interface.output_words}",
        ]
        checks += [
            f"{prefix}_REG_{r.name.upper()} == {r.offset}" for r in interface.registers.registers
        ]
    checks.append("DETECTOR_OUT_BYTES == 3 && DETECTOR_OUT_STRIDE == 4 && DETECTOR_IN_STRIDE == 4")
    checks.append("PAPER_OUT_BYTES == 7 && PAPER_OUT_STRIDE == 8 && DECODER_OUT_STRIDE == 1")
    checks.append("DECODER_OUT_WORDS_RATE_0 == 122 && ENCODER_IN_WORDS_RATE_3 == 203")
    checks.append("realtime_dopplers_word(-2) == 0xfffffffeu")
    checks.append("detector_coefficients_word(-1, 2) == 0x0002ffffu")
    source = "\n".join([*lines, f"int main(void) {{ return !({' && '.join(checks)}); }}\n"])
    (tmp_path / "main.c").write_text(source)
    subprocess.run([*compiler, *STRICT, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "main"], check=True)


def test_different_cores_link_into_one_design_through_their_examples(tmp_path):
    """Verilator warns of a module that is defined twice, and of a missing or misfitting port."""
    cores = {"rx": "receiver", "tx": "transmitter", "tx_long": "transmitter", "fourier": "sfft"}
    made = [
        generate(TINY.replace(doppler_bins=8) if "long" in name else TINY, tmp_path, core, name)
        for name, core in cores.items()
    ]
    texts = "".join(each.verilog.read_text() for each in made)
    modules = re.findall(r"^module (\w+)", texts, re.MULTILINE)
    assert len(modules) == len(set(modules)) > 4 * len(made)
    examples = "".join(each.example.read_text() for each in made)
    loose = "/* verilator lint_off UNDRIVEN */ /* verilator lint_off UNUSEDSIGNAL */\n"
    system = f"module system(input aclk, input aresetn);\n{loose}{examples}endmodule\n"
    lint(texts + system, "system")

    top = re.search(r"^module rx\(.*?^endmodule", texts, re.MULTILINE | re.DOTALL)[0]
    declared = re.findall(r"^  (input|output) wire (?:\[(\d+):0\] )?(\w+)", top, re.MULTILINE)
    assert {(name, int(high or 0) + 1, way == "input") for way, high, name in declared} == {
        (port.name, port.bits, port.is_input) for port in ports(core_interface(TINY, "receiver"))
    }


@pytest.mark.parametrize("core", FRAME_CORES)
def test_a_datasheet_has_the_ports_words_cycles_and_registers(core):
    text = datasheet(Origin(TINY, core, "top"))
    interface = core_interface(TINY, core)
    clocks = timing(TINY, core)
    wanted = [f"`{port.signal}" for port in ports(interface)]
    wanted += [f"{r.offset:#06x} | `{r.name}" for r in interface.registers.registers]
    wanted += [
        interface.input_order,
        interface.output_order,
        f"| {clocks.alone} |",
        f"| {clocks.latency} |",
    ]
    assert [fact for fact in wanted if fact not in text] == []
    assert len(text.splitlines()) < 90


def test_generate_names_its_files(otfs, tmp_path):
    run = otfs("generate", "-o", tmp_path, "--core", "modulator", "--doppler-bins", 4, "--json")
    files = [Path(run.json[kind]) for kind in ("verilog", "header", "example", "datasheet")]
    assert [path.name for path in files] == [f"otfs_modulator.{x}" for x in ("v", "h", "veo", "md")]
    assert all("otfs generate -o . --core modulator" in path.read_text() for path in files)


class CPath(ctypes.Structure):
    _fields_ = (("gain", 2 * ctypes.c_double), ("delay", ctypes.c_int), ("nu", ctypes.c_double))


class CChannel(ctypes.Structure):
    _fields_ = (("paths", ctypes.c_void_p), ("count", ctypes.c_int), ("sigma_2", ctypes.c_double))


@pytest.mark.parametrize("taps", [12, 48])
@pytest.mark.parametrize("pulse", ["ideal", "rect", "rect-cp"])
def test_the_host_in_c_writes_what_the_host_in_python_does(pulse, taps, tmp_path):
    design = Design(pulse=pulse, taps=taps)
    paths = Paths([2, 1.5j, -1, 0.7 + 0.2j], [0, 0, 7, 63], [0.3, -3.4, 2, -0.8])
    (tmp_path / "otfs_receiver.h").write_text(c_header(Origin(design, "receiver", "otfs_receiver")))
    build = ["gcc", *STRICT, "-shared", "-fPIC", "-I.", ROOT / "examples" / "channel_table.c"]
    subprocess.run([*build, "-lm", "-o", "host.so"], cwd=tmp_path, check=True)
    set_channel = ctypes.CDLL(str(tmp_path / "host.so")).set_channel
    set_channel.restype = ctypes.c_double

    registers = core_interface(design, "receiver").registers
    window = ctypes.create_string_buffer(1 << registers.address_bits)
    rows = zip(paths.gains, paths.delays, paths.dopplers, strict=True)
    table = (CPath * len(paths))(*(((h.real, h.imag), d, nu) for h, d, nu in rows))
    channel = CChannel(ctypes.addressof(table), len(paths), 0.4)
    damping = ctypes.c_double(design.damping)
    gain = set_channel(window, ctypes.byref(channel), damping, design.iterations)

    def entries(writes):
        """Each tap with its coefficients, in any order; and the single registers."""
        found = {r.name: writes[r.offset] for r in registers.registers if r.offset in writes}
        count = int.from_bytes(found["tap_count"], "little")
        columns = [np.frombuffer(found.pop(x), "<u4").reshape(count, -1) for x in TABLES]
        return sorted(np.hstack(columns).tolist()), found

    scaled = scale_frame(design, Frame(paths, 0.4, y=np.zeros(design.shape)))
    wanted = dict(registers.writes(mp.setting_values(quantise_settings(design, scaled))))
    written = {address: window.raw[address:][: len(data)] for address, data in wanted.items()}
    assert entries(written) == entries(wanted)
    assert gain == pytest.approx(scaled.gain, rel=1e-12)
