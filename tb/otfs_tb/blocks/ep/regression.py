"""The regression of the `ep` cores, which also checks their memories after each row pass."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from otfs_hdl.blocks.ep.timing import frame_cycles
from otfs_hdl.lib.arithmetic import pair
from otfs_hdl.lib.memory import slice_depth
from otfs_model import Design, Paths, PilotFrame
from otfs_model.blocks.ep import golden
from otfs_model.blocks.ep.plans import floor_format
from otfs_model.blocks.ep.ports import EpSettings, ep_interface, setting_values
from otfs_model.blocks.ep.rules import Rows
from otfs_model.blocks.estimator import golden as estimator
from otfs_model.bus.results import reply_of
from otfs_model.link.fading import gaussian
from otfs_model.link.pilots import zadoff_chu
from otfs_model.numeric.arrays import Ints
from otfs_model.numeric.format import Format
from otfs_model.receiver.detectors import QuantisedFrame
from otfs_tb.harness.regression import Regression, Scenario, Snapshot
from otfs_tb.harness.vectors import words

from ..pmf.iterative import Stimulus, contents, link_frame

_ROOT = "core.datapath.iterations"
_MOST_ENTRIES = 1024


def stored(root: str, name: str, form: Format, values: Ints, depth: int = 0) -> Snapshot:
    """Return the expected contents of a `SharedRam` that starts with `values[axis, address]`.

    `depth` is the RAM's number of entries. By default the values fill it.
    """
    depth = depth or values.shape[1]
    return contents(name, pair(form), values, _MOST_ENTRIES, depth > slice_depth(depth), root)


def snapshots(
    design: Design, settings: EpSettings, samples: Ints, root: str, stop_variance: int = 0
) -> Iterator[Snapshot]:
    """Yield the memory contents that the golden model expects after each row pass.

    They are the working values and, if the channel is estimated, its response. The response is left
    out when a re-estimation is about to overwrite it.
    """
    formats = design.formats
    word = zadoff_chu(design.guard)
    memory = partial(stored, root)
    design = design.replace(iterations=settings.iterations, reestimates=settings.reestimates)
    used = settings.response
    floor = settings.floor
    estimates_channel = settings.response is None
    rows = Rows(design.delay_bins, design.guard + (not estimates_channel), True, word=word)
    if used is None:
        used = estimator.estimate(design, word, samples)
        floor = estimator.sample_noise(word, used.noise)
    passes = golden.Passes(design, rows, samples[:, : design.doppler_bins])
    for response, _, _ in golden.iterations(passes, used, floor, estimates_channel, stop_variance):
        working = passes.working[..., rows.data].swapaxes(1, 2).reshape(2, -1)
        snapshot = {**memory("working", formats.working, working)}
        # A guard that is not a power of two leaves unused entries between the rows.
        if estimates_channel and response is used and design.guard.bit_count() == 1:
            snapshot |= memory("mean", formats.response, used.mean.reshape(2, -1))
            snapshot |= memory("slope", formats.response, used.slope.reshape(2, -1))
        used = response
        yield snapshot


def _frames(design: Design, core: str, rng: np.random.Generator) -> Iterator[Stimulus]:
    def through_link(name: str, margin_db: float, **limits: int) -> Stimulus:
        delays = rng.integers(design.guard, size=3)
        dopplers = rng.uniform(-1, 1, 3) * design.doppler_bins / 16
        paths = Paths(gaussian(rng, (3,)) * [1, 0.3, 0.2], delays, dopplers)
        frame = link_frame(design, rng, paths, margin_db)
        assert frame.pilot
        received = PilotFrame(frame.pilot, r=frame.samples) if core == "receiver" else frame
        quantised = QuantisedFrame(design, received, core)  # type: ignore[arg-type]
        return Stimulus(name, quantised.settings._replace(**limits), quantised.words)

    yield through_link("a typical frame", 9, iterations=6, reestimates=2)
    yield through_link("a frame without noise", 60, iterations=2)
    _, settings, samples = through_link("", 0, iterations=1)
    yield Stimulus("silence", settings, 0 * samples)
    formats = design.formats
    response = settings.response
    if response:
        mean, slope = (words(rng, formats.response, *part.shape) for part in response[:2])
        floor = int(words(rng, floor_format(design), 4)[-1])
        settings = settings._replace(
            response=response._replace(mean=mean, slope=slope), floor=floor
        )
    yield Stimulus("random values", settings, words(rng, formats.stored_sample, *samples.shape))
    yield Stimulus(
        "full scale", settings._replace(iterations=3), 0 * samples + formats.stored_sample.low
    )


def regression(design: Design, rng: np.random.Generator, core: str = "detector") -> Regression:
    """Return the regression of the core `detector` or `receiver`."""
    interface = ep_interface(design, core)
    cases = []
    for name, settings, samples in _frames(design, core, rng):
        reply = reply_of(design, golden.core_outcome(design, settings, samples))
        limits = {"iterations": settings.iterations, "reestimates": settings.reestimates}
        cycles = frame_cycles(design, core, **limits)
        states = snapshots(design, settings, samples, _ROOT)
        request = interface.request(setting_values(settings), samples)
        cases.append(Scenario(name, request, reply, cycles, list(states)))
    return Regression(interface, cases, trigger=f"{_ROOT}.paused")
