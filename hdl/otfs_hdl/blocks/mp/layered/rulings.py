"""The counts of each iteration and the ruling on it, while later iterations are in flight."""

from amaranth import Mux, Signal

from otfs_hdl.lib.arithmetic import tree
from otfs_hdl.lib.counting import Total
from otfs_hdl.lib.pipeline import Pipeline, Stage
from otfs_model import Design
from otfs_model.bus.results import MOST_SATURATIONS
from otfs_model.design.settings import MAX_ITERATIONS

from ..stopping import Stopping


class FlagCount(Stage):
    """Count the flags of an iteration, `count = sum(popcount(flags))`, with no pause to clear.

    In: `flags`, of which at most `beats` values in an iteration are not zero; `final` (1 bit), with
    an iteration's last value.
    Out: `count`, which is held until the next iteration's is complete.
    Latency: 1 + `Tree` + `Total` + 1.
    """

    def __init__(self, flags: int, beats: int) -> None:
        p = Pipeline(flags=flags, final=1)
        p.step(flags=p.flags)
        p.wait(ones := tree(p, "tree", list(p.flags)))
        total = p.follow("total", Total(ones.value.shape(), beats), value=ones.value, last=p.final)
        count = Signal(range(flags * beats + 1))
        with p.m.If(p.valid):
            p.m.d.sync += count.eq(total.value)
        p.depth += 1
        super().__init__(p, count=count)


class IterationRuling(Stage):
    """Rule on an iteration, `take, stop = Stopping(settled)`, and bring its frame's status along.

    In: the counts `settled`, `on_reading` and `on_writing`, of which the last two are the
    iteration's saturations, each at most `most`; its number `iteration`, the `limit`, and the
    frame's `half`.
    Out: `take`, `stop`, `half` (1 bit); `iterations`, `settled`, and the frame's `saturations`.
    Latency: `Stopping`.
    """

    def __init__(self, design: Design, most: int) -> None:
        number = range(MAX_ITERATIONS + 1)
        counts = dict.fromkeys(("on_reading", "on_writing"), range(most + 1))
        settled = range(design.symbols + 1)
        p = Pipeline(settled=settled, **counts, iteration=number, limit=number, half=1)
        ruling = p.start("stopping", Stopping(design))
        p.step(added=p.on_reading + p.on_writing, first=p.iteration == 1)
        total = Signal(range(2 * most * MAX_ITERATIONS + 1))
        with p.m.If(p.valid):
            p.m.d.sync += total.eq(Mux(p.first, 0, total) + p.added)
        p.depth += 1
        bits = MOST_SATURATIONS.bit_length()
        p.step(saturations=Mux(total[bits:].any(), MOST_SATURATIONS, total)[:bits])
        p.wait(ruling)
        status = {"iterations": p.iteration, **p.carried("settled", "saturations")}
        super().__init__(p, take=ruling.take, stop=ruling.stop, half=p.half, **status)
