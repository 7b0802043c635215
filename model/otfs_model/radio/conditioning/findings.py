"""What the conditioner has found in a recording, and the notes that tell the user of it."""

from dataclasses import dataclass
from typing import NamedTuple


class Tone(NamedTuple):
    """A tone at `hz` from the recording's centre, with a power of `db` over the signal's."""

    hz: float
    db: float


def _hertz(hz: float) -> str:
    for unit, size in (("MHz", 1e6), ("kHz", 1e3)):
        if abs(hz) >= size:
            return f"{hz / size:.4g} {unit}"
    return f"{hz:.0f} Hz"


@dataclass(frozen=True)
class Findings:
    """What the conditioner has corrected so far. Each field's default means that it has not.

    `shift_hz` is where it last found the carrier, if that is not where it was expected, and
    `retunes` counts the times that the carrier jumped after frames had been found. The levels are
    in dB over the signal's power: of the I/Q image, the sender's carrier leak, the receiver's DC
    offset, and the neighbouring signals that were filtered out.
    """

    shift_hz: float | None = None
    retunes: int = 0
    drift_hz_per_s: float | None = None
    is_inverted: bool = False
    image_db: float | None = None
    leak_db: float | None = None
    dc_db: float | None = None
    neighbours_db: float | None = None
    tones: tuple[Tone, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """One sentence for each correction."""
        notes = []
        if self.shift_hz is not None:
            notes.append(
                f"the carrier is at an offset of {_hertz(self.shift_hz)} from the recording's "
                "centre; the signal was shifted back from there"
            )
        if self.retunes:
            notes.append(f"jumps of the carrier's frequency that were followed: {self.retunes}")
        if self.drift_hz_per_s is not None:
            notes.append(
                f"the carrier drifts by {_hertz(self.drift_hz_per_s)} per second; it was followed"
            )
        if self.is_inverted:
            notes.append("the spectrum is inverted, as when I and Q are swapped; that was undone")
        removed = {
            "the image from the receiver's I/Q imbalance": self.image_db,
            "the sender's carrier leak": self.leak_db,
            "the receiver's DC offset": self.dc_db,
            "the power beside the signal's band": self.neighbours_db,
            **{f"a tone at {_hertz(tone.hz)}": tone.db for tone in self.tones},
        }
        notes += [
            f"{what}, at {round(db)} dB relative to the signal, was removed"
            for what, db in removed.items()
            if db is not None
        ]
        return tuple(notes)
