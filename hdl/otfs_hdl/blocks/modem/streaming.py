"""The cores that pass a word a clock: the four transforms, and the transmitter.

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
    """`value = constellation[label]`: the QAM point of a label.

    In: `value`, a label.
    Out: `value`, complex in the `level_format`.
    Latency: 1.
    """

    def __init__(self, design: Design) -> None:
        p = Pipeline(value=range(design.qam))
        shape, axes = word(level_format(design)), mapper(design, np.arange(design.qam)).tolist()
        p.step(value=[Array(Const(x, shape) for x in levels)[p.value] for levels in axes])
        super().__init__(p, value=p.value)


def to_columns(design: Design, shape: Any) -> Reorder:
    """The corner turn at a core's input."""
    return Reorder({"value": shape}, corner_turn(*design.shape), numbered=True)


def _to_rows(design: Design, plan: FftPlan, prefix: int = 0) -> Reorder:
    """The corner turn back, which also undoes the bit reversal of the FFT down the columns."""
    order = corner_turn(design.delay_bins, design.doppler_bins, scrambled=True)
    return Reorder({"value": pair(plan.result)}, order, prefix=prefix)


def _frame(design: Design, plan: FftPlan) -> Stage:
    """Marks the end of each frame, where the FFT along the rows marked the end of each row."""
    p = Pipeline(value=pair(plan.result))
    return Stage(p, value=p.value, last=count(p, log2(design.symbols)).all())


class _Streaming(wiring.Component):
    """`o = chain(i)`, as a datapath. If a frame grows on its way, the input waits for that.

    In: a numbered frame of the interface's input words.
    Out: a frame of its output words.
    Latency: the sum of its parts' latencies, and a clock for the `Skid`, from last word to last
    word.
    """

    def __init__(self, interface: Interface, parts: dict[str, wiring.Component]) -> None:
        self._body = Stallable(Chain(parts), interface.output_words - interface.input_words)
        self.latency = self._body.latency
        super().__init__(datapath_ports(interface))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.body = body = self._body
        taken, made = self.i.payload, body.o.payload
        m.d.comb += [
            *put(body.i, self.i.valid, index=taken.index, last=taken.last),
            Value.cast(body.i.payload.value).eq(taken.data),
            *put(self.o, body.o.valid, data=made.value.as_value(), last=made.last),
            self.i.ready.eq(body.i.ready),
            body.o.ready.eq(self.o.ready),
        ]
        return m


class Transform(_Streaming):
    """The datapath of `sfft`, `isfft`, `modulator` or `demodulator`: `o = F_N i` or `F_N i F_M`.

    Each F is a unitary DFT or its inverse, as the core's `transform_plan` says.

    In: a numbered frame, complex in the format `transform`.
    Out: a frame, complex in the result format of the plan.
    Latency: the sum of its parts' latencies, and a clock for the `Skid`, from last word to last
    word.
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
    """The datapath of `transmitter`: `s[n M + l] = IFFT over k of mapper(label[k, l])`.

    It turns the corner on labels, which are short.

    In: a numbered frame of labels.
    Out: the cyclic prefix and the samples, complex in the `waveform_format`.
    Latency: the sum of its parts' latencies, and a clock for the `Skid`, from last word to last
    word.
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
