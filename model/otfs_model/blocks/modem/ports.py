"""The buses of the transform cores, the transmitter and the message-passing receiver."""

from dataclasses import replace

import numpy as np

from otfs_model.bus.interface import Interface, Reply, Request
from otfs_model.bus.layout import Field, Layout
from otfs_model.bus.results import GRID_ORDER
from otfs_model.design import Design
from otfs_model.numeric.arrays import Ints

from ..mp import ports as mp
from . import golden
from .plans import transform_plan, waveform_format

_DELAY_DOPPLER = ("delay-Doppler grid x", GRID_ORDER)
_TIME_FREQUENCY = ("time-frequency grid X", "[n, m], the subcarrier m running fastest")
_TIME = ("time sample s", "time order, without a prefix")

_ENDS = {
    "isfft": (_DELAY_DOPPLER, _TIME_FREQUENCY),
    "sfft": (_TIME_FREQUENCY, _DELAY_DOPPLER),
    "modulator": (_DELAY_DOPPLER, _TIME),
    "demodulator": (_TIME, _DELAY_DOPPLER),
}


def pack(layout: Layout, values: Ints) -> bytes:
    """Pack complex values `[axis, ...]` into the bytes of stream beats."""
    return layout.pack({"i": values[0], "q": values[1]})


def unpack(layout: Layout, data: bytes) -> Ints:
    """Unpack the bytes of stream beats into complex values `[axis, beat]`."""
    return np.stack(list(layout.unpack(data).values()))


def transform_interface(design: Design, core: str) -> Interface:
    """Describe the buses of the core `sfft`, `isfft`, `modulator` or `demodulator`."""
    plan = transform_plan(design, core)
    (source, source_order), (result, result_order) = _ENDS[core]
    return Interface(
        core=core,
        design=design,
        input=Layout.complex(source, plan.source),
        input_words=design.symbols,
        input_order=source_order,
        output=Layout.complex(result, plan.result),
        output_words=design.symbols,
        output_order=result_order,
    )


def _air_order(design: Design) -> str:
    prefix = design.prefix_samples
    return f"time order, a prefix of {prefix} first" if prefix else _TIME[1]


def transmitter_interface(design: Design) -> Interface:
    """Describe the buses of the core `transmitter`."""
    return Interface(
        core="transmitter",
        design=design,
        input=Layout((Field("label", "the symbol's bits", 8, 0, design.qam - 1),)),
        input_words=design.symbols,
        input_order=GRID_ORDER,
        output=Layout.complex("sent sample s", waveform_format(design)),
        output_words=design.prefix_samples + design.symbols,
        output_order=_air_order(design),
    )


def transmitter_request(design: Design, labels: Ints) -> Request:
    """Pack one frame of labels `[k, l]` as input for the core `transmitter`."""
    return Request({}, transmitter_interface(design).input.pack({"label": labels}))


def transmitter_reply(design: Design, labels: Ints) -> Reply:
    """Return the output that the core `transmitter` must give for these labels."""
    return Reply(pack(transmitter_interface(design).output, golden.transmitter(design, labels)))


def receiver_interface(design: Design) -> Interface:
    """Describe the buses of the core `receiver`: those of `detector`, with samples as input."""
    return replace(
        mp.detector_interface(design),
        core="receiver",
        input=Layout.complex("received sample r", waveform_format(design)),
        input_words=design.prefix_samples + design.symbols,
        input_order=_air_order(design),
    )
