"""What a reader, a waveform and a linter find in the generated Verilog."""

import re
import subprocess

import pytest
from amaranth import Module, signed, unsigned
from amaranth.lib import data, enum, stream, wiring
from amaranth.lib.wiring import In, Out

from otfs_hdl.export.source import core_verilog, default_top
from otfs_hdl.export.verilog import convert
from otfs_hdl.lib.arithmetic import Product
from otfs_hdl.lib.pipeline import put
from otfs_hdl.lib.resets import add_reset_by
from otfs_model import Design
from otfs_model.cores.catalogue import FRAME_CORES
from otfs_tb.harness.tools import BuildError
from otfs_tb.harness.verilator import lint

TINY = Design(doppler_bins=4, delay_bins=4, taps=2, lanes=1)
WORD = stream.Signature(data.StructLayout({"level": signed(4), "spare": 2, "last": 1}))
ICARUS = pytest.mark.parametrize("sim", ["icarus"], indirect=True)


class Gate(wiring.Component):
    i: In(WORD)
    level: Out(4)
    square: Out(8)

    def elaborate(self, platform):
        m = Module()
        pattern = self.i.payload.level.as_unsigned()
        m.d.comb += self.square.eq(pattern * pattern)
        with m.FSM(name="phase"):
            with m.State("idle"), m.If(self.i.payload.last):
                m.next = "pass on"
            with m.State("pass on"):
                m.d.sync += self.level.eq(self.i.payload.level)
                m.next = "rest"
            with m.State("rest"):
                m.next = "idle"
        return m


@pytest.fixture(scope="module")
def gate():
    return convert({"core": Gate()}, "gate")


def test_the_logic_names_its_states_and_fields(gate):
    assert re.search(r"PHASE_IDLE:\s+if \(i__payload__last\) begin\s+\S+ += PHASE_PASS_ON;", gate)
    assert re.search(r"PHASE_PASS_ON:\s+\S+ += i__payload__level;", gate)
    assert not re.search(r"phase_state == \d|\d'h\d:", gate)


def test_a_state_that_is_also_a_port_keeps_its_names():
    class Light(enum.Enum, shape=1):
        DARK = 0
        LIT = 1

    class Lamp(wiring.Component):
        light: Out(Light)

        def elaborate(self, platform):
            m = Module()
            with m.If(self.light == Light.DARK):
                m.d.sync += self.light.eq(Light.LIT)
            return m

    lamp = convert({"core": Lamp()}, "lamp")
    assert "output reg light" in lamp
    assert "\n  localparam LIGHT_LIT = 1'b1;" in lamp


@pytest.mark.parametrize("domain", ["sync", "part"])
def test_a_multipliers_own_registers_are_kept_from_merging_in_any_domain(domain):
    class Square(wiring.Component):
        x: In(4)
        y: Out(8)

        def elaborate(self, platform):
            m = Module()
            product = Product(unsigned(4), unsigned(4))
            if domain == "sync":
                m.submodules.product = product
            else:
                add_reset_by(m, domain, product, self.x[0])
            m.d.comb += [*put(product.i, 1, a=self.x, b=self.x), self.y.eq(product.o.payload.value)]
            return m

    kept = re.findall(
        r"\(\* keep \*\)\s+always .*\s+(\w+) <=", convert({"core": Square()}, "square")
    )
    assert kept == ["a_t1", "b_t1"]


def test_the_ports_are_declared_in_the_module_header(gate):
    ports = re.search(r"^module gate\((.*?)\);", gate, re.MULTILINE | re.DOTALL)[1]
    assert {"input wire aclk", "input wire [6:0] i_payload", "output wire [3:0] level"} < {
        port.strip() for port in ports.split(",")
    }
    assert not re.search(r"^ *(input|output) .*;", gate, re.MULTILINE)


@ICARUS
def test_a_waveform_spells_the_states_and_has_every_field(gate, sim, tmp_path):
    (tmp_path / "gate.v").write_text(gate)
    (tmp_path / "top.v").write_text("""\
        `timescale 1ns/1ps
        module top;
          reg aclk = 0;
          always #1 aclk = !aclk;
          gate gate(.aclk(aclk), .aresetn(1'b1), .i_valid(1'b1), .i_payload(7'b1_10_1101));
          initial begin $dumpvars; #9 $finish; end
        endmodule
    """)
    for order in (["gate.v", "top.v"], ["top.v", "gate.v"]):
        built = subprocess.run(
            ["iverilog", "-Wtimescale", *order], cwd=tmp_path, capture_output=True
        )
        assert (built.returncode, built.stderr) == (0, b"")
    subprocess.run(["vvp", "a.out"], cwd=tmp_path, check=True)
    dump = (tmp_path / "dump.vcd").read_text()

    def values(name):
        code = re.search(rf"(\S+) {name} \[", dump)[1]
        return [int(bits, 2) for bits in re.findall(rf"(?m)^b([01]+) {re.escape(code)}$", dump)]

    states = [value.to_bytes(7).lstrip(b"\0") for value in values("phase_state_name")]
    assert states[:4] == [b"idle", b"pass_on", b"rest", b"idle"]
    assert (values("i__payload__level"), values("i__payload__spare")) == ([0b1101], [0b10])
    assert values("square") == [0b1101**2], "a signed field's name made its bits signed"


@pytest.mark.parametrize(
    ("design", "core"),
    [(TINY, core) for core in FRAME_CORES]
    + [(TINY.replace(detector="dt", delay_bins=8, max_delay=2, paths=2), "receiver")],
)
def test_every_core_is_quiet_under_all_of_verilators_warnings(design, core):
    lint(core_verilog(design, core), default_top(core))


def test_the_waivers_end_with_the_file(gate):
    own = "module own(input a, input idle, output b);\n  assign b = a;\nendmodule\n"
    with pytest.raises(BuildError, match=r"UNUSEDSIGNAL.*'idle'"):
        lint(gate + own, "own")
