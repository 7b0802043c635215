"""The schedules of `mp`: the orders in which it can pass its messages."""

from collections.abc import Mapping
from math import gcd
from typing import NamedTuple

from ..errors import InputError

# Multiples of the golden section stay as far from each other, around a circle, as any can.
_GOLDEN_SECTION = (3 - 5**0.5) / 2


class MessageSchedule(NamedTuple):
    """One schedule, with its default `damping` and `iterations` for 4-, 16- and 64-QAM.

    `is_layered` says whether new messages are used within the same iteration.
    """

    is_layered: bool
    damping: tuple[float, float, float]
    iterations: tuple[int, int, int]


SCHEDULES: Mapping[str, MessageSchedule] = {
    # The paper's damping of 0.7 diverges on the two denser constellations.
    "flooding": MessageSchedule(False, damping=(0.7, 0.5, 0.3), iterations=(20, 40, 60)),
    "layered": MessageSchedule(True, damping=(0.75, 0.75, 0.5), iterations=(10, 20, 30)),
}


def _nearest_stride(wanted: float, columns: int) -> int:
    """Return the stride nearest to `wanted` that visits every one of `columns` columns."""
    usable = (stride for stride in range(1, max(columns, 2)) if gcd(stride, columns) == 1)
    return min(usable, key=lambda stride: abs(stride - wanted))


def layer_stride(stride: int, columns: int) -> int:
    """Return the stride that the design key `stride` stands for, or raise `InputError`."""
    if not stride:
        return _nearest_stride(_GOLDEN_SECTION * columns, columns)
    if stride != (nearest := _nearest_stride(stride, columns)):
        raise InputError(
            f"the stride is {stride}; it must be below the {columns} delay bins and share no "
            f"factor with them, so choose {nearest}, or 0 to let the design choose"
        )
    return stride
