"""The transform cores, the transmitter and the receiver, in RTL."""

import numpy as np
import pytest

from otfs_hdl.export.datasheet import timing
from otfs_hdl.export.source import core_verilog, default_top
from otfs_model import Design, Frame, Rayleigh, core_interface, make_engine, simulate, transform
from otfs_model.blocks.modem import golden
from otfs_model.blocks.modem import ports as buses
from otfs_model.bus.interface import Request
from otfs_model.bus.registers import Access
from otfs_model.cores.transform import TRANSFORMS
from otfs_model.numeric.arrays import join
from otfs_tb import compile_core, verify
from otfs_tb.cores import suite
from otfs_tb.harness.regression import run_regression

SMALL = {
    "sfft": Design(doppler_bins=4, delay_bins=8),
    "isfft": Design(doppler_bins=8, delay_bins=4),
    "modulator": Design(doppler_bins=4, delay_bins=4),
    "demodulator": Design(doppler_bins=16, delay_bins=4),
    # The prefix is longer than the frame.
    "transmitter": Design(doppler_bins=4, delay_bins=4, qam=64),
    "receiver": Design(doppler_bins=8, delay_bins=4, taps=3, lanes=1, prefix=5),
}


def assert_regression_passes(design, core, sim):
    regression = suite(design, core).regression(design, np.random.default_rng(0))
    (result,) = run_regression(regression, core_verilog(design, core), default_top(core), sim)
    assert result.vectors > len(regression.cases) * design.symbols
    assert not result.mismatches, result.first


@pytest.mark.parametrize("core", SMALL)
def test_a_core_equals_the_golden_model_under_rough_treatment(core, sim):
    """Idles, stalls, resets, misplaced tlasts, impossible values and unmapped addresses."""
    assert_regression_passes(SMALL[core], core, sim)


@pytest.mark.parametrize("sim", ["icarus"], indirect=True)
def test_verify_has_each_stage_of_a_transmitter_without_a_prefix(sim):
    result = verify(Design(doppler_bins=8, delay_bins=4, pulse="rect"), "transmitter", sim=sim)
    assert result.passed, result
    names = {stage.name for stage in result.stages}
    assert {"mapper", "to_columns", "doppler_butterfly4", "doppler_twiddle8", "to_rows"} < names


def test_the_receivers_frames_saturate_its_fft():
    regression = suite(design := SMALL["receiver"], "receiver").regression(
        design, np.random.default_rng(0)
    )
    words = buses.unpack(regression.interface.input, regression.cases[-1].request.data)
    assert golden.front(design, words[:, design.prefix :].reshape(2, *design.shape))[1].any()


def in_a_row(running, packets, clocks, **traffic):
    interface = running.interface
    got = running.stream(packets, len(packets) * interface.output_words, 20 * clocks, **traffic)
    assert got.complete
    return got


@pytest.mark.parametrize("name", TRANSFORMS)
def test_the_papers_frame(name):
    """The error is 65 dB down, one frame takes at most 3.2 NM cycles, and more leave no gap."""
    design = Design("paper")
    core, exact = TRANSFORMS[name]
    x = join(np.random.default_rng(0).normal(size=(2, *design.shape)))
    result = transform(name, x, design, "rtl")
    assert np.array_equal(result.array, transform(name, x, design).array)
    assert np.linalg.norm(exact(x)) > 10 ** (65 / 20) * np.linalg.norm(result.array - exact(x))
    assert result.cycles == timing(design, core).alone <= 3.2 * design.symbols

    running = compile_core(design, core)
    silence = bytes(design.symbols * running.interface.input.size)
    assert (np.diff(in_a_row(running, [silence] * 3, result.cycles).clocks) == 1).all()


def test_the_longest_fft():
    x = join(np.random.default_rng(0).normal(size=(2, 4096, 4)))
    assert np.array_equal(*(transform("modulate", x, engine=e).array for e in ("rtl", "fixed")))


@pytest.mark.parametrize("traffic", [{}, {"idle": 0.3, "stall": 0.5}])
def test_the_transmitter_keeps_a_converter_fed(traffic):
    design = Design()
    running = compile_core(design, "transmitter")
    clocks = timing(design, "transmitter")
    frames = np.random.default_rng(0).integers(design.qam, size=(5, *design.shape))
    requests = [buses.transmitter_request(design, labels) for labels in frames]
    assert running.exchange(requests[0], clocks.alone).cycles == clocks.alone
    got = in_a_row(running, [request.data for request in requests], clocks.alone, **traffic)
    assert got.data == b"".join(buses.transmitter_reply(design, labels).data for labels in frames)
    if not traffic:
        assert (np.diff(got.clocks) == 1).all()
        assert (np.diff(got.clocks[got.lasts]) == clocks.period).all()


def test_samples_alone_go_through_the_receiver():
    design = Design()
    _, frame = simulate(design, Rayleigh((0, 3, 19), (0.3, -1.6, 2.2)), 12, seed=0)
    samples = Frame(frame.paths, frame.sigma_2, r=frame.samples)
    rtl, fixed = (make_engine(name, design).detect(samples) for name in ("rtl", "fixed"))
    for figure in ("x_est", "llr", "iterations", "eta", "saturations"):
        assert np.array_equal(getattr(rtl, figure), getattr(fixed, figure)), figure
    assert not np.array_equal(rtl.llr, make_engine("fixed", design).detect(frame).llr)


def test_the_receivers_datasheet_has_its_worst_case():
    """With zero input and the highest noise setting no symbol settles, so all iterations run."""
    design = Design()
    running = compile_core(design, "receiver")
    clocks = timing(design, "receiver")
    interface = running.interface
    settings = {
        r.name: {f.name: np.zeros(r.words, int) for f in r.layout.fields}
        if r.access is Access.TABLE
        else r.layout.fields[0].high
        for r in interface.settings
    }
    for address, data in interface.registers.writes(
        settings | {"iteration_limit": design.iterations}
    ):
        running.write(address, data)
    assert running.clocks - 1 == clocks.settings
    silence = Request({}, bytes(interface.input_words * interface.input.size))
    assert running.exchange(silence, clocks.alone).cycles == clocks.alone
    assert running.read(interface.registers["iterations"].offset) == design.iterations


@pytest.mark.parametrize(
    ("core", "keys", "plain", "padded"),
    [
        ("receiver", {"qam": 16}, (32, 40), (32, 64)),
        ("sfft", {"widths.transform": 20}, (48, 48), (64, 64)),
    ],
)
def test_padded_streams_have_a_width_that_a_dma_takes(core, keys, plain, padded):
    design = SMALL[core].replace(**keys)
    faces = [core_interface(design.replace(pad_streams=pad), core) for pad in (False, True)]
    assert [(face.input.bits, face.output.bits) for face in faces] == [plain, padded]
    assert faces[0].identity != faces[1].identity
    assert_regression_passes(design.replace(pad_streams=True), core, "verilator")
