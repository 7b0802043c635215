"""The description of one design key: its meaning, its values, and the parts that use it."""

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

from ..errors import InputError

Value = bool | int | float | str

AIR_FORMAT = "air format"
ALGORITHM = "algorithm"
HARDWARE = "hardware"
CHANNEL = "simulated channel"

GROUPS = {
    AIR_FORMAT: "These keys define the transmitted signal, so both ends of a link must agree.",
    ALGORITHM: "These keys choose and tune the parts of the receiver.",
    HARDWARE: "These keys set the size, the speed and the precision of a core.",
    CHANNEL: "These keys describe the channel and the radios that a simulation imitates.",
}
"""Every design key is in one of these groups."""


@dataclass(frozen=True)
class Key:
    """The description of one setting, which also checks the values that are given for it.

    A value has the type `kind`. It must be one of `choices` if there are any, and otherwise lie
    between `low` and `high`. A `default` of None means that the default follows from other keys.

    `owner` names the part of the link that reads the key, such as a detector. The key has no effect
    where that part does not run. `built_into` names the hardware blocks that are generated for one
    value of the key; in a core without those blocks, the key can change from frame to frame.
    """

    meaning: str
    kind: type[Value]
    low: float = -math.inf
    high: float = math.inf
    choices: Collection[Value] = ()
    _: KW_ONLY
    default: Value | None = None
    group: str = ALGORITHM
    owner: str = "link"
    built_into: tuple[str, ...] = ()

    @property
    def accepts(self) -> str:
        """The values that this key accepts, as a phrase for messages and the manual."""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if self.kind is bool:
            return "true or false"
        if self.kind is str:
            return "text"
        noun = "a whole number" if self.kind is int else "a number"
        return f"{noun} from {self.low:g} to {self.high:g}"

    def check(self, name: str, value: object) -> Value:
        """Return `value` converted to this key's type, or raise `InputError` that names `name`."""
        if value is True and self.kind is str and "true" in self.choices:
            return "true"
        family = {int: Integral, float: Real}.get(self.kind, self.kind)
        if isinstance(value, family) and isinstance(value, bool) == (self.kind is bool):
            given: Any = value
            is_in_range = self.kind is str or self.low <= given <= self.high
            if given in self.choices if self.choices else is_in_range:
                return self.kind(given)
        is_quoted = isinstance(value, str) and not isinstance(parse_value(value), str)
        cure = ", written without quotes" if is_quoted and self.kind is not str else ""
        raise InputError(f"{name} is {value!r}; it must be {self.accepts}{cure}")


def parse_value(text: str) -> Value:
    """Read a value as typed on a command line: a number, true or false, or otherwise text."""
    text = text.strip()
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text.strip("\"'"))
