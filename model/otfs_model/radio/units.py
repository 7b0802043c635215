"""Quantities in the words that a radio engineer would use."""

_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}


def with_unit(value: float, unit: str, digits: int = 4) -> str:
    """Return a value with its unit and an SI prefix, such as `15.36 MHz`."""
    rounded = float(f"{value:.{digits}g}")
    prefix = next((name for name, size in _PREFIXES.items() if abs(rounded) >= size), "")
    return f"{rounded / _PREFIXES[prefix]:z.12g} {prefix}{unit}"


def as_flag_value(value: float) -> str:
    """Return a number as one would type it after a flag, such as `15.36e6`."""
    power = 6 if abs(value) >= 1e6 else 3 if abs(value) >= 1e5 else 0
    return f"{value / 10**power:.9g}e{power}" if power else f"{value:.9g}"
