"""The twelve modes. A mode is a QAM order and a code rate, as in `16-3/4`."""

from otfs_model.design import Design
from otfs_model.design.settings import CODE_RATES, Value
from otfs_model.design.widths import WORDS
from otfs_model.errors import InputError
from otfs_model.numeric.qam import ORDERS

MODES = tuple(f"{qam}-{rate}" for qam in ORDERS for rate in CODE_RATES)
"""A mode's place here is its number on the air."""

PMF_WORDS = ("evidence", "mean", "exp_value")
"""The words of `ep` whose lengths follow the QAM order."""


def mode_keys(mode: str) -> dict[str, Value]:
    """The design keys that a mode stands for."""
    if mode not in MODES:
        raise InputError(f"unknown mode {mode!r}; choose one of {', '.join(MODES)}")
    qam, rate = mode.split("-")
    return {"qam": int(qam), "code": rate}


def mode_of(design: Design) -> str:
    """The mode of a design's `qam` and `code`. With no code, it is the most robust."""
    return f"{design.qam}-{design.code if design.code in CODE_RATES else CODE_RATES[0]}"


def mode_design(design: Design, mode: str) -> Design:
    """The design in a mode. One core takes all modes, with the first's limits and fraction bits."""
    first, order = design.replace(**mode_keys(MODES[0])), ORDERS.index(mode_keys(mode)["qam"])
    widths = {
        f"widths.{name}": first.widths[name] + word.whole[order] - word.whole[0]
        for name, word in WORDS.items()
        if name in PMF_WORDS
    }
    shared = {"iterations": first.iterations, "code_length": first.code_length}
    return design.replace(**mode_keys(mode), **shared, **widths)
