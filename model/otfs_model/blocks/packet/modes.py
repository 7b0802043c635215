"""The twelve modes. A mode is a QAM order and a code rate, as in `16-3/4`."""

from otfs_model.design import Design
from otfs_model.design.key import Value
from otfs_model.design.settings import CODE_RATES
from otfs_model.design.widths import WORDS
from otfs_model.errors import InputError
from otfs_model.numeric.qam import ORDERS

MODES = tuple(f"{qam}-{rate}" for qam in ORDERS for rate in CODE_RATES)
"""The names of the radio's modes. A mode's index in this tuple is its number on the air."""

PMF_WORDS = ("evidence", "mean", "exp_value")
"""The formats of `ep` whose word lengths depend on the QAM order."""


def mode_keys(mode: str) -> dict[str, Value]:
    """Return the values of the design keys `qam` and `code` that a mode's name stands for."""
    if mode not in MODES:
        raise InputError(f"unknown mode {mode!r}; choose one of {', '.join(MODES)}")
    qam, rate = mode.split("-")
    return {"qam": int(qam), "code": rate}


def mode_of(design: Design) -> str:
    """Name the mode of a design's `qam` and `code`. A design without a code gets rate 1/2."""
    return f"{design.qam}-{design.code if design.code in CODE_RATES else CODE_RATES[0]}"


def _require_room(first: Design, mode: str, widths: dict[str, int]) -> None:
    """Refuse keys that suit the `first` mode and not this one, in terms of what the user gave."""
    if first.derive_spread and mode_keys(mode)["qam"] != first.qam:
        raise InputError(
            "the radio has modes beyond 4-QAM, so it cannot use derive_spread; unset it"
        )
    for key, bits in widths.items():
        name = key.removeprefix("widths.")
        word = WORDS[name]
        if bits > word.longest:
            most = word.longest - (word.whole[-1] - word.whole[0])
            raise InputError(
                f"{key} is {first.widths[name]}, and the radio adds bits to it for 16- and 64-QAM; "
                f"choose {most} or fewer"
            )


def mode_design(design: Design, mode: str) -> Design:
    """Return the design with which the radio sends and receives one mode.

    One core receives all modes. So they all share the first mode's iteration limit, code length and
    fraction bits, and a denser constellation only adds integer bits.
    """
    first = design.replace(**mode_keys(MODES[0]))
    order = ORDERS.index(mode_keys(mode)["qam"])
    widths = {
        f"widths.{name}": first.widths[name] + word.whole[order] - word.whole[0]
        for name, word in WORDS.items()
        if name in PMF_WORDS
    }
    _require_room(first, mode, widths)
    shared = {"iterations": first.iterations, "code_length": first.code_length}
    return design.replace(**mode_keys(mode), **shared, **widths)
