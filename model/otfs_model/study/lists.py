"""Parse lists from the command line: `10,14,18`, `10:2:20`, or a mixture separated by commas."""

from decimal import Decimal, InvalidOperation

from ..design.key import Value, parse_value
from ..errors import InputError
from .plan import MAX_POINTS


def _range(name: str, text: str) -> list[Value]:
    """Expand FIRST:STEP:LAST in decimal arithmetic, so that `0.1:0.1:0.3` reaches its end."""
    try:
        first, *middle, last = numbers = [Decimal(part) for part in text.split(":")]
        if len(middle) > 1 or not all(abs(number) < 1e18 for number in numbers):
            raise InvalidOperation
    except ArithmeticError:
        raise InputError(f"{name} has the range {text!r}; write FIRST:STEP:LAST") from None
    step = middle[0] if middle else Decimal(1)
    if step <= 0 or last < first:
        raise InputError(
            f"{name} has the range {text!r}, which is empty or reversed; "
            "write FIRST:STEP:LAST with the lowest value first and a step above 0"
        )
    if last - first >= step * MAX_POINTS:
        raise InputError(f"{name} has over {MAX_POINTS} values in {text!r}; choose a longer step")
    values = (first + step * index for index in range(int((last - first) // step) + 1))
    return [int(value) if value == int(value) else float(value) for value in values]


def parse_list(name: str, text: str) -> list[Value]:
    """Return the values in `text`. A range includes its end. Messages call the list `name`."""
    values: list[Value] = []
    for item in text.split(","):
        if not item.strip():
            raise InputError(f"{name} has an empty entry; write it as 10,14,18 or 10:2:20")
        values += _range(name, item) if ":" in item else [parse_value(item)]
        if len(values) > MAX_POINTS:
            raise InputError(f"{name} has over {MAX_POINTS} values; give fewer")
    return values


def parse_numbers(name: str, text: str) -> list[float]:
    """Parse a list as `parse_list` does, and refuse any value that is not a number."""
    numbers = []
    for value in parse_list(name, text):
        if isinstance(value, str | bool) or not abs(value) < 1e18:
            raise InputError(f"{name} holds {value!r}; give numbers, as in 10,14,18 or 10:2:20")
        numbers.append(float(value))
    return numbers
