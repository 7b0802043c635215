"""The regression of the whole of `ep`, with its memories after each row pass."""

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
_MOST_WORDS = 1024


def stored(root: str, name: str, form: Format, values: Ints, depth: int = 0) -> Snapshot:
    """A `SharedRam` that starts with `values[axis, address]`. By default they fill it."""
    depth = depth or values.shape[1]
    return contents(name, pair(form), values, _MOST_WORDS, depth > slice_depth(depth), root)


def snapshots(
    design: Design, settings: EpSettings, samples: Ints, root: str, stop_variance: int = 0
) -> Iterator[Snapshot]:
    """The working values, and an estimated response unless it is about to be renewed."""
    f, word, memory = design.formats, zadoff_chu(design.guard), partial(stored, root)
    design = design.replace(iterations=settings.iterations, reestimates=settings.reestimates)
    used, floor, renews = settings.response, settings.floor, settings.response is None
    rows = Rows(design.delay_bins, design.guard + (not renews), True, word=word)
    if used is None:
        used = estimator.estimate(design, word, samples)
        floor = estimator.sample_noise(word, used.noise)
    passes = golden.Passes(design, rows, samples[:, : design.doppler_bins])
    for response, _, _ in golden.iterations(passes, used, floor, renews, stop_variance):
        working = passes.working[..., rows.data].swapaxes(1, 2).reshape(2, -1)
        snapshot = {**memory("working", f.working, working)}
        # Any other guard leaves gaps between the rows.
        if renews and response is used and design.guard.bit_count() == 1:
            snapshot |= memory("mean", f.response, used.mean.reshape(2, -1))
            snapshot |= memory("slope", f.response, used.slope.reshape(2, -1))
        used = response
        yield snapshot


def _frames(design: Design, core: str, rng: np.random.Generator) -> Iterator[Stimulus]:
    def through_link(name: str, margin_db: float, **limits: int) -> Stimulus:
        delays, dopplers = (
            rng.integers(design.guard, size=3),
            rng.uniform(-1, 1, 3) * design.doppler_bins / 16,
        )
        paths = Paths(gaussian(rng, (3,)) * [1, 0.3, 0.2], delays, dopplers)
        frame = link_frame(design, rng, paths, margin_db)
        assert frame.pilot
        heard = PilotFrame(frame.pilot, r=frame.samples) if core == "receiver" else frame
        quantised = QuantisedFrame(design, heard, core)  # type: ignore[arg-type]
        return Stimulus(name, quantised.settings._replace(**limits), quantised.words)

    yield through_link("a sound frame", 9, iterations=6, reestimates=2)
    yield through_link("a frame without noise", 60, iterations=2)
    _, settings, samples = through_link("", 0, iterations=1)
    yield Stimulus("silence", settings, 0 * samples)
    f, response = design.formats, settings.response
    if response:
        mean, slope = (words(rng, f.response, *part.shape) for part in response[:2])
        floor = int(words(rng, floor_format(design), 4)[-1])
        settings = settings._replace(
            response=response._replace(mean=mean, slope=slope), floor=floor
        )
    yield Stimulus("random words", settings, words(rng, f.stored_sample, *samples.shape))
    yield Stimulus("full scale", settings._replace(iterations=3), 0 * samples + f.stored_sample.low)


def regression(design: Design, rng: np.random.Generator, core: str = "detector") -> Regression:
    """Frames for the core `detector`, or for `receiver`."""
    interface, cases = ep_interface(design, core), []
    for name, settings, samples in _frames(design, core, rng):
        reply = reply_of(design, golden.core_outcome(design, settings, samples))
        limits = {"iterations": settings.iterations, "reestimates": settings.reestimates}
        clocks, states = (
            frame_cycles(design, core, **limits),
            snapshots(design, settings, samples, _ROOT),
        )
        request = interface.request(setting_values(settings), samples)
        cases.append(Scenario(name, request, reply, clocks, list(states)))
    return Regression(interface, cases, trigger=f"{_ROOT}.paused")
