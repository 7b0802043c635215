"""The supported boards. Each is a module here that sets `BOARD`, and is named after its module."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from otfs_model import InputError, MissingToolError
from otfs_model.errors import pip_cure

BOARD_CURE = pip_cure("otfs-fpga[board]")


@dataclass(frozen=True)
class Board:
    """An ECP5 board, as an Amaranth platform with a default clock, a `uart` and some `led`s.

    `reset` names the resource of a button, and `load` is the command that loads a bitstream.
    `bridge_rate` gives the baud rate that its USB bridge makes when it is asked for one.
    """

    platform: Any
    load: str
    reset: tuple[str, int] | None = None
    bridge_rate: Callable[[int], float] = float


def ftdi_rate(baud: int) -> float:
    """Return the baud rate nearest to `baud` that an FT231X or FT232R can make.

    These chips divide 3 MHz by 1, by 1.5, or by any multiple of 1/8 from 2 upwards.
    """
    divisors = (1, 1.5, max(round(8 * 3e6 / baud) / 8, 2))
    return min((3e6 / divisor for divisor in divisors), key=lambda rate: abs(rate - baud))


def board_names() -> list[str]:
    """Return the names of all the supported boards."""
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def find_board(name: str) -> Board:
    """Return the board with this name, or raise `InputError`."""
    if name not in board_names():
        raise InputError(f"unknown board {name!r}; choose one of {', '.join(board_names())}")
    try:
        board: Board = importlib.import_module(f".{name.replace('-', '_')}", __name__).BOARD
    except ModuleNotFoundError as error:
        raise MissingToolError(f"amaranth-boards is not installed; {BOARD_CURE}") from error
    return board
