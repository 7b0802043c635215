"""Local resets, for a design so large that one reset net cannot reach all of it in a cycle."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, Signal

from .pipeline import PRIVATE


def add_reset_by(m: Module, name: str, part: Any, reset: Signal) -> None:
    """Add `part` to `m` as the submodule `name`, on the same clock but reset only by `reset`."""
    m.domains += (domain := ClockDomain(name, local=True))
    m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(reset)]
    m.submodules[name] = DomainRenamer(name)(part)


def late_reset(m: Module, name: str) -> Signal:
    """Return the reset delayed by one cycle, in a register that synthesis will not merge."""
    reset = Signal(init=1, name=f"{name}_reset", attrs={PRIVATE: 1})
    m.d.sync += reset.eq(0)
    return reset
