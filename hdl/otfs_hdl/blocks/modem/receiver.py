"""The message-passing receiver.

    prefix removal -> corner turn -> N-point FFT -> detector

The detector stores its grid by index, so the FFT's results need no second corner turn.
"""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring

from otfs_hdl.bus.shell import datapath_ports
from otfs_hdl.lib.arithmetic import pair
from otfs_hdl.lib.buffers import Fifo
from otfs_hdl.lib.chain import Chain
from otfs_hdl.lib.counting import count
from otfs_hdl.lib.pipeline import Pipeline, Stage, put
from otfs_hdl.lib.stall import Stallable
from otfs_model import Design
from otfs_model.blocks.fft.plan import log2
from otfs_model.blocks.modem.plans import receiver_plan, waveform_format
from otfs_model.blocks.modem.ports import receiver_interface
from otfs_model.bus.results import MOST_SATURATIONS

from ..fft.chain import Fft
from ..mp.timing import mp_datapath
from .streaming import to_columns

# The layered detector may hold the results of two frames, and have taken two more.
_LAYERED_FRAMES = 4


def _drop_prefix(design: Design) -> Stage:
    """Return a stage that removes the prefix by renumbering the samples.

    The prefix gets the indices of the frame's last samples, which then overwrite it in the corner
    turn.
    """
    prefix = design.prefix_samples
    p = Pipeline(value=pair(waveform_format(design)), index=range(prefix + design.symbols), last=1)
    p.step(index=(p.index + -prefix % design.symbols)[: log2(design.symbols)])
    return Stage(p, value=p.value, index=p.index, last=p.last)


def _number(design: Design) -> Stage:
    """Return a stage that gives each FFT result its grid index, k M + l.

    The results come column by column, with the Doppler bins k in bit-reversed order.
    """
    p = Pipeline(value=pair(design.formats.sample), saturated=1)
    place = count(p, log2(design.symbols))
    bits = log2(design.doppler_bins)
    index = Cat(place[bits:], place[:bits][::-1])
    return Stage(p, value=p.value, saturated=p.saturated, index=index, last=place.all())


class Front(Stallable):
    """Demodulate the samples r to the delay-Doppler grid: `y[k, l] = FFT over n of r[n M + l]`.

    In: `value`, complex in the `waveform_format`; `index`, counted from the prefix; `last` (1 bit).
    Out: `value` (complex sample); `index`, k M + l; `saturated`, `last` (1 bit).
    Latency: `Chain` + 1, where the `Skid` takes the last cycle.
    """

    def __init__(self, design: Design) -> None:
        plan = receiver_plan(design)
        parts = {
            "drop_prefix": _drop_prefix(design),
            "to_columns": to_columns(design, pair(plan.source)),
            "doppler_fft": Fft(plan, scrambled=True),
            "number": _number(design),
        }
        super().__init__(Chain(parts))


class Receiver(wiring.Component):
    """The datapath of the core `receiver`: `results = MpDetector(Front(samples))`.

    In: the prefix and the samples, complex in the `waveform_format`, each with its index;
    `settings`, with the channel's taps.
    Out: each symbol's label and LLRs, in the grid's order, with the frame's status.
    Latency: that of `Front`, then the detector's. `receiver_cycles` gives the sum.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__(datapath_ports(receiver_interface(design)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.front = front = Front(self._design)
        m.submodules.detector = detector = mp_datapath(self._design)
        wiring.connect(m, wiring.flipped(self.settings), detector.settings)
        taken = self.i.payload
        grid = front.o.payload
        sample = taken.data.as_value()
        cell = grid.value.as_value()
        m.d.comb += [
            *put(front.i, self.i.valid, value=sample, index=taken.index, last=taken.last),
            *put(detector.i, front.o.valid, data=cell, index=grid.index, last=grid.last),
            self.i.ready.eq(front.i.ready),
            front.o.ready.eq(detector.i.ready),
        ]
        wiring.connect(m, detector.o, wiring.flipped(self.o))

        # The next frame loads while this frame's status is still going out, so each of the two has
        # its own count of FFT saturations.
        loading = Signal(range(self._design.symbols + 1))
        running = Signal.like(loading)
        with m.If(front.o.valid & front.o.ready & grid.saturated):
            m.d.sync += loading.eq(loading + 1)
        if self._design.is_layered:
            m.submodules.counts = counts = Fifo(loading.shape(), _LAYERED_FRAMES)
            m.d.comb += [counts.i.valid.eq(self.settings.take), counts.i.payload.eq(loading)]
            m.d.comb += counts.o.ready.eq(self.o.valid & self.o.ready & self.o.payload.last)
            m.d.comb += running.eq(counts.o.payload)
            on_take = []
        else:
            on_take = [running.eq(loading)]
        with m.If(self.settings.take):
            m.d.sync += [*on_take, loading.eq(0)]
        total = Signal(range(2 * MOST_SATURATIONS))
        m.d.sync += total.eq(running + detector.o.payload.status.saturations)
        m.d.comb += self.o.payload.status.saturations.eq(Mux(total[-1], MOST_SATURATIONS, total))
        return m
