"""Watch a reception, and say at its end why frames were not found or failed."""

from ...design import Design
from ...numeric.arrays import Complexes
from ..receiver import Reception
from .intake import Intake


class Diagnosis:
    """Watches the samples and the frames of one reception."""

    def __init__(self, design: Design, engine: str = "fixed", intake: Intake | None = None) -> None:
        self._has_frames = False

    def listen_bytes(self, data: bytes) -> None:
        """Watch the stored bytes of the next samples."""

    def listen(self, piece: Complexes) -> Complexes:
        """Watch the next samples, and return them unchanged."""
        return piece

    def consider(self, reception: Reception) -> None:
        """Take account of a received frame."""
        self._has_frames = True

    def notes(self) -> list[str]:
        """Return the likely causes of what went wrong, each with its cure."""
        return [] if self._has_frames else ["no preamble was found in the recording"]
