"""The layered detector's RTL equals the golden model, and takes the cycles that it says."""

from dataclasses import replace

import numpy as np
import pytest

from otfs_hdl.blocks.mp.timing import frame_cycles
from otfs_model import Design
from otfs_model.blocks.mp import golden
from otfs_model.blocks.mp.ports import setting_values
from otfs_model.bus.results import reply_of
from otfs_synth.throughput import measure_throughput
from otfs_tb import verify
from otfs_tb.blocks.mp.frames import frames, real_frame
from otfs_tb.engine import compile_core

SMALL = Design("layered", doppler_bins=8, delay_bins=8, lanes=2, taps=14)


def layered(rows, columns, **settings):
    return Design(doppler_bins=rows, delay_bins=columns, schedule="layered", **settings)


def long(design, name):
    return pytest.param(design, id=name, marks=pytest.mark.long)


@pytest.mark.parametrize(
    "design",
    [
        pytest.param(SMALL, id="lean"),
        long(layered(4, 4, lanes=4, taps=16, qam=16, pulse="rect", rules="sample-code"), "16qam"),
        long(layered(8, 16, lanes=1, taps=3, qam=64, pulse="ideal", lateness=0), "64qam"),
        long(layered(16, 8, lanes=8, taps=12, lean=True, interleave=2, stride=1), "two-columns"),
        long(layered(4, 16, lanes=4, taps=1, interleave=1, lateness=14), "one-tap"),
    ],
)
def test_every_stage_and_the_whole(design):
    result = verify(design, seed=1)
    assert result.passed, (result.stages, result.replay)
    own = {"share_change", "versions", "flag_count", "iteration_ruling", "detector state"}
    assert own <= {stage.name for stage in result.stages}


@pytest.fixture(scope="module")
def core():
    return compile_core(SMALL)


def exchanged(core, stimulus):
    """Return a test frame's request, and the golden model's outcome for it."""
    request = core.interface.request(setting_values(stimulus.settings), stimulus.words)
    return request, golden.detector(core.interface.design, stimulus.settings, stimulus.words)


def awkward(design, rng):
    """Yield frames whose taps crowd onto few observations, and so keep many updates in flight."""
    frame = real_frame(design, rng, "", design.taps, 8, 4)
    taps = len(frame.settings.delays)
    longest = design.delay_bins - 1
    for delay in (0, 1, longest):
        yield frame.but(delays=np.full(taps, delay))
        yield frame.but(delays=np.full(taps, delay), shifts=np.zeros(taps, int))
    yield frame.but(delays=longest - np.arange(taps) % 2)
    for count in range(1, taps):
        few = {name: getattr(frame.settings, name)[:count] for name in ("delays", "shifts")}
        yield frame.but(coefficients=frame.settings.coefficients[:, :count], **few)


def test_every_number_of_taps_takes_the_stated_cycles(core):
    rng = np.random.default_rng(0)
    for stimulus in [*frames(SMALL, rng), *awkward(SMALL, rng)]:
        request, outcome = exchanged(core, stimulus)
        cycles = frame_cycles(SMALL, len(stimulus.settings.delays), outcome.iterations)
        reply = core.exchange(request, cycles)
        assert reply == reply_of(SMALL, outcome)
        assert reply.cycles == cycles


@pytest.mark.parametrize(("idle", "stall"), [(0, 0), (0.7, 0), (0, 0.97)])
def test_overlapping_frames_keep_their_own_channels_results_and_status(core, idle, stall):
    rng = np.random.default_rng(1)
    stimuli = [*frames(SMALL, rng), *awkward(SMALL, rng)]
    # Frames that stop early, and start an iteration in vain, come between the others.
    stimuli += [real_frame(SMALL, rng, "", SMALL.taps, 30, 9) for _ in range(6)]
    cases = [exchanged(core, stimulus) for stimulus in stimuli]
    assert any(len(x.settings.delays) == SMALL.taps and outcome.iterations < x.settings.iterations
               for x, (_, outcome) in zip(stimuli, cases, strict=True))  # fmt: skip
    order = np.concatenate([rng.permutation(len(cases)) for _ in range(3)])
    got = core.overlap([cases[at][0] for at in order], 10**7, idle, stall)
    replies = [reply_of(SMALL, cases[at][1]) for at in order]
    assert got.data == b"".join(reply.data for reply in replies)
    assert got.user == b"".join(reply.status * SMALL.symbols for reply in replies)


def test_a_stream_of_frames_has_no_idle_cycle():
    rates = measure_throughput(SMALL, "detector", 100)
    assert rates.iterations == SMALL.iterations
    assert rates.stream_cycles == SMALL.iterations * (SMALL.taps + 1) * SMALL.symbols // SMALL.lanes


@pytest.mark.long
def test_the_preset_streams_a_frame_in_the_cycles_of_five_iterations():
    design = Design("layered")
    rates = measure_throughput(design, "detector", 100)
    assert (rates.cycles, rates.stream_cycles) == (frame_cycles(design), 5 * 64 * 33)
    core = compile_core(design)
    rng = np.random.default_rng(2)
    stimuli = [real_frame(design, rng, "", design.taps, margin, 5) for margin in (6, 12, 25, 9)]
    stimuli = [x._replace(settings=replace(x.settings, iterations=5)) for x in stimuli]
    requests, outcomes = zip(*(exchanged(core, x) for x in stimuli), strict=True)
    got = core.overlap(requests, 10**6)
    assert got.data == b"".join(reply_of(design, outcome).data for outcome in outcomes)
