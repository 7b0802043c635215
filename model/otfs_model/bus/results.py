"""What every detector sends out: a label and LLRs for each symbol, and the frame's status."""

import numpy as np

from ..design import Design
from ..design.settings import MAX_ITERATIONS
from .interface import Reply
from .layout import Field, Layout
from .outcome import Outcome
from .registers import Access, Register

MOST_SATURATIONS = 2**24 - 1

GRID_ORDER = "[k, l], the delay l running fastest"


def iteration_limit() -> Register:
    """Return the register that limits the detector's iterations on a frame."""
    field = Field("iteration_limit", "the most iterations to run", 16, 1, MAX_ITERATIONS)
    return Register.single(field, Access.SETTING, reset=1)


def result_layout(design: Design) -> Layout:
    """Return the layout of an output beat: one symbol's hard decision, then its bits' LLRs."""
    label = Field("label", "the symbol's bits", 8, 0, design.qam - 1)
    llrs = (
        Field.number(f"llr{bit}", f"log P(0)/P(1) of bit {bit}; 0 is the MSB", design.formats.llr)
        for bit in range(design.constellation.bits)
    )
    return Layout((label, *llrs), design.pad_streams)


def status_layout(design: Design) -> Layout:
    """Return the layout of the status that a detector sends with each frame, on `tuser`."""
    return Layout(
        (
            Field("iterations", "iterations that were run", 16, 0, MAX_ITERATIONS),
            Field("settled", "converged symbols in the last iteration", 24, 0, design.symbols),
            Field("saturations", "values that saturated, up to 2^24 - 1", 24, 0, MOST_SATURATIONS),
        )
    )


def reply_of(design: Design, outcome: Outcome) -> Reply:
    """Pack an `Outcome` into the bytes that the core would send."""
    llrs = {f"llr{bit}": llr for bit, llr in enumerate(outcome.llr)}
    status = {
        "iterations": outcome.iterations,
        "settled": outcome.settled,
        "saturations": min(outcome.saturations, MOST_SATURATIONS),
    }
    data = result_layout(design).pack({"label": outcome.labels, **llrs})
    return Reply(data, status_layout(design).pack(status))


def outcome_of(design: Design, reply: Reply) -> Outcome:
    """Unpack the bytes that a core sent into an `Outcome`."""
    labels, *llrs = result_layout(design).unpack(reply.data).values()
    status = {name: int(v[0]) for name, v in status_layout(design).unpack(reply.status).items()}
    return Outcome(labels.reshape(design.shape), np.reshape(llrs, (-1, *design.shape)), **status)
