"""Resets for a design that fills a chip, where one net could not reach all of it in a clock."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, Signal

from .pipeline import PRIVATE


def add_reset_by(m: Module, name: str, part: Any, reset: Signal) -> None:
    """Add a submodule that `reset` alone resets."""
    m.domains += (domain := ClockDomain(name, local=True))
    m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(reset)]
    m.submodules[name] = DomainRenamer(name)(part)


def late_reset(m: Module, name: str) -> Signal:
    """The reset, a clock late, in a register that no other shares."""
    reset = Signal(init=1, name=f"{name}_reset", attrs={PRIVATE: 1})
    m.d.sync += reset.eq(0)
    return reset
