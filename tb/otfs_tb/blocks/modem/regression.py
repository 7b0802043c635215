"""The benches and regressions of the transform cores, the transmitter and the receiver."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otfs_hdl.blocks.modem import timing
from otfs_hdl.blocks.modem.streaming import Mapper
from otfs_hdl.blocks.mp.timing import frame_cycles
from otfs_model import Design
from otfs_model.blocks.fft.plan import FftPlan, corner_turn
from otfs_model.blocks.modem import golden, plans
from otfs_model.blocks.modem import ports as buses
from otfs_model.blocks.mp.ports import setting_values
from otfs_model.bus.interface import Reply, Request
from otfs_model.bus.results import reply_of
from otfs_model.numeric.arrays import Ints, join, split
from otfs_model.numeric.transforms import modulate
from otfs_tb.harness.benches import Bench
from otfs_tb.harness.regression import Regression, Scenario
from otfs_tb.harness.vectors import words

from ..fft.stages import extremes, fft_bench, reorder_bench, stage_benches
from ..mp import frames as mp_frames
from ..mp import stages as mp_stages
from ..pmf.iterative import Stimulus

# The most rows and columns in a corner turn's own bench. The regression uses the full grid.
_LARGEST_TURN = (16, 32)


def _down_columns(design: Design, plan: FftPlan, rng: np.random.Generator) -> list[Bench]:
    rows, columns = map(min, design.shape, _LARGEST_TURN)
    return [
        reorder_bench("to_columns", plan.source, corner_turn(rows, columns), rng),
        *stage_benches("doppler", plan, rng),
        fft_bench("doppler_fft", plan, rng),
    ]


def _to_rows(design: Design, plan: FftPlan, rng: np.random.Generator, prefix: int = 0) -> Bench:
    rows, columns = map(min, design.shape, _LARGEST_TURN)
    order = corner_turn(columns, rows, scrambled=True)
    return reorder_bench("to_rows", plan.result, order, rng, prefix)


def transform_benches(design: Design, rng: np.random.Generator, core: str) -> list[Bench]:
    """Return benches for a transform core's corner turns, its FFT stages and its whole FFTs."""
    down, along = plans.transform_plan(design, core)
    benches = [*_down_columns(design, down, rng), _to_rows(design, down, rng)]
    if along:
        benches += [*stage_benches("delay", along, rng), fft_bench("delay_fft", along, rng)]
    return benches


def transform_regression(design: Design, rng: np.random.Generator, core: str) -> Regression:
    """Return a transform core's regression, with a random frame and the extreme frames."""
    interface = buses.transform_interface(design, core)
    form = design.formats.transform
    frames = {"random values": words(rng, form, 2, *design.shape), **extremes(form, design.shape)}
    cases = []
    cycles = timing.transform_cycles(design, core)
    for name, x in frames.items():
        reply = Reply(buses.pack(interface.output, golden.transform(design, core, x)))
        cases.append(Scenario(name, Request({}, buses.pack(interface.input, x)), reply, cycles))
    return Regression(interface, cases)


def transmitter_benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    """Return benches for the mapper, the corner turns, the FFT's stages and the whole FFT."""
    plan = plans.transmitter_plan(design)
    labels = rng.permutation(np.arange(256) % design.qam)
    points = {"value": golden.mapper(design, labels)}
    return [
        Bench("mapper", Mapper(design), {"value": labels}, points),
        *_down_columns(design, plan, rng),
        _to_rows(design, plan, rng, design.prefix_samples),
    ]


def transmitter_regression(design: Design, rng: np.random.Generator) -> Regression:
    """Return the transmitter's regression: random bits, and the frames with the highest peaks."""
    qam = design.constellation
    rows = np.indices(design.shape)[0]
    frames: dict[str, Ints] = {
        "random bits": rng.integers(qam.order, size=design.shape),
        "more random bits": rng.integers(qam.order, size=design.shape),
        "zeros": np.zeros(design.shape, np.int64),
        "a tone of corners": qam.nearest(1e3 * np.exp(2j * np.pi * (rows + 0.5) / len(rows))),
    }
    cycles = timing.transmitter_cycles(design)
    cases = [
        Scenario(
            name, buses.transmitter_request(design, x), buses.transmitter_reply(design, x), cycles
        )
        for name, x in frames.items()
    ]
    return Regression(buses.transmitter_interface(design), cases)


def receiver_benches(design: Design, rng: np.random.Generator) -> list[Bench]:
    """Return benches for the corner turn, the FFT and its stages, and the detector's stages."""
    return _down_columns(design, plans.receiver_plan(design), rng) + mp_stages.benches(design, rng)


def _received(design: Design, rng: np.random.Generator) -> Iterator[Stimulus]:
    """Yield the detector's test frames as time samples, and then two that saturate the grid."""
    form = plans.waveform_format(design)
    for frame in mp_frames.frames(design, rng):
        samples = modulate(join(design.formats.sample.real(frame.words)))
        yield frame.but(form.quantise(split(samples)))
    settings = replace(frame.settings, iterations=1)
    yield Stimulus("random samples", settings, words(rng, form, 2, *design.shape))
    yield Stimulus("a clipped tone", settings, extremes(form, design.shape)["a clipped tone"])


def receiver_regression(design: Design, rng: np.random.Generator) -> Regression:
    """Return the receiver's regression. Each prefix is noise, which must not affect the results."""
    interface = buses.receiver_interface(design)
    cases = []
    front = timing.front_cycles(design)
    for name, settings, samples in _received(design, rng):
        request = interface.request(setting_values(settings), samples)
        prefix = design.prefix_samples * interface.input.size
        request = replace(request, data=rng.bytes(prefix) + request.data[prefix:])
        outcome = golden.receiver(design, settings, samples)
        cycles = front + frame_cycles(design, len(settings.delays), outcome.iterations)
        cases.append(Scenario(name, request, reply_of(design, outcome), cycles))
    return Regression(interface, cases)
