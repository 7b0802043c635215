"""The rules for keeping an iteration's decisions and for stopping, in hardware."""

from amaranth import Signal

from otfs_hdl.lib.pipeline import Pipeline, Stage
from otfs_model import Design
from otfs_model.blocks.mp.stopping import limits
from otfs_model.design.settings import MAX_ITERATIONS


class Stopping(Stage):
    """Decide after each iteration: `take, stop = stopping(settled counts so far, limit)`.

    It stops when all symbols have settled, at the iteration limit, or when the settled count falls
    well below its best. It takes the decisions when the count beats the previous one or, under the
    rules `sample-code`, the best. `otfs_model.blocks.mp.stopping` is the golden model.

    In: `settled`, a count of symbols; `iteration`, counted from 1; its `limit`.
    Out: `take`, to keep this iteration's decisions, and `stop` (1 bit).
    Latency: 3.
    """

    def __init__(self, design: Design) -> None:
        count = range(design.symbols + 1)
        number = range(MAX_ITERATIONS + 1)
        margin, floor = limits(design)
        p = Pipeline(settled=count, iteration=number, limit=number)
        p.step(
            first=p.iteration == 1,
            finished=(p.settled == design.symbols) | (p.iteration >= p.limit),
        )
        best = Signal(count)
        previous = Signal(count)
        with p.m.If(p.valid):
            p.m.d.sync += previous.eq(p.settled)
            with p.m.If(p.first | (p.settled > best)):
                p.m.d.sync += best.eq(p.settled)
        # `best` and `previous` change on this same clock edge, so these read the earlier counts.
        p.step(
            better=p.settled > (best if design.rules == "sample-code" else previous),
            fall=best - p.settled,
            was_high=best >= floor,
        )
        p.step(
            take=p.first | p.better,
            stop=p.finished | ~p.first & p.was_high & (p.fall > margin),
        )
        super().__init__(p, take=p.take, stop=p.stop)
