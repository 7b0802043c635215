"""The settings that the two directions of a link share."""

from typing import NamedTuple

from ...blocks.frontend import air
from ...design import Design


class RadioSettings(NamedTuple):
    """How samples are made, stored and tuned. `run_link` describes each field."""

    design: Design
    engine: str
    format: str | None = None
    rate_hz: float | None = None
    shift_hz: float | None = None
    bits: int | None = None

    @property
    def wanted_hz(self) -> float:
        """The sample rate to ask of a stream."""
        return self.rate_hz or air.sample_rate(self.design)
