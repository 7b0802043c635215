"""How the receiver was told to read a recording."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Intake:
    """How a recording is read, so that a diagnosis can tell which flag would have to change.

    `rate_hz` is the rate from `--rate` or from the recording, or None if neither gives one.
    `is_rate_recorded` says that it came from the recording's metadata or name, or from the radio.
    `shift_hz` is the value of `--shift`. `stored_as` is NumPy's code for the stored values, such as
    `<i2`, and `is_raw` says that `--format` or a suffix chose it, and no header.
    """

    rate_hz: float | None = None
    is_rate_recorded: bool = False
    shift_hz: float | None = None
    is_real: bool = False
    stored_as: str | None = None
    is_raw: bool = False
