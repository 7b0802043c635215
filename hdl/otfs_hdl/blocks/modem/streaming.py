"""The cores that pass one sample per cycle: the four transforms, and the transmitter.

transform:    corner turn -> N-point FFT -> corner turn [-> M-point FFT]
transmitter:  corner turn -> mapper -> N-point inverse FFT -> corner turn and prefix
"""

from typing import Any

import numpy as np
from amaranth import Array, Const, Module, Value
from amaranth.lib import wiring

from otfs_hdl.bus.shell import datapath_ports
from otfs_hdl.lib.arithmetic import pair, word
from otfs_hdl.lib.chain import Chain
from otfs_hdl.lib.counting import count
from otfs_hdl.lib.pipeline import Pipeline, Stage, put
from otfs_hdl.lib.stall import Stallable
from otfs_model import Design
from otfs_model.blocks.fft.plan import FftPlan, corner_turn, log2
from otfs_model.blocks.modem.golden import mapper
from otfs_model.blocks.modem.plans import level_format, transform_plan, transmitter_plan
from otfs_model.blocks.modem.ports import transform_interface, transmitter_interface
from otfs_model.bus.interface import Interface

from ..fft.chain import Fft
from ..fft.reorder import Reorder


class Mapper(Stage):
    """Map a label to its QAM point: `value = constellation[label]`.

    In: `value`, a label.
    Out: `value`, complex in the `level_format`.
    Latency: 1.
    """

    def __init__(self, design: Design) -> None:
        p = Pipeline(value=range(design.qam))
        shape = word(level_format(design))
        axes = mapper(design, np.arange(design.qam)).tolist()
        p.step(value=[Array(Const(x, shape) for x in levels)[p.value] for levels in axes])
        super().__init__(p, value=p.value)


def to_columns(design: Design, shape: Any) -> Reorder:
    """Return the corner turn at a core's input, which reorders rows into columns."""
    return Reorder({"value": shape}, corner_turn(*design.shape), numbered=True)


def _to_rows(design: Design, plan: FftPlan, prefix: int = 0) -> Reorder:
    """Return the corner turn back to rows, which also undoes the column FFT's bit reversal."""
    order = corner_turn(design.delay_bins, design.doppler_bins, scrambled=True)
    return Reorder({"value": pair(plan.result)}, order, prefix=prefix)


def _frame(design: Design, plan: FftPlan) -> Stage:
    """Return a stage that sets `last` at the end of each frame, instead of each row."""
    p = Pipeline(value=pair(plan.result))
    return Stage(p, value=p.value, last=count(p, log2(design.symbols)).all())


class _Streaming(wiring.Component):
    """Wrap a chain of parts as a core's datapath, which can be stalled: `o = chain(i)`.

    If a frame leaves longer than it came, as with a prefix, the input pauses for the difference.

    In: a frame of the interface's input beats, each with its index.
    Out: a frame of its output beats.
    Latency: that of the `Stallable`, from the last beat in to the last beat out.
    """

    def __init__(self, interface: Interface, parts: dict[str, wiring.Component]) -> None:
        self._body = Stallable(Chain(parts), interface.output_words - interface.input_words)
        self.latency = self._body.latency
        super().__init__(datapath_ports(interface))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.body = body = self._body
        taken = self.i.payload
        made = body.o.payload
        m.d.comb += [
            *put(body.i, self.i.valid, index=taken.index, last=taken.last),
            Value.cast(body.i.payload.value).eq(taken.data),
            *put(self.o, body.o.valid, data=made.value.as_value(), last=made.last),
            self.i.ready.eq(body.i.ready),
            body.o.ready.eq(self.o.ready),
        ]
        return m


class Transform(_Streaming):
    """The datapath of the core `sfft`, `isfft`, `modulator` or `demodulator`.

    For an N x M frame i, the first two compute `o = F_N i F_M` and the others `o = F_N i`. Each F
    is a unitary DFT matrix or its inverse, as the core's `transform_plan` says.

    In: a frame of values with their indices, complex in the format `transform`.
    Out: a frame, complex in the result format of the plan.
    Latency: `Stallable`, from the last beat in to the last beat out.
    """

    def __init__(self, design: Design, core: str) -> None:
        plan = transform_plan(design, core)
        parts = {
            "to_columns": to_columns(design, pair(plan.source)),
            "doppler_fft": Fft(plan.down, scrambled=True),
            "to_rows": _to_rows(design, plan.down),
        }
        if plan.along:
            parts["delay_fft"] = Fft(plan.along)
            parts["frame"] = _frame(design, plan.along)
        super().__init__(transform_interface(design, core), parts)


class Transmitter(_Streaming):
    """The datapath of the core `transmitter`: `s[n M + l] = IFFT over k of mapper(label[k, l])`.

    The first corner turn comes before the QAM mapper, because labels take less memory than points.

    In: a frame of labels, each with its index.
    Out: the cyclic prefix and the samples, complex in the `waveform_format`.
    Latency: `Stallable`, from the last beat in to the last beat out.
    """

    def __init__(self, design: Design) -> None:
        plan = transmitter_plan(design)
        parts = {
            "to_columns": to_columns(design, range(design.qam)),
            "mapper": Mapper(design),
            "doppler_fft": Fft(plan, scrambled=True),
            "to_rows": _to_rows(design, plan, design.prefix_samples),
        }
        super().__init__(transmitter_interface(design), parts)
